"""Running a plan's replications: compiled policies on threads, and any other as one batch in Python.

Replication r is episode r of the seed, as the single env numbers them from `reset(seed=seed)`.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import THROUGHPUT_WINDOW, Model, Reading, RuleRun, Setup, Simulator, build_model

from ..rules.compiled import CompiledPolicy
from .actor import actor
from .plan import REPLICATIONS, Plan
from .tally import Tally

MAX_WAITING = 4_000_000
"""The most batches of packets that may wait in one run, beside 16 for each link. Each takes 16 bytes."""


class Overflow(Exception):
    """More packets waited in this slot than a run may hold."""

    def __init__(self, slot: int) -> None:
        self.slot = slot


@dataclass(frozen=True)
class Job:
    """A policy on a system. `report` takes the share of the work that is done."""

    policy: Any
    scenario: Scenario
    model: Model
    seed: int
    features: tuple[str, ...]
    guard_slack: float | None
    threads: int
    report: Callable[[float], None]
    scored: bool = False
    throughput_window: float = THROUGHPUT_WINDOW

    @property
    def room(self) -> int:
        return MAX_WAITING + 16 * self.model.n_links

    def run(self, plan: Plan) -> Tally:
        return _Threads(self, plan).run() if isinstance(self.policy, CompiledPolicy) else _in_python(self, plan)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Threads:
    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan = job, plan
        self._rule = job.policy.compiled(job.scenario, job.model.n_links, job.guard_slack)
        # The first is made here, which keeps compiling in the main thread, where Ctrl-C is heard.
        self._spare = [RuleRun(job.model, self._rule)]
        self._slots_done = [0] * REPLICATIONS
        self._stop = False

    def run(self) -> Tally:
        job, tally = self._job, Tally(self._job.scenario, self._plan.half)
        pending: deque[Future[Any]] = deque()
        with ThreadPoolExecutor(job.threads) as pool:
            try:
                pending.extend(pool.submit(self._replicate, index) for index in range(REPLICATIONS))
                while pending:
                    if wait([pending[0]], timeout=0.1).done:
                        readings, delays = pending.popleft().result()
                        tally.add(readings)
                        tally.delays += delays
                    job.report(sum(self._slots_done) / (REPLICATIONS * self._plan.marks[-1]))
            finally:
                self._stop = True
                pool.shutdown(cancel_futures=True)
        return tally

    def _replicate(self, index: int) -> tuple[list[Reading], Ints] | None:
        job, slot, readings = self._job, 0, list[Reading]()
        try:
            run = self._spare.pop()
        except IndexError:
            run = RuleRun(job.model, self._rule)
        run.seed(0, job.seed, index)
        run.restart([0])
        # Looking for overflow at fixed slots keeps the outcome the same for any number of threads.
        stride = max(1, job.room // 4 // (1 + len(job.model.heavy) + job.model.most_points))
        for mark in self._plan.marks:
            while slot < mark:
                if self._stop:
                    return None
                slot = self._slots_done[index] = run.advance(min(mark, slot - slot % stride + stride))
                if slot % stride == 0 and run.waiting_batches > job.room:
                    raise Overflow(slot)
            if not readings:
                run.delays[:] = 0
            readings.append(run.reading(0))
        delays = run.delays.copy()
        self._spare.append(run)
        return readings, delays


def _in_python(job: Job, plan: Plan) -> Tally:
    setup = Setup(job.features, job.guard_slack, throughput_window=job.throughput_window, scored=job.scored)
    model = build_model(job.scenario, scored=True) if job.scored else job.model
    simulator = Simulator(model, REPLICATIONS, setup, tracked=True)
    for row in range(REPLICATIONS):
        simulator.seed(row, job.seed, row)
    simulator.restart(range(REPLICATIONS))
    act, outcome, slots = actor(job.policy), simulator.observe(), simulator.slots
    readings: list[list[Reading]] = []
    for mark in plan.marks:
        while (slowest := int(slots.min())) < mark:
            # On a graph, slots take different numbers of picks. A run that is at the mark waits for the others.
            idle = slots >= mark
            for _ in range(min(256, mark - slots[~idle].max())):
                actions = act(outcome.obs, outcome.masks)
                try:
                    outcome = simulator.step(simulator.checked_actions(actions), idle)
                except ValueError as error:
                    raise ValueError(f"the policy got a batch of {REPLICATIONS} observations: {error}") from None
            if simulator.waiting_batches > 2 * job.room:
                raise Overflow(slowest)
            job.report(slowest / plan.marks[-1])
        if not readings:
            simulator.delays[:] = 0
        readings.append([simulator.reading(row) for row in range(REPLICATIONS)])
    tally = Tally(job.scenario, plan.half)
    for replication in zip(*readings, strict=True):
        tally.add(replication)
    tally.delays += simulator.delays
    return tally
