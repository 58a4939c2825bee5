"""Scores over seeds and tasks, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (2021). An array of scores has a row for each seed and a column for each task."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wireless_sched_env.checks import Floats

from ...evaluation.intervals import Interval

_RESAMPLES = 10_000


def mean(scores: Floats) -> Floats:
    """Over the last two axes."""
    return scores.mean(axis=(-2, -1))


def interquartile_mean(scores: Floats) -> Floats:
    """The mean without the lowest and the highest quarter of all runs, each rounded down. Over the last two axes."""
    ranked = np.sort(scores.reshape(*scores.shape[:-2], -1))
    cut = ranked.shape[-1] // 4
    return ranked[..., cut : ranked.shape[-1] - cut].mean(axis=-1)


def bootstrap_interval(scores: Floats, statistic: Callable[[Floats], Floats]) -> Interval:
    """The stratified percentile bootstrap at 95%: each task's seeds are drawn anew. One seed gives no interval."""
    seeds, tasks = scores.shape
    if seeds < 2:
        return math.nan, math.nan
    rng, columns = np.random.default_rng(0), np.arange(tasks)
    batches = (rng.integers(seeds, size=(100, seeds, tasks)) for _ in range(_RESAMPLES // 100))
    low, high = np.percentile([statistic(scores[rows, columns]) for rows in batches], [2.5, 97.5])
    return float(low), float(high)
