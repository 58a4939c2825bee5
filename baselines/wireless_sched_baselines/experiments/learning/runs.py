"""Running one learner on one task with one seed."""

from __future__ import annotations

import math
import os
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...evaluation.generators import generators_seeded
from ...evaluation.trained import Trained, is_sb3_model
from ...evaluation.verdict import STABLE, UNSTABLE
from ...rules.compiled import CompiledPolicy
from .meter import BudgetSpent, Meter
from .results import NOT_SUPPORTED, Run
from .scoring import Measurement, cost_paid, measure, score
from .suites import MARKS, Problem, Suite
from .task import Task, UnsupportedTask

Learner = Callable[[Task], Any]

_SCORING_SEEDS = 2**58
_FEW_RESETS = 200
_RISE, _RUNAWAY = 2, 10


def run_learner(
    label: str, learner: Learner, suite: Suite, problem: Problem, seed: int, folder: str | None = None
) -> Run:
    trial = (_OnlineTrial if suite.online else _Trial)(suite, problem, seed)
    with TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        trial.task._folder = Path(folder or temporary)
        run = _run(label, learner, trial, problem, seed)
    return replace(run, folder=folder if folder and os.path.isdir(folder) else None)


def _run(label: str, learner: Learner, trial: _Trial, problem: Problem, seed: int) -> Run:
    task, start = trial.task, time.perf_counter()
    try:
        with generators_seeded(task.seed):
            returned = learner(task)
        if callable(returned) or hasattr(returned, "predict") or isinstance(returned, str | os.PathLike):
            task.submit(returned)
    except UnsupportedTask as reason:
        return Run(label, task.name, seed, verdict=NOT_SUPPORTED, spent=task.spent, remarks=(str(reason),))
    except Exception as error:
        if not _is_budget_spent(error):
            raise
    final = trial.finish()
    figures: dict[str, Any] = final.figures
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
        remarks=(*_about_training(task, trial.meter), *final.remarks),
        seconds=round(time.perf_counter() - start - trial.scoring_seconds, 2),
        scoring_seconds=round(trial.scoring_seconds, 2),
        power=final.power,
        split_scores=final.split_scores,
        task_seed=task.seed,
        rule=task._chosen_rule,
        **figures,
    )


def _about_training(task: Task, meter: Meter) -> Iterator[str]:
    """Yield warnings about experience that the budget did not count, and unfinished hyperparameter schedules."""
    model: Any = getattr(task._submitted, "policy", None) if isinstance(task._submitted, Trained) else task._submitted
    model = getattr(model, "__self__", model)
    if is_sb3_model(model) and model.num_timesteps > meter.steps:
        yield (
            f"{model.num_timesteps:,} steps trained its model, but the task's envs took only {meter.steps:,}. "
            "It learned outside the budget. Make every env with task.make_env."
        )
    elif not task.spent and not isinstance(model, str | type | CompiledPolicy):
        yield "It spent none of its slots, so whatever its policy knows came from outside the task."
    if meter.resets > max(_FEW_RESETS, task.spent // 10):
        yield f"{meter.resets:,} resets each showed it a draw of the channels that the budget does not count."
    if is_sb3_model(model) and model._total_timesteps > 2 * model.num_timesteps and _has_schedule(model):
        yield (
            "Its model was asked for far more steps than it took, so its schedules stayed near their start. "
            "Call model.learn(task.steps)."
        )


def _has_schedule(model: Any) -> bool:
    schedules = (getattr(model, name, None) for name in ("lr_schedule", "clip_range", "exploration_schedule"))
    return any(schedule(1.0) != schedule(0.0) for schedule in schedules if callable(schedule))


def _is_budget_spent(error: BaseException | None) -> bool:
    """Return whether the error is `BudgetSpent`, or a library's own error that was caused by one."""
    return error is not None and (isinstance(error, BudgetSpent) or _is_budget_spent(error.__cause__))


class _Trial:
    """Scores a learner's policy at each evaluation checkpoint, without showing the scores to the learner."""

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
        """Score the final policy. Checkpoints that the learner did not reach get that score too."""
        final = self._timed(final=True)
        if final is None:
            raise ValueError(
                f"the learner submitted nothing, and spent {self.task.spent:,} of its {self.task.slots:,} slots. Call "
                "task.submit(policy) before training, as a step past the budget ends the learner there."
            )
        self.curve += [score(self._problem, final)] * (len(MARKS) - len(self.curve))
        return final

    def _at_marks(self, count: int) -> None:
        self.curve += [0.0] * count  # These stay if scoring raises an error that the learner catches.
        measured = self._timed(final=False)
        self.curve[-count:] = [score(self._problem, measured) if measured and measured.cost else None] * count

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
    """Scores an online run by the mean cost that the learner has paid so far."""

    _paid_by_half = 0.0

    def _measure(self, final: bool) -> Measurement:
        task, simulator = self.task, self.task._lifelong
        if simulator is None or (final and (task.spent if task.own_env else simulator.slots[0]) < task.slots):
            raise ValueError(
                f"the learner played {task.spent:,} of the online task's {task.slots:,} slots. "
                "Step its env until BudgetSpent is raised."
            )
        paid = cost_paid(self._problem.systems[0], simulator)
        if not final:
            self._paid_by_half = paid  # The last checkpoint before the end is at half of the budget.
            return Measurement(paid / task.spent, STABLE)
        # Steady growth from empty makes the second half cost three times the first.
        rising = paid - self._paid_by_half > _RISE * self._paid_by_half
        if rising and paid / task.spent > _RUNAWAY * self._problem.reference:
            return Measurement(math.inf, UNSTABLE)
        return Measurement(paid / task.spent, STABLE)
