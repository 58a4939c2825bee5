"""Relative value iteration on queues that are cut off at given caps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.processes.basic import Pmf

from . import kernels

_SWEEPS, _MEMORY = 12, 12
_DAMPING = 0.02  # A chance of standing still, without which a periodic system would never converge.


class Solved(NamedTuple):
    """The least mean cost lies in [low, high]. `after` values the state after service, before arrivals."""

    low: float
    high: float
    values: Floats
    after: Floats


def count_outcomes(s: Scenario) -> int:
    """How many channel states a slot has, over the links with traffic."""
    if s.channels.joint:
        return len(s.channels.joint.outcomes)
    return math.prod(len(s.channels[link].marginal().values) for link in np.flatnonzero(s.arrival_rates))


def strides(sizes: Ints) -> Ints:
    """How far apart in a table two states lie that differ by one packet on each link."""
    return np.append(np.cumprod(sizes[:0:-1])[::-1], 1)


class Bellman:
    """The operator V -> backlog + E min over links of E V(next state), on the links with traffic.

    A packet that finds its queue at the cap costs what one more packet would cost in such a backlog.
    Were it free, the best policy would abandon a full queue.
    """

    def __init__(self, s: Scenario, caps: Ints) -> None:
        links = np.flatnonzero(s.arrival_rates)
        self._sizes = caps + 1
        self._strides = strides(self._sizes)
        self._channels, self._arrivals = _channels(s, links), _arrivals(s, links)
        self._scratch = np.zeros((len(self._channels.links) + len(links), kernels.BLOCK))
        queues = np.ogrid[tuple(slice(size) for size in self._sizes)]
        backlog = sum(queues, np.zeros(self._sizes))
        overflow = np.zeros(self._sizes)
        for link, queue, cap in zip(links, queues, caps, strict=True):
            counts, probabilities = s.arrivals[link].marginal()
            lost = np.maximum(queue[..., None] + counts - cap, 0) @ probabilities
            overflow += lost * (backlog + 1) / ((1 - s.load) * s.channels.means[link])
        self._backlog, self._overflow = backlog.ravel(), overflow.ravel()
        self._buffers = np.zeros((2, backlog.size))

    def after(self, values: Floats) -> Floats:
        total = self._overflow.copy()
        for weight, pmfs in self._arrivals:
            source = values
            for axis, (counts, probabilities) in enumerate(pmfs):
                out, scaled = self._buffers[axis % 2], probabilities * (1 if axis else weight)
                kernels.add_arrivals(source, out, self._sizes[axis], self._strides[axis], counts, scaled)
                source = out
            total += source
        return total

    def gains(self, values: Floats) -> Floats:
        """T V - V, whose least and greatest entries bracket the optimal cost whatever V is (Odoni's bounds)."""
        out = np.empty_like(values)
        kernels.serve_best(self.after(values), out, self._sizes, self._strides, self._channels, self._scratch)
        out += self._backlog
        out -= values
        return out

    def solve(self, start: Floats, tolerance: float, charge: Callable[[int], None]) -> Solved:
        """Iterate until the bracket is within `tolerance` of the cost. `charge` is told of each batch of sweeps.

        Near load 1 plain iteration crawls, so Anderson's method extrapolates from the last few batches.
        """
        values = start.ravel()
        history = _Anderson(len(values))
        while True:
            moved = values.copy()
            for _ in range(_SWEEPS):
                gains = self.gains(moved)
                least, most = float(gains.min()), float(gains.max())
                if most - least <= tolerance * least:
                    return Solved(least, most, moved.reshape(start.shape), self.after(moved).reshape(start.shape))
                gains -= gains[0]
                gains *= 1 - _DAMPING
                moved += gains
            charge(_SWEEPS)
            values = history.extrapolate(values, moved)


class _Anderson:
    """The mix of recent iterates whose steps cancel best. It starts afresh when a mix makes things worse.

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
    """A mixture of laws under each of which the links are independent."""
    if not s.arrivals.joint:
        return [(1.0, [s.arrivals[link].marginal() for link in links])]
    outcomes, probabilities = s.arrivals.joint.table()
    return [(p, [Pmf.of([n], [1.0]) for n in row]) for row, p in zip(outcomes[:, links], probabilities, strict=True)]


def _channels(s: Scenario, links: Ints) -> kernels.Channels:
    if s.channels.joint:
        table, weights = s.channels.joint.table()
        rates, index = np.unique(table[:, links], axis=0, return_inverse=True)
        probabilities = np.bincount(index.ravel(), weights).astype(np.float64)
    else:
        pmfs = [s.channels[link].marginal() for link in links]
        rates = np.stack(np.meshgrid(*(pmf.values for pmf in pmfs), indexing="ij"), axis=-1).reshape(-1, len(links))
        probabilities = np.prod(np.meshgrid(*(pmf.probabilities for pmf in pmfs), indexing="ij"), axis=0).ravel()
    keys = rates * len(links) + np.arange(len(links))
    offers = np.unique(keys[rates > 0])
    outcomes = np.ascontiguousarray(np.where(rates > 0, np.searchsorted(offers, keys), -1))
    shared = np.append(0, (rates[1:] != rates[:-1]).argmax(axis=1))
    return kernels.Channels(offers % len(links), offers // len(links), outcomes, shared, probabilities)
