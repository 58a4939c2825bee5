"""Averages of scores over seeds and tasks, with intervals that hold with few seeds.

An array of scores has a row for each seed and a column for each task. The seeds are independent, so each interval is
Student's, over one figure for each seed. A percentile bootstrap would be too narrow with so few.
"""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env.checks import Floats

from ...evaluation.intervals import Interval, t_quantile


def interquartile_mean(scores: Floats) -> float:
    """Return the mean without the lowest and the highest quarter of all runs. A quarter is rounded down."""
    return float(_middle_half(scores).mean())


def interval_of_mean(scores: Floats) -> Interval:
    """Return the 95% interval of the mean over all runs. One seed gives no interval."""
    return _around(float(scores.mean()), scores.mean(axis=1))


def interval_of_interquartile_mean(scores: Floats) -> Interval:
    """Return the 95% interval of the interquartile mean. One seed gives no interval.

    The usual standard error comes from the winsorised scores (Tukey and McLaughlin, 1963). It is too small where few
    runs are left in the middle half, so the spread of the seeds' own interquartile means serves if that is larger.
    """
    middle = _middle_half(scores)
    winsorised = scores.clip(middle[0], middle[-1]).mean(axis=1) * scores.size / len(middle)
    of_each_seed = np.array([interquartile_mean(row) for row in scores])
    return _around(float(middle.mean()), max(winsorised, of_each_seed, key=np.std))


def interval_of_difference(first: Floats, second: Floats) -> Interval:
    """Return Welch's 95% interval of the difference of two means. The numbers of seeds and the variances may differ.

    It has the degrees of freedom of the learner with fewer seeds (Hsu, 1938), because Welch's own estimate of them
    covers too little with three.
    """
    seeds = min(len(first), len(second))
    if seeds < 2:
        return math.nan, math.nan
    variance = sum(float(scores.mean(axis=1).var(ddof=1)) / len(scores) for scores in (first, second))
    difference, margin = float(first.mean() - second.mean()), t_quantile(seeds, 0.025) * math.sqrt(variance)
    return difference - margin, difference + margin


def probability_of_improvement(first: Floats, second: Floats) -> float:
    """Return the mean over tasks of the Mann-Whitney statistic, as Agarwal et al. (2021) define it."""
    return float((np.sign(first[:, None] - second[None]).mean() + 1) / 2)


def _middle_half(scores: Floats) -> Floats:
    cut = scores.size // 4
    return np.sort(scores, axis=None)[cut : scores.size - cut]


def _around(estimate: float, of_each_seed: Floats) -> Interval:
    """Return Student's interval around an estimate, clipped at 0 because no score is negative."""
    seeds = len(of_each_seed)
    if seeds < 2:
        return math.nan, math.nan
    margin = t_quantile(seeds, 0.025) * float(of_each_seed.std(ddof=1)) / math.sqrt(seeds)
    return max(estimate - margin, 0.0), estimate + margin
