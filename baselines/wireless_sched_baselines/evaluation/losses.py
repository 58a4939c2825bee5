"""Intervals for figures that count lost packets, which may be so rare that a run sees few or none."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats

from .intervals import Interval, mean_interval
from .pace import memory


def can_lose(s: Scenario) -> bool:
    return s.buffer is not None or s.deadline is not None


def loss_bursts(s: Scenario) -> Floats:
    """Estimate how many packets each link loses in one burst: a batch, or the arrivals during a bad channel state."""
    batches = s.arrivals.second_moments / np.maximum(s.arrival_rates, 1e-300)
    losing = (s.link_deadlines > 0) | (s.buffer is not None)
    return np.maximum(batches, s.arrival_rates * memory(s)) * losing


def costliest_burst(s: Any) -> float:
    """Return the largest cost of one burst of losses. It is 0 without deadlines, and for a custom env."""
    if not isinstance(s, Scenario):
        return 0.0
    return float((loss_bursts(s) * s.link_weights * (s.link_deadlines > 0)).max())


def rare_interval(samples: ArrayLike, event: float, tail: float = 0.025) -> Interval:
    """Return a confidence interval for the mean of samples that count rare events.

    `event` is the amount by which one more event would raise the mean. If it is 0, the result is Student's interval.
    Otherwise the limits are quantiles of gamma distributions that match the mean and the width of Student's interval,
    with one event added for the upper limit. This is exact for a Poisson count, so if no event was seen, the upper 95%
    limit is 3.7 events. With many events the result tends to Student's interval.
    """
    from scipy.special import gammaincinv, ndtri

    low, high = mean_interval(samples, tail)
    if not event:
        return max(low, 0.0), high
    mean, variance = (low + high) / 2, ((high - low) / (2 * ndtri(tail))) ** 2

    def quantile(mean: float, variance: float, share: float) -> float:
        return float(gammaincinv(mean**2 / variance, share) * variance / mean) if mean and variance else mean

    return quantile(mean, variance, tail), quantile(mean + event, variance + event**2, 1 - tail)
