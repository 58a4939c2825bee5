"""Lower bounds on the mean cost over whole cycles of a system with phases. docs/phases.md proves them.

The Lagrangian and the fluid bound both need arrivals and channels that are i.i.d. over the slots of each phase.
"""

from __future__ import annotations

import math

import numpy as np

from ..capacity.oracles import exact_oracle
from ..capacity.region import MAX_UNLIKE_LINKS
from ..checks import Floats
from ..scenarios.phases import cycle_shares
from ..scenarios.scenario import Scenario, known_load
from .hypotheses import costly, lasting, link_buffers, relaxed
from .link_values import link_values
from .lone_link import band_offers
from .prices import link_kinds

_CAP = 256  # The longest queue in a link's own problem.
_MOST_PROBLEMS = 300  # unlike links x phases
_MOST_PRICED_PHASES = 12
_WORK = 2e8  # for one set of prices, in about the entries that value iteration reads
_TOLERANCE = 1e-5


def lagrangian_bound(s: Scenario) -> float:
    """Return the lower bound of the Lagrangian (Whittle) relaxation with a price for each phase.

    The result is 0 if there are too many distinct kinds of link and phases to solve. Links with a deadline are left
    out, which can only lower the cost.
    """
    s, links = relaxed(s), np.flatnonzero(costly(s) & (s.link_deadlines == 0))
    if not len(links):
        return 0.0
    kinds = [link_kinds(phase, links) for phase in s.systems]
    _, first, sizes = np.unique(kinds, axis=1, return_index=True, return_counts=True)
    if len(first) * len(s.schedule) > _MOST_PROBLEMS:
        return 0.0
    problems, shares = [_PeriodicQueue(s, link) for link in links[first]], cycle_shares(s.schedule)
    bounds = [
        sizes @ [problem.least_cost(prices, _WORK / len(problems)) for problem in problems]
        - (shares @ prices) * s.senders * s.bands
        for prices in _prices_to_try(s)
    ]
    return max(float(np.max(bounds)), 0.0)


def _prices_to_try(s: Scenario) -> list[Floats]:
    """Return the candidate prices for the phases.

    They are zero, each phase's own best price, which suits long phases, and the mean of those, which suits short ones.
    """
    free = np.zeros(len(s.schedule))
    if s.conflicts is not None or len(set(s.systems)) > _MOST_PRICED_PHASES:
        return [free]
    own = np.array([link_values(phase).prices.max() for phase in s.systems])
    return list(np.unique([free, own, free + cycle_shares(s.schedule) @ own], axis=0))


