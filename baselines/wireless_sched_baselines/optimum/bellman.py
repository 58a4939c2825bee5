"""Relative value iteration on queues that are cut off at given caps."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.processes.process import Pmf

from . import kernels
from .link_states import Queue, TimedQueue, costly_links
from .offers import offers_of

_SWEEPS, _MEMORY = 12, 12
NEGLIGIBLE = 1e-13  # A cost that counts as none.
_DAMPING = 0.02  # A chance of standing still, without which a periodic system would never converge.


class Solved(NamedTuple):
    """The result of value iteration.

    The optimal mean cost lies between `low` and `high`. `values` is the value function, and `after` is the
    post-decision value function, which applies after service and before arrivals.
    """

    low: float
    high: float
    values: Floats
    after: Floats


def strides(sizes: Ints) -> Ints:
    """Return the distance in a flat table between two states that differ by 1 on each axis."""
    return np.append(np.cumprod(sizes[:0:-1])[::-1], 1)


class Bellman:
    """The Bellman operator, V -> cost + E min over schedules of E V(next state), on queues that are truncated at a cap.

    A packet that arrives at a full queue is dropped with a penalty, which estimates the total cost of one more packet
    at that backlog and at this `load`. Without the penalty, the optimal policy would stop serving a full queue. Under a
    power budget, a dropped packet is also charged the least power that could have sent it.
    """

    def __init__(self, s: Scenario, states: list[Queue | TimedQueue], load: float) -> None:
        links = costly_links(s)
        self._sizes = np.array([own.size for own in states])
        self._strides = strides(self._sizes)
        self._choices = choices = _choices(s, states, self._strides)
        self._arrivals = [
            (
                weight,
                [
                    (np.array([own.arrived(n) for n in pmf.values], np.uint32), pmf.probabilities)
                    for own, pmf in zip(states, pmfs, strict=True)
                ],
            )
            for weight, pmfs in _arrivals(s, links)
        ]
        self._scratch = np.zeros((len(choices.first_terms) + choices.outcomes.shape[1], kernels.BLOCK))
        self._shifts = np.zeros((len(choices.links) + 1, kernels.BLOCK), np.int32)
        cost = sum(np.ix_(*(own.cost for own in states)), np.zeros(self._sizes))
        losses, lost_power = np.zeros(self._sizes), np.zeros(self._sizes if s.power_budget is not None else 1)
        for link, own, lost in zip(links, states, np.ix_(*(own.lost() for own in states)), strict=True):
            margin = (1 - load) * s.channels.means[link] * s.bands * (1 - s.link_error_rates[link])
            losses += lost * (own.weight if isinstance(own, TimedQueue) else (cost + own.weight) / margin)
            if s.power_budget is not None and isinstance(own, Queue):
                most_sent = s.channels[link].marginal().values[-1] * (1 - s.link_error_rates[link])
                lost_power += lost * s.link_powers[link] / most_sent
        self._cost, self._losses = cost.ravel(), losses.ravel()
        self.budget, self._powers, self._lost_power = s.power_budget or 0.0, offers_of(s).powers, lost_power.ravel()
        self._buffers = np.zeros((2, cost.size))

    def at_price(self, price: float) -> Bellman:
        """Return the operator with price x (power - budget) added to its cost."""
        priced = copy.copy(self)
        priced._cost, priced._losses = self._cost - price * self.budget, self._losses + price * self._lost_power
        priced._choices = self._choices._replace(tolls=price * self._powers)
        return priced

    def after(self, values: Floats) -> Floats:
        total = self._losses.copy()
        for weight, laws in self._arrivals:
            source = values
            for axis, (following, probabilities) in enumerate(laws):
                out, scaled = self._buffers[axis % 2], probabilities * (1 if axis else weight)
                kernels.add_arrivals(source, out, self._strides[axis], following, scaled)
                source = out
            total += source
        return total

    def gains(self, values: Floats) -> Floats:
        """Return T V - V, where T is the Bellman operator and V is `values`.

        For any V, its least and greatest entries bound the optimal mean cost (Odoni's bounds).
        """
        out, after = np.empty_like(values), self.after(values)
        kernels.serve_best(after, out, self._sizes, self._strides, self._choices, self._scratch, self._shifts)
        out += self._cost
        out -= values
        return out

    def solve(self, start: Floats, tolerance: float, charge: Callable[[int], None], scale: float = 0.0) -> Solved:
        """Run value iteration until its bounds on the cost are within a relative `tolerance` of each other.

        The tolerance is relative to the cost, or to `scale` if that is larger. `charge` is called after each batch of
        sweeps, to count the work. Near load 1 plain iteration is slow, so Anderson acceleration extrapolates from the
        last few batches.
        """
        values = start.ravel()
        history = _Anderson(len(values))
        while True:
            moved = values.copy()
            for _ in range(_SWEEPS):
                gains = self.gains(moved)
                least, most = float(gains.min()), float(gains.max())
                if most - least <= max(tolerance * max(least, scale), NEGLIGIBLE):
                    return Solved(least, most, moved.reshape(start.shape), self.after(moved).reshape(start.shape))
                gains -= gains[0]
                gains *= 1 - _DAMPING
                moved += gains
            charge(_SWEEPS)
            values = history.extrapolate(values, moved)


class _Anderson:
    """Anderson acceleration, which mixes the recent iterates, and restarts when a mix makes things worse.

    Long sums go through einsum, since BLAS rounds them differently for each number of threads.
    """

    def __init__(self, size: int) -> None:
        self._images, self._steps = np.zeros((_MEMORY, size)), np.zeros((_MEMORY, size))
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self._seen = 0

    def extrapolate(self, values: Floats, image: Floats) -> Floats:
        step = image - values
        step -= step.mean()
        if self._seen > 1:
            last = (self._seen - 1) % _MEMORY
            if np.einsum("i,i", step, step) > 4 * self._gram[last, last]:
                self._seen = 0
                return self._images[last].copy()
        row, kept = self._seen % _MEMORY, min(self._seen + 1, _MEMORY)
        self._images[row], self._steps[row] = image, step
        self._gram[row, :kept] = self._gram[:kept, row] = np.einsum("ki,i", self._steps[:kept], step)
        self._seen += 1
        gram = self._gram[:kept, :kept]
        weights = np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-300), np.ones(kept))
        return np.einsum("k,ki", weights / weights.sum(), self._images[:kept])


def _arrivals(s: Scenario, links: Ints) -> list[tuple[float, list[Pmf]]]:
    """Return the arrivals as a mixture of distributions, in each of which the links are independent."""
    if not s.arrivals.joint:
        return [(1.0, [s.arrivals[link].marginal() for link in links])]
    outcomes, probabilities = s.arrivals.joint.table()
    return [(p, [Pmf.of([n], [1.0]) for n in row]) for row, p in zip(outcomes[:, links], probabilities, strict=True)]


def _choices(s: Scenario, states: list[Queue | TimedQueue], steps: Ints) -> kernels.Choices:
    offers, errors = offers_of(s), s.link_error_rates[costly_links(s)]
    moves = sorted({(axis, rate) for rates in offers.rates.tolist() for axis, rate in enumerate(rates) if rate})
    drops = np.zeros((len(moves), max(own.size for own in states)), np.int32)
    for row, (axis, rate) in zip(drops, moves, strict=True):
        row[: states[axis].size] = (np.arange(states[axis].size) - states[axis].served(rate)) * steps[axis]
    terms, chances, first_terms, width = [], [], [0], max(1, (offers.rates > 0).sum(axis=1).max())
    for rates in offers.rates.tolist():
        ends = [[(moves.index((i, rates[i])), 1 - errors[i]), (-1, errors[i])] for i in range(len(rates)) if rates[i]]
        for term in itertools.product(*([end for end in both if end[1]] for both in ends)):
            terms.append([move for move, _ in term] + [-1] * (width - len(term)))
            chances.append(math.prod(chance for _, chance in term))
        first_terms.append(len(terms))
    outcomes, index = np.unique(offers.outcomes, axis=0, return_inverse=True)
    return kernels.Choices(
        np.array([axis for axis, _ in moves], np.int64),
        drops,
        np.array(terms),
        np.array(chances, np.float64),
        np.array(first_terms),
        outcomes,
        np.append(0, (outcomes[1:] != outcomes[:-1]).argmax(axis=1)),
        np.bincount(index.ravel(), offers.probabilities).astype(np.float64),
        np.zeros(len(offers.rates)),
    )


def work_per_state(s: Scenario) -> int:
    """Return roughly how many operations a sweep of value iteration takes for each state."""
    offers, errors = offers_of(s), s.link_error_rates[costly_links(s)]
    schedules = offers.outcomes.shape[1]
    further = (
        0
        if s.one_link
        else offers.outcomes.size * (schedules > 1) + 8 * (2.0 ** ((offers.rates * errors) > 0).sum(1)).sum()
    )
    return int(40 + len(offers.outcomes) + further + 20 * (len(s.arrivals.joint.outcomes) if s.arrivals.joint else 1))
