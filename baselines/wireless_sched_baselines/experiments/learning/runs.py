"""One learner on one task with one seed."""

from __future__ import annotations

import math
import os
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ...evaluation.verdict import STABLE, UNSTABLE
from .meter import BudgetSpent, Meter
from .results import Run
from .scoring import Measurement, cost_paid, measure, score, seed_generators
from .suites import MARKS, Problem, Suite
from .task import Task

Learner = Callable[[Task], Any]

_SCORING_SEEDS = 2**58
_RISE, _RUNAWAY = 2, 10


def run_learner(label: str, learner: Learner, suite: Suite, problem: Problem, seed: int) -> Run:
    trial = (_OnlineTrial if suite.online else _Trial)(suite, problem, seed)
    task, start = trial.task, time.perf_counter()
    seed_generators(task.seed)
    try:
        returned = learner(task)
        if callable(returned) or hasattr(returned, "predict") or isinstance(returned, str | os.PathLike):
            task.submit(returned)
    except Exception as error:
        if not _is_budget_spent(error):
            raise
    final = trial.finish()
    return Run(
        learner=label,
        task=task.name,
        seed=seed,
        score=score(problem, final),
        cost=final.cost if math.isfinite(final.cost) else None,
        verdict=final.verdict,
        spent=task.spent,
        told_the_laws=trial.meter.told_the_laws,
        guarded=trial.meter.guarded,
        curve=tuple(trial.curve),
        remarks=final.remarks,
        seconds=round(time.perf_counter() - start - trial.scoring_seconds, 2),
        scoring_seconds=round(trial.scoring_seconds, 2),
        power=final.power,
        split_scores=final.split_scores,
    )


def _is_budget_spent(error: BaseException | None) -> bool:
    """A library may raise an error of its own from it."""
    return error is not None and (isinstance(error, BudgetSpent) or _is_budget_spent(error.__cause__))


class _Trial:
    """Keeps a run's scores where its learner does not see them."""

    def __init__(self, suite: Suite, problem: Problem, seed: int) -> None:
        # Copy i of a vector env takes its seed + i, so runs with neighbouring seeds would share most of their draws.
        entropy = np.random.SeedSequence([seed, zlib.crc32(problem.scenario.name.encode())])
        own_seed, scoring_seed = map(int, entropy.generate_state(2) >> 1)
        self._problem, self._seed = problem, _SCORING_SEEDS + scoring_seed
        self.meter = Meter(suite.slots, suite.marks[:-1], self._at_marks)
        self.task = Task(problem.scenario, self.meter, own_seed, self._seed if suite.online else None)
        self.curve: list[float | None] = []
        self.scoring_seconds = 0.0

    def finish(self) -> Measurement:
        """The marks that the learner did not reach get its final score."""
        final = self._timed(final=True)
        if final is None:
            raise ValueError(
                f"the learner submitted nothing, and spent {self.task.spent:,} of its {self.task.slots:,} slots. Call "
                "task.submit(policy) before training, as a step past the budget ends the learner there."
            )
        self.curve += [score(self._problem, final)] * (len(MARKS) - len(self.curve))
        return final

    def _at_marks(self, count: int) -> None:
        measured = self._timed(final=False)
        self.curve += [score(self._problem, measured) if measured and measured.cost else None] * count

    def _timed(self, *, final: bool) -> Measurement | None:
        start = time.perf_counter()
        with self.meter.paused():
            measured = self._measure(final)
        self.scoring_seconds += time.perf_counter() - start
        if measured:
            self.meter.told_the_laws |= measured.told_the_laws
            self.meter.guarded |= measured.guarded
        return measured

    def _measure(self, final: bool) -> Measurement | None:
        task = self.task
        if task._submitted is None:
            return None
        return measure(task, self._problem, self._seed, final=final)


class _OnlineTrial(_Trial):
    """The cost is the mean of what the learner has paid so far."""

    _paid_by_half = 0.0

    def _measure(self, final: bool) -> Measurement:
        task, simulator = self.task, self.task._lifelong
        if simulator is None or (final and simulator.slots[0] < task.slots):
            raise ValueError(
                f"the learner played {task.spent:,} of the online task's {task.slots:,} slots. "
                "Step its env until BudgetSpent is raised."
            )
        paid = cost_paid(self._problem.systems[0], simulator)  # type: ignore[arg-type]
        if not final:
            self._paid_by_half = paid  # The last mark before the end is at half of the budget.
            return Measurement(paid / task.spent, STABLE)
        # Steady growth from empty makes the second half cost three times the first.
        rising = paid - self._paid_by_half > _RISE * self._paid_by_half
        if rising and paid / task.spent > _RUNAWAY * self._problem.reference:
            return Measurement(math.inf, UNSTABLE)
        return Measurement(paid / task.spent, STABLE)
