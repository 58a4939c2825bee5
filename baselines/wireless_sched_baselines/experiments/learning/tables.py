"""The tables and the sentences of a benchmark's report, for every form of it."""

from __future__ import annotations

import math
from statistics import fmean

import numpy as np

from wireless_sched_env.checks import Floats
from wireless_sched_env.io.text import counted, figure

from ...evaluation.intervals import Interval, mean_interval
from ...reports.columns import with_margin
from ...reports.document import Document, Table
from .results import METRICS, NOT_SUPPORTED, OVER_BUDGET, Results, Run, Summary

_MOST_REMARKS = 6  # of each learner


def heading(results: Results) -> str:
    cost = "the mean cost that the learner paid, from empty queues" if results.online else "the policy's cost"
    return (
        f"{_title(results)} A score is the reference cost over {cost}, and 0 if it is not shown to be stable. "
        "IQM is the interquartile mean, and brackets hold 95% intervals."
    )


def _title(results: Results) -> str:
    version = "" if results.suite_version is None else f", version {results.suite_version}"
    tasks = counted(len(results.tasks), "task")
    if results.part_of:
        tasks = f"a part of the suite, with {len(results.tasks)} of its {results.part_of} tasks"
    return f"{results.suite}{version}: {tasks}, {results.slots:,} slots each."


def overall(results: Results) -> Table:
    rows = [
        [
            label,
            _with_interval(summary.mean, summary.mean_interval),
            _with_interval(summary.interquartile_mean, summary.interquartile_mean_interval),
            f"{summary.stable_share:.0%}",
            f"{summary.seeds}",
            _labels(results, label, summary),
        ]
        for label, summary in results.summaries.items()
    ]
    return Table(["learner", "mean", "IQM", "stable", "seeds", "labels"], rows, left=(0, 5))


def by_task(results: Results) -> Table:
    """Return the table of mean scores by task. Extra rows give each test split of a family, or the mean power used."""
    rows = []
    for task, reference in results.references.items():
        by_learner = [
            [run for run in results.runs if (run.learner, run.task) == (label, task)] for label in results.summaries
        ]
        rows.append([task, figure(reference) + ("*" if task in results.optima else " "), *map(_mean_score, by_learner)])
        for split in results.splits:
            means = [f"{fmean(run.split_scores.get(split, 0) for run in runs):.2f}" for runs in by_learner]
            rows.append([f"{task}: {split}", "", *means])
        powers = [[run.power for run in runs if run.power is not None] for runs in by_learner]
        if any(powers):
            rows.append([f"{task}: power", "", *(figure(fmean(own)) if own else "" for own in powers)])
    return Table(["task", "reference", *results.summaries], rows, "Mean score on each task.")


def _mean_score(runs: list[Run]) -> str:
    return "n/a" if all(run.verdict == NOT_SUPPORTED for run in runs) else f"{fmean(run.score for run in runs):.2f}"


def about_learners(results: Results) -> list[str]:
    """Return the report's sentences that explain "n/a", and that name the rules which `best-classical` chose."""
    found = []
    if any(run.verdict == NOT_SUPPORTED for run in results.runs):
        found.append("n/a marks a task that the learner cannot take. It counts as 0 in the learner's averages.")
    for label in results.summaries:
        if rules := {run.task: run.rule for run in results.runs if run.learner == label and run.rule}:
            found.append(f"{label} is {', '.join(f'{rule} on {task}' for task, rule in rules.items())}.")
    return found


def of_metric(results: Results, metric: str) -> Document:
    """Return a table of one metric's mean over the seeds, for each learner on each task."""
    values, rows = results.scores(metric), []
    for column, task in enumerate(results.tasks):
        rows.append([task, *(_over_seeds(values[label][:, column]) for label in results.summaries)])
    *fewer, most = sorted({len(each) for each in values.values()})
    seeds = " or ".join([*map(str, fewer), counted(most, "seed")])
    top = f"{_title(results)} Each figure is the mean {METRICS[metric]} over {seeds}, and ± is for 95% intervals."
    missing = "A figure is missing where a run failed or was not shown to be stable, or where it was not recorded."
    notes = [missing] if any(np.isnan(each).any() for each in values.values()) else []
    return Document(top, [Table(["task", *results.summaries], rows)], [*notes, *remarks(results)[1:]])


def _over_seeds(values: Floats) -> str:
    """Format a mean over seeds, or "missing" if any seed lacks a value: a mean of only stable runs is biased."""
    if missing := int(np.isnan(values).sum()):
        return "missing" if missing == len(values) else f"missing in {missing} of {len(values)}"
    return with_margin(float(values.mean()), mean_interval(values)) if len(values) > 1 else figure(values[0])


def remarks(results: Results) -> list[str]:
    found = ["A reference with * is the optimum. Any other is the best known cost, so a score may pass 1."]
    own = [label for label in results.summaries if label not in results.stored and label != results.reference_rule]
    found += [repr(results.versus(own[0], other)) for other in own[1:_MOST_REMARKS]]
    if results.reused:
        when = " to ".join(dict.fromkeys([results.reused[0], results.reused[-1]]))
        found.append(
            f"It reuses {counted(len(results.reused), 'run')} from {when}. --no-reuse (reuse=False) reuses none."
        )
    found += about_learners(results)
    if results.splits:
        found.append("A family's score is the mean over its splits, and over each one's systems.")
    if any(run.power is not None for run in results.runs):
        found.append("A policy that is more than 1% over its budget of power scores 0, and does not count as stable.")
    for label, summary in results.summaries.items():
        runs = [run for run in results.runs if run.learner == label and not summary.stored]
        for first in [run for run in runs if run.error][:1]:
            found.append(
                f"{label} FAILED in {summary.failed} of {counted(len(runs), 'run')}, which count as 0. "
                f"On {first.task} with seed {first.seed}: {first.error}"
            )
        # Sentences that differ in a figure at their start say the same.
        sentences = {remark.lstrip("0123456789,"): (run, remark) for run in runs for remark in run.remarks}
        for run, remark in list(sentences.values())[:_MOST_REMARKS]:
            found.append(f"{label}, for example on {run.task} with seed {run.seed}: {remark}")
    return found


def _with_interval(value: float, interval: Interval) -> str:
    low, high = interval
    return f"{value:.3f}" if math.isnan(low) else f"{value:.3f} ({low:.3f} to {high:.3f})"


def _labels(results: Results, label: str, summary: Summary) -> str:
    told = list(dict.fromkeys(run.task for run in results.runs if run.learner == label and run.told_the_laws))
    words = []
    if summary.failed:
        words.append(f"{summary.failed} FAILED")
    if refused := {run.task for run in results.runs if run.learner == label and run.verdict == NOT_SUPPORTED}:
        words.append(f"cannot take {counted(len(refused), 'task')}")
    if over := sum(run.learner == label and run.verdict == OVER_BUDGET for run in results.runs):
        words.append(f"{over} over budget")
    if told:
        words.append(f"knows the model on {told[0]}" if len(told) == 1 < len(results.tasks) else "knows the model")
    if summary.guarded:
        words.append("guarded")
    if summary.stored:
        words.append("stored")
    return ", ".join(words)
