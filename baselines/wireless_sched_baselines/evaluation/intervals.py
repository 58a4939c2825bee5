"""Student's intervals over independent replications."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

Interval = tuple[float, float]


def t_quantile(samples: int, tail: float) -> float:
    """How many standard errors leave `tail` on one side."""
    from scipy.special import stdtrit

    return float(-stdtrit(samples - 1, tail))


def mean_interval(samples: ArrayLike, tail: float = 0.025) -> Interval:
    """The interval of the mean, by default at 95%."""
    values = np.asarray(samples, dtype=np.float64)
    margin = t_quantile(len(values), tail) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


def ratio_interval(samples: ArrayLike, references: ArrayLike) -> Interval:
    """The 95% interval of one mean over another, by the delta method. Sample i and reference i share their noise."""
    values, bases = np.asarray(samples, np.float64), np.asarray(references, np.float64)
    ratio, base = float(values.mean() / bases.mean()), float(bases.mean())
    low, high = mean_interval(values - ratio * bases)
    return ratio + low / base, ratio + high / base


def share_interval(count: int, total: int) -> Interval:
    """Clopper and Pearson's 95% interval of a share."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)
