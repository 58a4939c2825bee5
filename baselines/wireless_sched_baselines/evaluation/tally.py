"""Accumulating the replications' measurements, in a fixed order so that results are reproducible."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Flags, Floats, Ints
from wireless_sched_env.engine import Reading, longest_delay_in

from .intervals import Interval, mean_interval, ratio_interval
from .log import Log
from .losses import costliest_burst, loss_bursts, rare_interval
from .plan import REPLICATIONS, Plan

_MOST_LINKS_KEPT = 10_000  # On a larger system, fairness gets no interval.


class Trend:
    """Statistics of how fast a set of queues grows, from the rise in mean backlog between each run's two halves."""

    def __init__(self, links: Flags) -> None:
        self.links = links
        self.backlogs: list[float] = []  # of these links together, in each replication
        self.rises: list[float] = []  # likewise
        self.link_rises: Floats = np.zeros(len(links))  # the mean over replications, once all are in
        self.link_squared_rises: Floats = np.zeros(len(links))  # likewise
        self.oldest = 0  # the age of the oldest packet that still waits

    def add(self, backlogs: Floats, rises: Floats, ages: Ints) -> None:
        """Add one replication's mean backlogs, rises and packet ages, which are given for every link."""
        rises = rises * self.links
        self.backlogs.append(float(backlogs[self.links].sum()))
        self.rises.append(float(rises.sum()))
        self.link_rises += rises / REPLICATIONS
        self.link_squared_rises += rises**2 / REPLICATIONS
        self.oldest = max(self.oldest, int(ages[self.links].max(initial=0)))


