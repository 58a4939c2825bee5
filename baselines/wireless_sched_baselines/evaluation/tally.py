"""Reading a simulator's totals at a plan's marks, and adding up replications in a fixed order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.engine import N_DELAY_BINS, State

from .plan import REPLICATIONS


class Reading(NamedTuple):
    """One run's totals since its start."""

    areas: Ints  # the sum over slots of each link's queue
    served: Ints
    delay_sums: Ints
    arrived: int
    dropped: int
    overridden: int
    oldest: int  # the age of the oldest packet that waits

    @classmethod
    def of(cls, state: State, row: int) -> Reading:
        run, ledgers = state.runs[row], state.ledgers[row]
        waiting, delay_sums = state.waiting[row, : run["n_waiting"]], ledgers["delay_sum"][:].copy()
        areas = delay_sums.copy()
        areas[waiting] += state.queues[row, waiting] * (run["slot"] - 1) - ledgers["stamps"][waiting]
        oldest = run["slot"] - state.batches["slot"][ledgers["head"][waiting]].min(initial=run["slot"])
        totals = int(run["arrived"]), int(run["dropped"]), int(run["overridden"]), int(oldest)
        return cls(areas, ledgers["served"].copy(), delay_sums, *totals)


class Tally:
    """Sums over replications. A rise is the mean backlog of the second half less that of the first."""

    def __init__(self, n_links: int, half: int) -> None:
        self._half = half
        self.backlogs: list[float] = []
        self.rises: list[float] = []
        self.link_backlogs: Floats = np.zeros(n_links)  # the mean over replications, once all are in
        self.link_rises: Floats = np.zeros(n_links)  # likewise
        self.link_squared_rises: Floats = np.zeros(n_links)  # likewise
        self.served: Ints = np.zeros(n_links, np.int64)
        self.delay_sums: Floats = np.zeros(n_links)
        self.delays: Ints = np.zeros(N_DELAY_BINS, np.int64)
        self.arrived = self.dropped = self.overridden = self.oldest = 0

    def add(self, readings: Sequence[Reading]) -> None:
        start, middle, end = readings
        backlogs = (end.areas - start.areas) / (2 * self._half)
        rises = (end.areas - 2 * middle.areas + start.areas) / self._half
        self.backlogs.append(float(backlogs.sum()))
        self.rises.append(float(rises.sum()))
        self.link_backlogs += backlogs / REPLICATIONS
        self.link_rises += rises / REPLICATIONS
        self.link_squared_rises += rises**2 / REPLICATIONS
        self.served += end.served - start.served
        self.delay_sums += end.delay_sums - start.delay_sums
        self.arrived += end.arrived - start.arrived
        self.dropped += end.dropped - start.dropped
        self.overridden += end.overridden - start.overridden
        self.oldest = max(self.oldest, end.oldest)