class _PeriodicQueue:
    """One link's problem over a cycle. Its queue is truncated, and it pays the present phase's price for each pick."""

    def __init__(self, s: Scenario, link: int) -> None:
        self._queues = np.arange(int(min(link_buffers(s)[link], _CAP)) + 1)
        self._holding, self._error_rate = s.link_weights[link] * self._queues, s.link_error_rates[link]
        self._slots = [slots for slots, _ in s.schedule]
        self._tables = [self._tables_of(phase, link) for phase in s.systems]

    def _tables_of(self, phase: Scenario, link: int) -> tuple[Floats, np.ndarray, Floats]:
        """Return a phase's tables for value iteration.

        They are the distribution of arrivals, the queue after service for each channel outcome and number of picks, and
        each outcome's probability.
        """
        cap, arrivals, channel = self._queues[-1], phase.arrivals[link].marginal(), phase.channels[link].marginal()
        channel = channel.of(np.minimum(channel.values, cap), channel.probabilities)
        offers, chances = band_offers(channel, phase.bands, bool(phase.flat_bands))
        # Past the cap's worth of picks, a further one only costs.
        left = np.maximum(self._queues - offers[:, : cap + 1, None], 0).astype(np.int16)
        return np.bincount(np.minimum(arrivals.values, cap), arrivals.probabilities).astype(np.float64), left, chances

    def least_cost(self, prices: Floats, work: float) -> float:
        """Return a lower bound on the link's mean cost plus the prices that it pays, by value iteration."""
        step_work = 3_000 + max(left.size for _, left, _ in self._tables)
        most_steps = max(int(work / step_work / len(self._slots) / 3), 1)  # of one phase, in each of three cycles
        values, least = np.zeros(len(self._queues)), 0.0
        while work > 0:
            at_end, total = values, 0.0
            for phase in reversed(range(len(self._slots))):
                values, cost, steps = self._through_phase(phase, prices[phase], values, most_steps)
                total, work = total + cost, work - steps * step_work
            gains = (total + values - at_end) / sum(self._slots)
            least = max(least, gains.min() - 1e-12 * (abs(total) / sum(self._slots) + np.abs(values).max()))
            if np.ptp(gains) <= _TOLERANCE * least:
                break
        return float(least)

    def _through_phase(self, phase: int, price: float, values: Floats, most_steps: int) -> tuple[Floats, float, int]:
        """Run value iteration backwards through a phase.

        Return the values at its start, a constant to add to them, and the number of iterations.
        """
        arrivals, left, chances = self._tables[phase]
        payments, total, steps = price * np.arange(left.shape[1])[:, None], 0.0, 0
        while steps < self._slots[phase]:
            after = np.correlate(np.append(values, np.full(len(arrivals) - 1, values[-1])), arrivals)
            best = (payments + (1 - self._error_rate) * after[left]).min(axis=1)
            earlier = self._holding + chances @ best + self._error_rate * after
            gains, steps = earlier - values, steps + 1
            values, total = earlier - earlier[0], total + earlier[0]
            if steps == most_steps or np.ptp(gains) <= _TOLERANCE * gains.min():
                # Each of the phase's remaining slots adds at least the least gain.
                return values, total + (self._slots[phase] - steps) * gains.min(), steps
        return values, total, steps


def fluid_bound(s: Scenario) -> float:
    """Return the mean cost of the backlog that the most overloaded phase must build up, or 0 if none is overloaded."""
    loads = {phase: known_load(phase) or 0.0 for phase in dict.fromkeys(s.systems)}
    busiest = max(loads, key=lambda phase: loads[phase])
    if loads[busiest] <= 1:
        return 0.0
    weights = busiest.capacity_region.dual_weights * lasting(s)
    if not 0 < np.count_nonzero(weights) <= MAX_UNLIKE_LINKS:
        return 0.0
    weights /= (weights[weights > 0] / s.link_weights[weights > 0]).max()  # The weighted backlog is then a cost.
    service = {phase: _most_service(phase, weights) for phase in loads}
    level = 0.0
    for _ in range(2):  # From empty queues, the second cycle is the periodic one.
        area = 0.0
        for slots, phase in s.schedule:
            level, own_area = _fluid_phase(level, float(weights @ phase.arrival_rates), service[phase], slots)
            area += own_area
    return area / sum(slots for slots, _ in s.schedule) * (1 - 1e-9)


def _most_service(s: Scenario, weights: Floats) -> float:
    """Return the most weighted packets that a slot can deliver on average, or infinity if that cannot be solved."""
    used = weights > 0
    oracle = exact_oracle(s.channels, np.where(used, np.cumsum(used) - 1, -1), s.sharing)
    delivered = (weights * (1 - s.link_error_rates))[used]
    return math.inf if oracle is None else s.bands * float(oracle(delivered) @ delivered) * (1 + 1e-12)


def _fluid_phase(level: float, inflow: float, service: float, slots: int) -> tuple[float, float]:
    """Return a fluid queue's final level, and the sum of its levels, over `slots` slots.

    The queue starts at `level`, and follows x <- max(x - service, 0) + inflow.
    """
    excess = max(level - service, 0.0)  # over the inflow, after the first slot
    if not excess and service >= inflow:
        return inflow, inflow * slots
    drift = inflow - service
    positive = slots if drift >= 0 else min(slots, math.ceil(excess / -drift))
    area = inflow * slots + positive * (excess + drift * (positive - 1) / 2)
    return inflow + max(excess + drift * (slots - 1), 0.0), area
