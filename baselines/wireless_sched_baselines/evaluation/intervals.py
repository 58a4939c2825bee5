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