class Tally:
    """Accumulates the measurements of all replications.

    Only the queue of a link with no deadline can grow without bound. `lasting` tracks the growth of all such links, and
    `costly` that of those with a weight above 0.
    """

    def __init__(self, s: Any, plan: Plan, first: Log | None = None) -> None:
        """Start the sums for `s`, a scenario or a custom env.

        On a custom env, the number of links is read from `first`, the `Log` of the first run.
        """
        self._plan, self._half = plan, plan.slots / (2 * REPLICATIONS)  # of all the runs of one replication
        self.scenario, self.links = s, first.links if first else "each"
        if isinstance(s, Scenario):
            self.weighted, lasts, self._loss_event = s.link_weights > 0, s.link_deadlines == 0, loss_bursts(s).max()
        else:
            assert first is not None
            self.weighted = lasts = np.ones(len(first.readings[0].areas), np.bool_)
            self._loss_event = 1
        self._cost_event, n_links = costliest_burst(s), len(lasts)
        self.stages: list[Floats] = []  # the mean cost in the warm-up and in each half
        self.variances: list[float] = []  # of a slot's cost, on a custom env
        self.timelines: list[Floats] = []
        self.backlogs: list[float] = []
        self.costs: list[float] = []
        self.losses: list[int] = []
        self.powers: list[float] = []  # under a budget only
        self.debts: list[tuple[float, float]] = []  # the budget's virtual queue before and after the measured slots
        self.lasting = Trend(lasts)
        self.costly = Trend(self.lasting.links & self.weighted)
        self.link_backlogs: Floats = np.zeros(n_links)  # the mean over replications, once all are in
        self.served, self.lost, self.delay_sums = np.zeros((3, n_links))
        self.histograms: list[Ints] = []  # of the delays, without the empty bins at the end
        self.by_link: list[Floats] = []  # the packets delivered and the sum of their delays
        self.arrived = self.dropped = self.overridden = 0
        self.wasted = 0.0  # the share of a Python policy's picks that were useless where others were not
        self.policy_changed = self.probes_ran_away = False

    def add(self, runs: Sequence[Log], delays: Ints) -> None:
        """Add the runs of one replication, and the histogram of their delays."""
        self.histograms.append(delays[: np.flatnonzero(delays).max(initial=0) + 1].copy())
        costs, readings = np.sum([run.costs for run in runs], axis=0), (run.readings for run in runs)
        start, middle, end = (reduce(Reading.plus, at_mark) for at_mark in zip(*readings, strict=True))
        backlogs = (end.areas - start.areas) / (2 * self._half)
        rises = (end.areas - 2 * middle.areas + start.areas) / self._half
        dropped = end.dropped - start.dropped
        lost = dropped + end.expired - start.expired
        self.backlogs.append(float((end.areas - start.areas).sum() / (2 * self._half)))
        self.costs.append(float(costs[-1] - costs[0]) / (2 * self._half))
        self.stages.append(np.diff(costs, prepend=0) / np.diff(self._plan.marks, prepend=0).clip(1) / len(runs))
        squares = sum(run.squares[-1] - run.squares[0] for run in runs)
        self.variances.append(max(squares / (2 * self._half) - self.costs[-1] ** 2, 0))
        if edges := self._plan.timeline:
            self.timelines.append(sum(run.timeline for run in runs) / np.diff(edges) * edges[-1] / (2 * self._half))
        self.losses.append(int(lost.sum()))
        if self.scenario.power_budget is not None:
            self.powers.append((end.spent - start.spent) / (2 * self._half))
            self.debts.append((start.debt / len(runs), end.debt / len(runs)))
        self.lasting.add(backlogs, rises, end.ages)
        self.costly.add(backlogs, rises, end.ages)
        self.link_backlogs += backlogs / REPLICATIONS
        self.served += end.served - start.served
        if len(lost) <= _MOST_LINKS_KEPT:
            self.by_link.append(np.array([end.served - start.served, end.delay_sums - start.delay_sums], np.float64))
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
        return self.interval_of(self.costs, tail)

    def interval_of(self, costs: Any, tail: float = 0.025, share: float = 1) -> Interval:
        """Return the confidence interval of the mean of `costs`, which cover this `share` of the measured slots.

        The interval may extend below 0 only on a custom env, whose cost may be negative.
        """
        if not isinstance(self.scenario, Scenario):
            return mean_interval(costs, tail)
        return rare_interval(costs, self._cost_event / (2 * self._half * REPLICATIONS * share), tail)

    @cached_property
    def delays(self) -> Ints:
        """A histogram of the delays for each replication."""
        width = max(map(len, self.histograms))
        return np.array([np.pad(histogram, (0, width - len(histogram))) for histogram in self.histograms])

    def quantile_interval(self, q: float) -> Interval:
        """Return Woodruff's (1952) confidence interval for the `q` quantile of the delay."""
        no_later = np.cumsum(self.delays, axis=1)
        if not (shares := no_later.sum(axis=0) / max(self.delays.sum(), 1))[-1]:
            return math.nan, math.nan
        low, high = ratio_interval(no_later[:, np.searchsorted(shares, q)], no_later[:, -1])
        ends = np.searchsorted(shares, [q - (high - low) / 2, q + (high - low) / 2]).clip(1, len(shares) - 1)
        return tuple(longest_delay_in(ends).astype(float).tolist())

    def fairness_interval(self) -> Interval:
        """Return the jackknife interval of Jain's fairness index over the replications."""
        if not self.by_link or self.links != "each":
            return math.nan, math.nan
        total = np.sum(self.by_link, axis=0)
        with np.errstate(invalid="ignore"):
            whole, *others = (jain_index(sums / served) for served, sums in (total, *(total - self.by_link)))
        low, high = mean_interval((REPLICATIONS - 1) * (np.array(others) - np.mean(others)))
        return max(whole + low, 0.0), min(whole + high, 1.0)

    def loss_rate_interval(self) -> Interval:
        low, high = rare_interval(np.array(self.losses) * REPLICATIONS, self._loss_event)
        return min(low / max(self.arrived, 1), 1.0), min(high / max(self.arrived, 1), 1.0)


def jain_index(values: Floats) -> float:
    """Return Jain's fairness index of the finite values."""
    known = values[np.isfinite(values)]
    return float(known.mean() ** 2 / (known**2).mean()) if len(known) else math.nan
