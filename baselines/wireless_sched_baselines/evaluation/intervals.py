"""Student's intervals over independent replications."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

Interval = tuple[float, float]


def t_quantile(samples: int, tail: float) -> float:
    """Return the quantile of Student's t for this many samples that has probability `tail` above it."""
    from scipy.special import stdtrit

    return float(-stdtrit(samples - 1, tail))


def mean_interval(samples: ArrayLike, tail: float = 0.025) -> Interval:
    """Return Student's confidence interval of the mean, by default at 95%."""
    values = np.asarray(samples, dtype=np.float64)
    margin = t_quantile(len(values), tail) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


def ratio_interval(samples: ArrayLike, references: ArrayLike) -> Interval:
    """Return the 95% interval of a ratio of two means, by the delta method. The samples and references are paired."""
    values, bases = np.asarray(samples, np.float64), np.asarray(references, np.float64)
    ratio, base = float(values.mean() / bases.mean()), float(bases.mean())
    low, high = mean_interval(values - ratio * bases)
    return ratio + low / base, ratio + high / base


def share_interval(count: int, total: int) -> Interval:
    """Return the 95% Clopper-Pearson interval of a proportion."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)
