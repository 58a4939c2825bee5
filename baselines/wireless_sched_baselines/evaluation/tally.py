"""Adding up the replications' readings at a plan's marks, in a fixed order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Flags, Floats, Ints
from wireless_sched_env.engine import N_DELAY_BINS, Reading

from .intervals import Interval
from .log import Log
from .losses import costliest_burst, loss_bursts, rare_interval
from .plan import REPLICATIONS, Plan


class Trend:
    """How the queues of some links move. A rise is the mean backlog of the second half less that of the first."""

    def __init__(self, links: Flags) -> None:
        self.links = links
        self.backlogs: list[float] = []  # of these links together, in each replication
        self.rises: list[float] = []  # likewise
        self.link_rises: Floats = np.zeros(len(links))  # the mean over replications, once all are in
        self.link_squared_rises: Floats = np.zeros(len(links))  # likewise
        self.oldest = 0  # the age of the oldest packet that still waits

    def add(self, backlogs: Floats, rises: Floats, ages: Ints) -> None:
        """Take in one replication's figures for every link."""
        rises = rises * self.links
        self.backlogs.append(float(backlogs[self.links].sum()))
        self.rises.append(float(rises.sum()))
        self.link_rises += rises / REPLICATIONS
        self.link_squared_rises += rises**2 / REPLICATIONS
        self.oldest = max(self.oldest, int(ages[self.links].max(initial=0)))


class Tally:
    """Sums over replications.

    Only a link with no deadline can grow without end. `lasting` follows all such links, and `costly` those of them
    that have a weight above 0.
    """

    def __init__(self, s: Scenario, plan: Plan) -> None:
        self._half = plan.slots / (2 * REPLICATIONS)  # of all the runs of one replication
        self.scenario = s
        self.weighted = s.link_weights > 0
        self._cost_event, self._loss_event = costliest_burst(s), float(loss_bursts(s).max())
        self.backlogs: list[float] = []
        self.costs: list[float] = []
        self.losses: list[int] = []
        self.powers: list[float] = []  # under a budget only
        self.debts: list[tuple[float, float]] = []  # the budget's virtual queue before and after the measured slots
        self.lasting = Trend(s.link_deadlines == 0)
        self.costly = Trend(self.lasting.links & self.weighted)
        self.link_backlogs: Floats = np.zeros(s.n_links)  # the mean over replications, once all are in
        self.served: Ints = np.zeros(s.n_links, np.int64)
        self.lost: Ints = np.zeros(s.n_links, np.int64)
        self.delay_sums: Floats = np.zeros(s.n_links)
        self.delays: Ints = np.zeros(N_DELAY_BINS, np.int64)
        self.arrived = self.dropped = self.overridden = 0
        self.wasted = 0.0  # the share of a Python policy's picks that were useless where others were not
        self.policy_changed = False

    def add(self, runs: Sequence[Log]) -> None:
        """Take in the runs of one replication."""
        costs, readings = np.sum([run.costs for run in runs], axis=0), (run.readings for run in runs)
        start, middle, end = (reduce(Reading.plus, at_mark) for at_mark in zip(*readings, strict=True))
        backlogs = (end.areas - start.areas) / (2 * self._half)
        rises = (end.areas - 2 * middle.areas + start.areas) / self._half
        dropped = end.dropped - start.dropped
        lost = dropped + end.expired - start.expired
        self.backlogs.append(float((end.areas - start.areas).sum() / (2 * self._half)))
        self.costs.append(float(costs[-1] - costs[0]) / (2 * self._half))
        self.losses.append(int(lost.sum()))
        if self.scenario.power_budget is not None:
            self.powers.append((end.spent - start.spent) / (2 * self._half))
            self.debts.append((start.debt / len(runs), end.debt / len(runs)))
        self.lasting.add(backlogs, rises, end.ages)
        self.costly.add(backlogs, rises, end.ages)
        self.link_backlogs += backlogs / REPLICATIONS
        self.served += end.served - start.served
        self.lost += lost
        self.delay_sums += end.delay_sums - start.delay_sums
        self.arrived += end.arrived - start.arrived
        self.dropped += int(dropped.sum())
        self.overridden += end.overridden - start.overridden

    @property
    def power(self) -> float:
        return float(np.mean(self.powers)) if self.powers else math.nan

    def power_interval(self) -> Interval:
        return rare_interval(self.powers, 0) if self.powers else (math.nan, math.nan)

    def cost_interval(self, tail: float = 0.025) -> Interval:
        return rare_interval(self.costs, self._cost_event / (2 * self._half * REPLICATIONS), tail)

    def loss_rate_interval(self) -> Interval:
        low, high = rare_interval(np.array(self.losses) * REPLICATIONS, self._loss_event)
        return min(low / max(self.arrived, 1), 1.0), min(high / max(self.arrived, 1), 1.0)
