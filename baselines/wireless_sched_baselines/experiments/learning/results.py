"""A benchmark's results and statistics, without their presentation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wireless_sched_env import checks
from wireless_sched_env.checks import Floats
from wireless_sched_env.io.text import printable

from ...evaluation.intervals import Interval
from ...evaluation.verdict import STABLE
from .aggregates import (
    interquartile_mean,
    interval_of_difference,
    interval_of_interquartile_mean,
    interval_of_mean,
    probability_of_improvement,
)
from .suites import MARKS

FAILED, OVER_BUDGET, TOO_LARGE, NOT_SUPPORTED = "failed", "over budget", "too large", "not supported"
METRICS = {
    "score": "score",
    "cost": "cost",
    "delay": "delay in slots",
    "p99": "99th percentile of the delay in slots",
    "fairness": "Jain's index of the links' mean delays",
}


@dataclass(frozen=True)
class Run:
    """What a learner achieved on one task with one seed.

    `verdict` is that of `evaluate`, "over budget", "not supported" with the reason in `remarks`, or "failed" with the
    cause in `error`. A run whose policy was not shown to be stable and within its budget has no `cost` and scores 0.
    On a family, only the systems where that happens score 0. `curve` has the score at each evaluation checkpoint, or
    None before a policy was submitted.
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
    delay: float | None = None  # These three are None where there is no cost, online, on a family and in older results.
    p99: float | None = None
    fairness: float | None = None
    task_seed: int | None = None  # what the learner had as `task.seed`
    folder: str | None = field(default=None, compare=False)  # its `task.folder`, if it used one under `out`
    rule: str | None = None  # the rule that `best-classical` chose

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Run:
        tuples: dict[str, Any] = {key: tuple(data[key]) for key in ("curve", "remarks")}
        return cls(**{**data, **tuples})


@dataclass(frozen=True)
class Summary:
    """A learner's aggregate scores over all tasks and seeds. Intervals are 95%, and NaN with one seed."""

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
class Versus:
    """One learner against another.

    Attributes:
        difference: The first one's mean score less the second's.
        interval: Its 95% interval over the seeds. It is NaN if either has one seed.
        probability_of_improvement: The chance that a run of the first beats one of the second, on a task drawn at
            random. A tie counts as half.
    """

    first: str
    second: str
    difference: float
    interval: Interval
    probability_of_improvement: float

    def __repr__(self) -> str:
        low, high = self.interval
        interval = (
            "with no interval from one seed" if np.isnan(low) else f"with a 95% interval of {low:+.3f} to {high:+.3f}"
        )
        return (
            f"The mean score of {printable(self.first)} minus that of {printable(self.second)} is "
            f"{self.difference:+.3f}, {interval}. "
            f"Its probability of improvement is {self.probability_of_improvement:.0%}."
        )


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
    part_of: int | None = None  # how many tasks the whole suite has, if these are only some
    reference_rule: str | None = None  # the label of the rule that `benchmark` added, if it added one

    @property
    def tasks(self) -> list[str]:
        return list(self.references)

    @cached_property
    def splits(self) -> list[str]:
        """The names of the splits, such as "test", on which a family's task is scored."""
        return list(dict.fromkeys(split for run in self.runs for split in run.split_scores))

    @property
    def marks(self) -> list[int]:
        """The evaluation checkpoints: the numbers of slots at which the learning curves have their points."""
        return [self.slots * percent // 100 for percent in MARKS]

    def scores(self, metric: str = "score") -> dict[str, Floats]:
        """Return for each learner an array of seeds x tasks, as rliable takes it.

        `metric` is "score", "cost", "delay", "p99" or "fairness". A run that does not have that figure gives NaN.
        """
        metric = checks.choice("metric", metric, METRICS)
        return {
            label: np.array([[getattr(run, metric) for run in row] for row in rows], np.float64)
            for label, rows in self._tables.items()
        }

    def versus(self, a: str, b: str) -> Versus:
        """Return how far learner `a` is ahead of `b` in the mean score. Either may be a stored learner."""
        scores = self.scores()
        first, second = (
            scores[checks.choice("learner", label, scores) if label not in scores else label] for label in (a, b)
        )
        return Versus(
            a,
            b,
            float(first.mean() - second.mean()),
            interval_of_difference(first, second),
            probability_of_improvement(first, second),
        )

    def curves(self) -> dict[str, Floats]:
        """Return for each learner an array of seeds x tasks x checkpoints, with NaN where nothing was submitted yet."""
        return {
            label: np.array([[run.curve for run in row] for row in rows], np.float64)
            for label, rows in self._tables.items()
        }

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """A dict from each learner's name to its `Summary`, from the highest mean score to the lowest."""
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
