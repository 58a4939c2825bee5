"""What a runner measures in one run. Nothing here or in the tally needs to know how the run was made."""

from __future__ import annotations

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import Reading

from .plan import Plan


class Log:
    """A run's totals since its start, at each of the plan's marks.

    Attributes:
        next_stop: The slot at which the runner must next call `take`, or None once the run is finished.
        costs: The sum of the slots' costs.
        readings: The figures of each link.
    """

    def __init__(self, plan: Plan) -> None:
        self._marks = plan.marks
        self.next_stop: int | None = self._marks[0]
        self.costs: list[float] = []
        self.readings: list[Reading] = []

    def take(self, cost: float, reading: Reading, delays: Ints | None = None) -> None:
        """Note the totals at `next_stop`. `delays` is the run's own histogram, which is emptied at the first mark."""
        slot = self.next_stop
        if delays is not None and slot == self._marks[0]:
            delays[:] = 0
        for _ in range(self._marks.count(slot)):
            self.costs.append(cost)
            self.readings.append(reading)
        self.next_stop = self._marks[len(self.costs)] if len(self.costs) < len(self._marks) else None


def cost_of(s: Scenario, reading: Reading) -> float:
    """The sum of a scenario's costs: each link's weight times its backlog, or with a deadline its lost packets."""
    return float(s.link_weights @ np.where(s.link_deadlines > 0, reading.expired + reading.dropped, reading.areas))
