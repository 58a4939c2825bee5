"""A benchmark's figures, apart from how they are shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wireless_sched_env.checks import Floats

from ...evaluation.intervals import Interval
from ...evaluation.verdict import STABLE
from .aggregates import interquartile_mean, interval_of_interquartile_mean, interval_of_mean
from .suites import MARKS

FAILED, OVER_BUDGET, TOO_LARGE = "failed", "over budget", "too large"


@dataclass(frozen=True)
class Run:
    """What a learner achieved on one task with one seed.

    `verdict` is that of `evaluate`, "over budget", or "failed" with the cause in `error`. A run whose policy did not
    settle, or overspent, has no `cost`, and scores 0, as one that failed does. On a family only the systems where that
    happens score 0. `curve` has the score at each mark, or None before any policy.
    """

    learner: str
    task: str
    seed: int
    score: float = 0.0
    cost: float | None = None
    verdict: str = FAILED
    spent: int | None = None
    told_the_laws: bool = False
    guarded: bool = False
    curve: tuple[float | None, ...] = (0.0,) * len(MARKS)
    remarks: tuple[str, ...] = ()
    error: str | None = None
    seconds: float | None = field(default=None, compare=False)  # of the learner alone
    scoring_seconds: float | None = field(default=None, compare=False)
    power: float | None = None  # under a budget, the mean spending of a slot
    split_scores: dict[str, float] = field(default_factory=dict, hash=False)  # on a family

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Run:
        tuples: dict[str, Any] = {key: tuple(data[key]) for key in ("curve", "remarks")}
        return cls(**{**data, **tuples})


@dataclass(frozen=True)
class Summary:
    """A learner over all tasks and seeds. Intervals are 95%, and NaN with one seed."""

    mean: float
    mean_interval: Interval
    interquartile_mean: float
    interquartile_mean_interval: Interval
    stable_share: float  # of its runs
    failed: int
    seeds: int
    told_the_laws: bool  # in any run
    guarded: bool
    stored: bool  # It is a reference that ships with the suite, and was not run again.


@dataclass(frozen=True, repr=False)
class Results:
    suite: str
    suite_version: int | None
    slots: int
    online: bool
    references: dict[str, float]
    optima: tuple[str, ...]
    runs: tuple[Run, ...]
    stored: tuple[str, ...]
    reused: tuple[str, ...] = field(default=(), compare=False)  # when each run that was not made again had finished

    @property
    def tasks(self) -> list[str]:
        return list(self.references)

    @cached_property
    def splits(self) -> list[str]:
        """Those that a family's task is scored on."""
        return list(dict.fromkeys(split for run in self.runs for split in run.split_scores))

    @property
    def marks(self) -> list[int]:
        """The slots at which the curves have their points."""
        return [self.slots * percent // 100 for percent in MARKS]

    def scores(self) -> dict[str, Floats]:
        """For each learner an array of seeds x tasks, as rliable takes it."""
        return {label: np.array([[run.score for run in row] for row in rows]) for label, rows in self._tables.items()}

    def curves(self) -> dict[str, Floats]:
        """For each learner an array of seeds x tasks x marks. It has NaN where nothing had been submitted yet."""
        return {
            label: np.array([[run.curve for run in row] for row in rows], np.float64)
            for label, rows in self._tables.items()
        }

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """By label, from the highest mean score to the lowest."""
        found = {}
        for label, scores in self.scores().items():
            runs = [run for run in self.runs if run.learner == label]
            found[label] = Summary(
                mean=float(scores.mean()),
                mean_interval=interval_of_mean(scores),
                interquartile_mean=interquartile_mean(scores),
                interquartile_mean_interval=interval_of_interquartile_mean(scores),
                stable_share=sum(run.verdict == STABLE for run in runs) / len(runs),
                failed=sum(run.error is not None for run in runs),
                seeds=len(scores),
                told_the_laws=any(run.told_the_laws for run in runs),
                guarded=any(run.guarded for run in runs),
                stored=label in self.stored,
            )
        return dict(sorted(found.items(), key=lambda item: -item[1].mean))

    @cached_property
    def _tables(self) -> dict[str, list[list[Run]]]:
        by_seed: dict[str, dict[int, dict[str, Run]]] = {}
        for run in self.runs:
            by_seed.setdefault(run.learner, {}).setdefault(run.seed, {})[run.task] = run
        return {label: [[row[task] for task in self.tasks] for row in rows.values()] for label, rows in by_seed.items()}
