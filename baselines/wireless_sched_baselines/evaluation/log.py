"""The raw measurements of one run, in the same form for every kind of runner."""

from __future__ import annotations

from bisect import bisect_right
from typing import Literal

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import Reading

from .plan import Plan


class Log:
    """A run's cumulative totals at each of the plan's measurement points.

    Attributes:
        next_stop: The slot at which the runner must next call `take`, or None once the run is finished.
        costs: The sum of the slots' costs up to each point.
        squares: The sum of the squared costs up to each point, on a custom env.
        readings: The queue statistics at each point.
        links: "each" if the readings are per link, "pooled" if they are totals over all links, or "unknown".
        timeline: The sum of the costs in each part of the timeline, over the measured slots.
    """

    def __init__(self, plan: Plan) -> None:
        self._marks, self._edges, self._last_cost = plan.marks, plan.timeline, 0.0
        self.next_stop: int | None = self._marks[0]
        self.costs: list[float] = []
        self.squares: list[float] = []
        self.readings: list[Reading] = []
        self.links: Literal["each", "pooled", "unknown"] = "each"
        self.timeline = np.zeros(max(len(self._edges) - 1, 0))

    def take(self, cost: float, reading: Reading, delays: Ints | None = None, squares: float = 0.0) -> None:
        """Record the run's cumulative totals. The runner calls this when it reaches the slot `next_stop`.

        `delays` is the run's histogram of packet delays, which this method clears when the warm-up ends.
        """
        slot, first = self.next_stop or 0, self._marks[0]
        if delays is not None and slot == first:
            delays[:] = 0
        for _ in range(self._marks.count(slot)):
            self.costs.append(cost)
            self.squares.append(squares)
            self.readings.append(reading)
        self.next_stop = self._marks[len(self.costs)] if len(self.costs) < len(self._marks) else None
        if self._edges:
            within = (slot - first) % self._edges[-1]
            next_edge = bisect_right(self._edges, within)
            if slot > first:  # At the start of a cycle, the part that has just ended is the last.
                self.timeline[next_edge - 2] += cost - self._last_cost
            self._last_cost = cost
            self.next_stop = self.next_stop and min(self.next_stop, slot - within + self._edges[next_edge])


def cost_of(s: Scenario, reading: Reading) -> float:
    """Return the total cost so far, from a run's cumulative queue statistics.

    Each link adds its weight times its backlog summed over slots or, if it has a deadline, times its lost packets.
    """
    return float(s.link_weights @ np.where(s.link_deadlines > 0, reading.expired + reading.dropped, reading.areas))
