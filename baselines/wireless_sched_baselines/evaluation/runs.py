"""The runners, which give a `Log` of each run: for compiled rules, for Python policies, and for Gymnasium envs.

Run i is episode i of the seed, as the single env numbers them from `reset(seed=seed)`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import N_DELAY_BINS, RuleRun

from ..rules.compiled import CompiledPolicy
from .actor import Actor
from .env_batch import EnvBatch, MeasuredEnv
from .fit import Fitted
from .generators import generators_seeded
from .log import Log, cost_of
from .own_env import Gauge
from .perceptron import Unfaithful
from .plan import REPLICATIONS, Plan
from .tally import Tally

MAX_WAITING = 4_000_000
"""The most batches of packets that may wait in one run, beside 16 for each link. Each takes 16 bytes."""

_BLOCK = 256
"""The steps of a Python policy between two looks at its progress, its memory and its picks."""


class Overflow(Exception):
    """Raised when more packets are queued than a run may hold in memory. Its argument is the slot."""

    def __init__(self, slot: int) -> None:
        self.slot = slot


@dataclass(frozen=True)
class Job:
    """A policy to run on a system. `report` is called with the fraction of the work that is done."""

    fit: Fitted
    model: Any  # the engine's Model of a scenario
    seed: int
    guard_slack: float | None
    threads: int
    report: Callable[[float], None]

    @property
    def room(self) -> int:
        return MAX_WAITING + 16 * self.model.n_links

    def run(self, plan: Plan) -> Tally:
        if isinstance(self.fit.policy, CompiledPolicy) and not self.fit.on_own_env:
            return _Threads(self, plan).run()
        try:
            return _in_python(self, plan, copied=True)
        except Unfaithful:
            return _in_python(self, plan, copied=False)

    def check_room(self, waiting_batches: int, plan: Plan, slot: int) -> None:
        """Raise `Overflow` if the runs that are in progress together hold too many queued packets."""
        runs = plan.batch or plan.runs
        if waiting_batches and waiting_batches > min(
            2 * self.room + 16 * runs * self.model.n_links, runs * plan.runaway
        ):
            raise Overflow(slot)


def usable_cores() -> int:
    """Return the number of cores that this process may use, within any CPU quota of its container."""
    from loky import cpu_count

    return int(cpu_count())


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
                        tally.add(*pending.popleft().result())
                    job.report(sum(self._slots_done) / (self._plan.runs * self._plan.marks[-1]))
            finally:
                self._stop = True
                pool.shutdown(cancel_futures=True)
        return tally

    def _replicate(self, replication: int) -> tuple[list[Log], Ints]:
        try:
            run = self._spare.pop()
        except IndexError:
            run = RuleRun(self._job.model, self._rule)
        runs, delays = [], np.zeros_like(run.delays)
        for index in range(replication, self._plan.runs, REPLICATIONS):
            runs.append(self._log(run, index))
            delays += run.delays
        self._spare.append(run)
        return runs, delays

    def _log(self, run: RuleRun, index: int) -> Log:
        job, slot, log = self._job, 0, Log(self._plan)
        run.seed(0, job.seed, index)
        run.restart([0])
        # Looking for overflow at fixed slots keeps the outcome the same for any number of threads.
        stride = max(1, job.room // 4 // (1 + len(job.model.heavy) + job.model.most_points))
        while (mark := log.next_stop) is not None:
            while slot < mark:
                if self._stop:
                    raise CancelledError
                slot = self._slots_done[index] = run.advance(min(mark, slot - slot % stride + stride))
                if slot % stride == 0 and run.waiting_batches > job.room:
                    raise Overflow(slot)
            reading = run.reading(0)
            log.take(cost_of(job.fit.scenario, reading), reading, run.delays)
        return log


class _Batch(NamedTuple):
    """The measurements from one batch of runs."""

    logs: list[Log]
    delays: Ints  # a histogram for each replication
    wasted: float  # the share of the picks that were useless where others were not
    probes_ran_away: bool = False


def _in_python(job: Job, plan: Plan, *, copied: bool) -> Tally:
    """Evaluate a Python policy. Each batch of runs gets a new actor, so no state carries over between batches."""
    setup, logs, wasted = job.fit.setup, list[Log](), 0.0
    delays = np.zeros((REPLICATIONS, min(N_DELAY_BINS, plan.marks[-1] + 1)), np.int64)
    in_envs = setup.wrapped or job.fit.on_own_env
    rows = setup.vec_wrappers.num_envs if setup.vec_wrappers else plan.batch or plan.runs
    new_actor = partial(Actor, job.fit, (rows + len(plan.probes)) * copied)
    first_actor = new_actor()
    with generators_seeded(job.seed):
        for first in range(0, plan.runs, rows):
            part = replace(job, report=partial(_report_part, job, first / plan.runs, rows / plan.runs))
            act, runs = new_actor() if first else first_actor, range(first, first + rows)
            batch = (_in_envs if in_envs else _in_one_simulator)(part, plan, act, runs)
            logs += batch.logs
            delays += batch.delays[:REPLICATIONS, : delays.shape[1]]
            wasted += batch.wasted * len(batch.logs) / plan.runs
    tally = Tally(job.fit.scenario, plan, logs[0])
    tally.wasted, tally.probes_ran_away = wasted, batch.probes_ran_away
    if (rows < plan.runs or plan.replayed) and not isinstance(job.fit.policy, CompiledPolicy):
        with generators_seeded(job.seed):
            tally.policy_changed = not first_actor.repeats_itself()
    for replication in range(REPLICATIONS):
        tally.add(logs[replication::REPLICATIONS], delays[replication])
    return tally


def _report_part(job: Job, start: float, share: float, done: float) -> None:
    job.report(min(start + share * done, 1))


def _in_one_simulator(job: Job, plan: Plan, act: Actor, runs: range) -> _Batch:
    s, setup, counted = job.fit.scenario, job.fit.setup, len(runs)
    histograms = (*(run % REPLICATIONS for run in runs), *[REPLICATIONS] * len(plan.probes))
    runs, rows = range(runs.start, runs.stop + len(plan.probes)), np.arange(len(histograms))
    settings = replace(setup, guard_slack=job.guard_slack).settings(s)
    simulator = settings.simulator(len(runs), tracked=True, histograms=histograms)
    for row, run in enumerate(runs):
        simulator.seed(row, job.seed, run)
    simulator.restart(rows, np.array([[0] * s.n_links] * counted + list(plan.probes)) if plan.probes else None)
    if by_link := settings.link_observations(len(runs)):
        by_link.enter(rows, [s] * len(runs))
    obs, masks, slots = simulator.observe(), simulator.view.masks, simulator.slots
    logs, wasted = [Log(plan) for _ in rows], list[float]()
    while (mark := logs[0].next_stop) is not None:
        while (slowest := int(slots.min())) < mark:
            # On a graph, slots take different numbers of picks. A run that is at the checkpoint waits for the others.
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
        for row, log in enumerate(logs):
            reading = simulator.reading(row)
            log.take(cost_of(s, reading), reading, None if row or not mark else simulator.delays)
    ends = [(log.readings[-1].areas - log.readings[-2].areas).sum() / plan.half for log in logs[counted:]]
    ran_away = any(backlog > 2 * sum(queues) for backlog, queues in zip(ends, plan.probes, strict=True))
    return _Batch(logs[:counted], simulator.delays.reshape(-1, N_DELAY_BINS), float(np.mean(wasted or [0])), ran_away)


def _in_envs(job: Job, plan: Plan, act: Actor, runs: range) -> _Batch:
    setup, end = replace(job.fit.setup, guard_slack=job.guard_slack), plan.marks[-1]
    s = job.fit.scenario
    make = partial(Gauge, s) if job.fit.on_own_env else partial(MeasuredEnv, s, setup)
    measured: list[Any] = [make(plan, job.seed, run) for run in runs]
    envs: Any = EnvBatch(measured, setup.wrapper)
    envs = setup.vec_wrappers(envs) if setup.vec_wrappers else envs
    obs, starts, masks = envs.reset(), np.ones(len(runs), np.bool_), np.ones((len(runs), 0), np.bool_)
    while (slowest := min(run.slot for run in measured)) < end:
        for _ in range(min(_BLOCK, end - slowest)):
            if act.takes_masks:
                masks = np.array(envs.env_method("action_masks"), np.bool_)
            obs, _, starts, _ = envs.step(act(obs, masks, starts))
        job.check_room(sum(run.waiting_batches for run in measured), plan, slowest)
        job.report(slowest / end)
    for run in measured:
        run.close()
    kept = measured[: plan.runs - runs[0]]  # SB3's wrappers may need more envs than there are runs left.
    wasted = sum(run.wasted for run in kept) / sum(run.steps for run in kept)
    delays = np.zeros((REPLICATIONS, N_DELAY_BINS), np.int64)
    for index, run in enumerate(kept, runs.start):
        delays[index % REPLICATIONS] += run.delays
    return _Batch([run.log for run in kept], delays, wasted)
