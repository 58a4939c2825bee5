"""The states of one link in the optimum's table, and how service and arrivals move it between them."""

from __future__ import annotations

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints


def costly_links(s: Scenario) -> Ints:
    """Return the links that can add to the cost. The optimal policy never needs to serve any other."""
    return np.flatnonzero(s.arrival_rates * s.link_weights)


class Queue:
    """The states of a link with no deadline, which are its queue lengths up to a cap."""

    def __init__(self, s: Scenario, link: int, cap: int) -> None:
        self.size, self.weight, self._arrivals = cap + 1, s.link_weights[link], s.arrivals[link].marginal()
        self.cost = self.weight * np.arange(self.size)

    def served(self, rate: int) -> Ints:
        return np.maximum(np.arange(self.size) - rate, 0)

    def arrived(self, count: int) -> Ints:
        return np.minimum(np.arange(self.size) + count, self.size - 1)

    def lost(self) -> Floats:
        """The mean number of packets that are lost at the end of a slot, in each state."""
        counts, probabilities = self._arrivals
        return np.maximum(np.arange(self.size)[:, None] + counts + 1 - self.size, 0) @ probabilities


class TimedQueue:
    """The states of a link with a deadline. Each state is an integer whose digits count the packets of each age.

    The most significant digit counts the oldest packets. A batch of arrivals is truncated to what the link could send
    before the deadline, because the rest would be lost anyway.
    """

    def __init__(self, s: Scenario, link: int) -> None:
        self._arrivals, self._ages = s.arrivals[link].marginal(), int(s.link_deadlines[link])
        sendable = self._ages * s.bands * s.channels[link].marginal().values[-1]
        self._base = 1 + int(min(self._arrivals.values[-1], sendable))
        self.size, self.weight = self._base ** min(self._ages, 64), s.link_weights[link]

    @property
    def cost(self) -> Floats:
        return np.zeros(self.size)

    def served(self, rate: int) -> Ints:
        states, left = np.arange(self.size), np.full(self.size, rate)
        for place in self._base ** np.arange(self._ages)[::-1]:
            sent = np.minimum(states // place % self._base, left)
            states, left = states - sent * place, left - sent
        return states

    def arrived(self, count: int) -> Ints:
        return (np.arange(self.size) * self._base + min(count, self._base - 1)) % self.size

    def lost(self) -> Floats:
        counts, probabilities = self._arrivals
        return np.arange(self.size) * self._base // self.size + np.maximum(counts + 1 - self._base, 0) @ probabilities


def link_states(s: Scenario, caps: Ints) -> list[Queue | TimedQueue]:
    """Return the state space of each link that has a cost.

    `caps` gives the length at which each link's queue is truncated. It is ignored for a link with a deadline.
    """
    links = zip(costly_links(s).tolist(), caps.tolist(), strict=True)
    return [TimedQueue(s, link) if s.link_deadlines[link] else Queue(s, link, cap) for link, cap in links]
