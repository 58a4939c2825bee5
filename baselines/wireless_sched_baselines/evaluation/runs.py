"""Running a plan's replications: compiled policies on threads, and any other as one batch in Python.

Replication r is episode r of the seed, as the single env numbers them from `reset(seed=seed)`.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import NEEDS_ROOM, Model, Simulator, make_view, scheduling

from ..rules.compiled import CompiledPolicy, bad_score
from .actor import actor
from .plan import REPLICATIONS, Plan
from .tally import Reading, Tally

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
        self._own = threading.local()
        self._how = job.policy.scheduler(job.scenario, job.model.n_links, job.guard_slack)
        # Compiling here keeps it in the main thread, where Ctrl-C is heard.
        arguments = self._how, job.model, self._simulator().state, 0
        self._kernel = scheduling.bound_to_rule(scheduling.run, job.policy.rule(), *arguments)
        self._slots_done = [0] * REPLICATIONS
        self._stop = False

    def run(self) -> Tally:
        job, tally = self._job, Tally(self._job.model.n_links, self._plan.half)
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

    def _simulator(self) -> Simulator:
        return Simulator(self._job.model, 1, make_view(self._job.policy.features), tracked=True)

    def _replicate(self, index: int) -> tuple[list[Reading], Ints] | None:
        job, own = self._job, self._own
        if not hasattr(own, "simulator"):
            own.simulator = self._simulator()
            own.how = scheduling.Scheduler._make(np.copy(x) if isinstance(x, np.ndarray) else x for x in self._how)
        simulator, slot = own.simulator, 0
        readings: list[Reading] = []
        simulator.seed(0, job.seed, index)
        simulator.restart([0])
        # Looking for overflow at fixed slots keeps the outcome the same for any number of threads.
        stride = max(1, job.room // 4 // (1 + len(job.model.heavy) + job.model.most_points))
        for mark in self._plan.marks:
            while slot < mark:
                if self._stop:
                    return None
                status = self._kernel(own.how, job.model, simulator.state, min(mark, slot - slot % stride + stride))
                slot = self._slots_done[index] = int(simulator.state.runs["slot"][0])
                if status == scheduling.BAD_SCORE:
                    raise bad_score(job.policy.name)
                if slot % stride == 0 and simulator.state.pool["in_use"][0] > job.room:
                    raise Overflow(slot)
                if status == NEEDS_ROOM:
                    simulator.grow()
            if not readings:
                simulator.state.delays[:] = 0
            readings.append(Reading.of(simulator.state, 0))
        return readings, simulator.state.delays.copy()


def _in_python(job: Job, plan: Plan) -> Tally:
    simulator = Simulator(job.model, REPLICATIONS, make_view(job.features, job.guard_slack), tracked=True)
    for row in range(REPLICATIONS):
        simulator.seed(row, job.seed, row)
    simulator.restart(range(REPLICATIONS))
    act, outcome, slot = actor(job.policy), simulator.observe(), 0
    readings: list[list[Reading]] = []
    for mark in plan.marks:
        while slot < mark:
            actions = act(outcome.obs, outcome.masks)
            try:
                outcome = simulator.step(simulator.checked_actions(actions))
            except ValueError as error:
                raise ValueError(f"the policy got a batch of {REPLICATIONS} observations: {error}") from None
            slot += 1
            if len(simulator.state.batches) > 4 * job.room:
                raise Overflow(slot)
            if slot % 256 == 0:
                job.report(slot / plan.marks[-1])
        if not readings:
            simulator.state.delays[:] = 0
        readings.append([Reading.of(simulator.state, row) for row in range(REPLICATIONS)])
    tally = Tally(job.model.n_links, plan.half)
    for replication in zip(*readings, strict=True):
        tally.add(replication)
    tally.delays += simulator.state.delays
    return tally
