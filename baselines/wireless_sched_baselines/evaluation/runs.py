"""Running a plan's replications: compiled policies on threads, and any other as one batch in Python.

Run i is episode i of the seed, as the single env numbers them from `reset(seed=seed)`.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import (
    Model,
    Reading,
    RuleRun,
)

from ..rules.compiled import CompiledPolicy
from .actor import Actor, actor
from .fit import Fitted
from .perceptron import Unfaithful
from .plan import REPLICATIONS, Plan
from .tally import Tally
from .wrapped_envs import WrappedEnvs

MAX_WAITING = 4_000_000
"""The most batches of packets that may wait in one run, beside 16 for each link. Each takes 16 bytes."""

_BLOCK = 256
"""The steps of a Python policy between two looks at its progress, its memory and its picks."""


class Overflow(Exception):
    """More packets waited in this slot than a run may hold."""

    def __init__(self, slot: int) -> None:
        self.slot = slot


@dataclass(frozen=True)
class Job:
    """A policy on a system. `report` takes the share of the work that is done."""

    fit: Fitted
    model: Model
    seed: int
    guard_slack: float | None
    threads: int
    report: Callable[[float], None]

    @property
    def room(self) -> int:
        return MAX_WAITING + 16 * self.model.n_links

    def run(self, plan: Plan) -> tuple[Tally, float]:
        """The runs' totals, and the share of a Python policy's picks that were useless where others were not."""
        if isinstance(self.fit.policy, CompiledPolicy):
            return _Threads(self, plan).run(), 0.0
        try:
            return _in_python(self, plan, copied=True)
        except Unfaithful:
            return _in_python(self, plan, copied=False)

    def check_room(self, waiting_batches: int, plan: Plan, slot: int) -> None:
        """For runs that are all under way at once."""
        runs = plan.batch or plan.runs
        if waiting_batches > min(2 * self.room + 16 * runs * self.model.n_links, runs * plan.runaway):
            raise Overflow(slot)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Threads:
    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan = job, plan
        self._rule = job.fit.policy.compiled(job.fit.scenario, job.model.n_links, job.guard_slack)
        # The first is made here, which keeps compiling in the main thread, where Ctrl-C is heard.
        self._spare = [RuleRun(job.model, self._rule)]
        self._slots_done = [0] * plan.runs
        self._stop = False

    def run(self) -> Tally:
        job, tally = self._job, Tally(self._job.fit.scenario, self._plan)
        pending: deque[Future[Any]] = deque()
        with ThreadPoolExecutor(job.threads) as pool:
            try:
                pending.extend(pool.submit(self._replicate, index) for index in range(REPLICATIONS))
                while pending:
                    if wait([pending[0]], timeout=0.1).done:
                        runs, delays = pending.popleft().result()
                        tally.add(runs)
                        tally.delays += delays
                    job.report(sum(self._slots_done) / (self._plan.runs * self._plan.marks[-1]))
            finally:
                self._stop = True
                pool.shutdown(cancel_futures=True)
        return tally

    def _replicate(self, replication: int) -> tuple[list[list[Reading]], Ints]:
        try:
            run = self._spare.pop()
        except IndexError:
            run = RuleRun(self._job.model, self._rule)
        runs, delays = [], np.zeros_like(run.delays)
        for index in range(replication, self._plan.runs, REPLICATIONS):
            runs.append(self._readings(run, index))
            delays += run.delays
        self._spare.append(run)
        return runs, delays

    def _readings(self, run: RuleRun, index: int) -> list[Reading]:
        job, slot, readings = self._job, 0, list[Reading]()
        run.seed(0, job.seed, index)
        run.restart([0])
        # Looking for overflow at fixed slots keeps the outcome the same for any number of threads.
        stride = max(1, job.room // 4 // (1 + len(job.model.heavy) + job.model.most_points))
        for mark in self._plan.marks:
            while slot < mark:
                if self._stop:
                    raise CancelledError
                slot = self._slots_done[index] = run.advance(min(mark, slot - slot % stride + stride))
                if slot % stride == 0 and run.waiting_batches > job.room:
                    raise Overflow(slot)
            if not readings:
                run.delays[:] = 0
            readings.append(run.reading(0))
        return readings


class _Batch(NamedTuple):
    """What some runs showed."""

    readings: list[list[Reading]]  # of each run, at each mark
    delays: Ints
    wasted: float


def _in_python(job: Job, plan: Plan, *, copied: bool) -> tuple[Tally, float]:
    """Each batch of runs gets a new actor, which remembers nothing of the one before."""
    run_batch, rows = _in_one_simulator if job.fit.setup.wrapper is None else _in_wrapped_envs, plan.batch or plan.runs
    tally, readings, wasted = Tally(job.fit.scenario, plan), [], []
    for first in range(0, plan.runs, rows):
        part = replace(job, report=partial(_report_part, job, first / plan.runs, rows / plan.runs))
        batch = run_batch(part, plan, actor(job.fit, rows if copied else 0), range(first, first + rows))
        readings += batch.readings
        wasted.append(batch.wasted)
        tally.delays += batch.delays
    for replication in range(REPLICATIONS):
        tally.add(readings[replication::REPLICATIONS])
    return tally, float(np.mean(wasted))


def _report_part(job: Job, start: float, share: float, done: float) -> None:
    job.report(start + share * done)


def _in_one_simulator(job: Job, plan: Plan, act: Actor, runs: range) -> _Batch:
    s, setup, rows = job.fit.scenario, job.fit.setup, range(len(runs))
    settings = replace(setup, guard_slack=job.guard_slack).settings(s)
    simulator = settings.simulator(len(runs), tracked=True)
    for row, run in enumerate(runs):
        simulator.seed(row, job.seed, run)
    simulator.restart(rows)
    if by_link := settings.link_observations(len(runs)):
        by_link.enter(rows, [s] * len(runs))
    obs, masks, slots = simulator.observe(), simulator.view.masks, simulator.slots
    readings: list[list[Reading]] = [[] for _ in rows]
    wasted: list[float] = []
    for mark in plan.marks:
        while (slowest := int(slots.min())) < mark:
            # On a graph, slots take different numbers of picks. A run that is at the mark waits for the others.
            idle = slots >= mark
            waiting = idle if idle.any() else None
            for step in range(min(_BLOCK, mark - slots[~idle].max())):
                actions = act(by_link(obs) if by_link else obs, masks)
                allowed = None if step or setup.scored else masks.copy()
                try:
                    simulator.take(actions)
                    obs = simulator.step(waiting)
                except ValueError as error:
                    raise ValueError(f"the policy got a batch of {len(runs)} observations: {error}") from None
                if allowed is not None:
                    wasted.append(1 - allowed[rows, actions].mean())
            job.check_room(simulator.waiting_batches, plan, slowest)
            job.report(slowest / plan.marks[-1])
        if not readings[0]:
            simulator.delays[:] = 0
        for row in rows:
            readings[row].append(simulator.reading(row))
    return _Batch(readings, simulator.delays, float(np.mean(wasted or [0])))


def _in_wrapped_envs(job: Job, plan: Plan, act: Actor, runs: range) -> _Batch:
    s, setup = job.fit.scenario, replace(job.fit.setup, guard_slack=job.guard_slack)
    envs, end = WrappedEnvs(s, setup, job.seed, runs, plan.marks), plan.marks[-1]
    while (slowest := min(core.slot for core in envs.cores)) < end:
        for _ in range(min(_BLOCK, end - slowest)):
            envs.step(act(*envs.observe()))
        job.check_room(sum(core.waiting_batches for core in envs.cores), plan, slowest)
        job.report(slowest / end)
    delays = np.sum([core.delays for core in envs.cores], axis=0)
    wasted = sum(core.wasted for core in envs.cores) / sum(core.steps for core in envs.cores)
    return _Batch([core.readings for core in envs.cores], delays, wasted)
