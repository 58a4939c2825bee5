"""A benchmark's learning curves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, NullFormatter

from wireless_sched_env.io.pictures import Picture, colour, plain, told_apart

from .aggregates import interval_of_mean
from .results import Results

_COLUMNS = 4


def curve_figure(results: Results) -> Picture:
    """Plot the mean score over all tasks and seeds against the slots used, with its 95% band."""
    picture = Picture(7.5, 4.2 + 0.25 * math.ceil(len(results.summaries) / 3))
    axes, colours = picture.subplots(), {label: colour(place) for place, label in enumerate(results.summaries)}
    draw_curves(axes, results, f"{results.suite}: mean over tasks and seeds, with 95% intervals", colours)
    picture.legend(axes.lines, told_apart(list(results.summaries)), loc="outside lower center", ncols=3, frameon=False)
    return picture


def draw_curves(axes: Any, results: Results, title: str, colours: Mapping[str, Any]) -> None:
    curves = results.curves()
    for label in results.summaries:
        axes.plot(results.marks, curves[label].mean(axis=(0, 1)), color=colours[label], **_style(results, label))
        low, high = np.array([interval_of_mean(scores) for scores in np.moveaxis(curves[label], 2, 0)]).T
        axes.fill_between(results.marks, low, high, color=colours[label], alpha=0.2, linewidth=0)
    _finish(axes, results, title)
    axes.set(xlabel="slots used", ylabel=_score_name(results))


def task_figure(results: Results) -> Picture:
    columns = min(_COLUMNS, len(results.tasks))
    rows = math.ceil(len(results.tasks) / columns)
    picture = Picture(max(2.5 * columns, 7.5), 2.2 * rows + 1.2)
    panels, curves = picture.subplots(rows, columns, sharey=True, squeeze=False).ravel(), results.curves()
    for column in range(len(results.tasks)):
        for place, label in enumerate(results.summaries):
            scores = curves[label][:, column].mean(axis=0)
            panels[column].plot(results.marks, scores, color=colour(place), **_style(results, label))
    for axes, task in zip(panels, results.tasks, strict=False):
        _finish(axes, results, task)
    for axes in panels[len(results.tasks) :]:
        axes.remove()
    picture.supylabel(_score_name(results), fontsize="medium")
    labels = told_apart(list(results.summaries))
    picture.legend(panels[0].lines, labels, loc="outside lower center", ncols=3, frameon=False)
    return picture


def _style(results: Results, label: str) -> dict[str, Any]:
    return {"marker": "o", "markersize": 3, "linestyle": "--" if label in results.stored else "-"}


def _score_name(results: Results) -> str:
    return "score of the cost paid so far" if results.online else "score"


def _finish(axes: Any, results: Results, title: str) -> None:
    axes.set(xscale="log", title=plain(title, 70), xlim=(results.marks[0] / 1.2, results.slots * 1.2))
    axes.set_ylim(0, max(1.05, axes.dataLim.y1 * 1.05, axes.get_ylim()[1]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.92")
