"""Adding up the replications' readings at a plan's marks, in a fixed order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.engine import N_DELAY_BINS, Reading

from .intervals import Interval
from .losses import costliest_burst, loss_bursts, rare_interval
from .plan import REPLICATIONS, Plan


class Tally:
    """Sums over replications. A rise is the mean backlog of the second half less that of the first.

    Only a link with no deadline can grow without end, so the rises and `lasting` are of those links alone.
    """

    def __init__(self, s: Scenario, plan: Plan) -> None:
        self._half = plan.slots // (2 * REPLICATIONS)  # of all the runs of one replication
        self._weights, self._lasts = s.link_weights, s.link_deadlines == 0
        self._cost_event, self._loss_event = costliest_burst(s), float(loss_bursts(s).max())
        self.backlogs: list[float] = []
        self.costs: list[float] = []
        self.losses: list[int] = []
        self.lasting: list[float] = []
        self.rises: list[float] = []
        self.link_backlogs: Floats = np.zeros(s.n_links)  # the mean over replications, once all are in
        self.link_rises: Floats = np.zeros(s.n_links)  # likewise
        self.link_squared_rises: Floats = np.zeros(s.n_links)  # likewise
        self.served: Ints = np.zeros(s.n_links, np.int64)
        self.lost: Ints = np.zeros(s.n_links, np.int64)
        self.delay_sums: Floats = np.zeros(s.n_links)
        self.delays: Ints = np.zeros(N_DELAY_BINS, np.int64)
        self.arrived = self.dropped = self.overridden = self.oldest = 0

    def add(self, runs: Sequence[Sequence[Reading]]) -> None:
        """Take in one replication: for each of its runs, the readings at the three marks."""
        start, middle, end = (reduce(Reading.plus, at_mark) for at_mark in zip(*runs, strict=True))
        lasts, weights = self._lasts, self._weights
        backlogs = (end.areas - start.areas) / (2 * self._half)
        rises = (end.areas - 2 * middle.areas + start.areas) * lasts / self._half
        dropped = end.dropped - start.dropped
        lost = dropped + end.expired - start.expired
        self.backlogs.append(float(backlogs.sum()))
        self.costs.append(float((weights * np.where(lasts, backlogs, lost / (2 * self._half))).sum()))
        self.losses.append(int(lost.sum()))
        self.lasting.append(float(backlogs[lasts].sum()))
        self.rises.append(float(rises.sum()))
        self.link_backlogs += backlogs / REPLICATIONS
        self.link_rises += rises / REPLICATIONS
        self.link_squared_rises += rises**2 / REPLICATIONS
        self.served += end.served - start.served
        self.lost += lost
        self.delay_sums += end.delay_sums - start.delay_sums
        self.arrived += end.arrived - start.arrived
        self.dropped += int(dropped.sum())
        self.overridden += end.overridden - start.overridden
        self.oldest = max(self.oldest, int(end.ages[lasts].max(initial=0)))

    def cost_interval(self, tail: float = 0.025) -> Interval:
        return rare_interval(self.costs, self._cost_event / (2 * self._half * REPLICATIONS), tail)

    def loss_rate_interval(self) -> Interval:
        low, high = rare_interval(np.array(self.losses) * REPLICATIONS, self._loss_event)
        return min(low / max(self.arrived, 1), 1.0), min(high / max(self.arrived, 1), 1.0)
