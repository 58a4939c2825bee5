"""How far a policy's cost is from another's on the same slots, with a 95% interval."""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env import Scenario

from .intervals import Interval, mean_interval
from .losses import costliest_burst
from .own_env import OwnEnv
from .result import Evaluation

UNKNOWN = math.nan, (math.nan, math.nan)
_UNSEEN = 3.7  # events that a run may just have missed


def unseen_cost(s: Scenario | OwnEnv, result: Evaluation) -> float:
    """Return the cost that rare packet losses could add without a run of this length seeing any of them."""
    return _UNSEEN * costliest_burst(s) / result.slots


def difference(s: Scenario | OwnEnv, result: Evaluation, other: Evaluation) -> tuple[float, Interval]:
    """Return the difference of two policies' costs and its 95% interval, paired by replication.

    Where losses count, the interval allows for rare ones that neither run saw. The difference is NaN if either policy
    is over its power budget.
    """
    if not (math.isfinite(result.ranked_cost) and math.isfinite(other.ranked_cost)):
        return UNKNOWN
    low, high = mean_interval(np.subtract(result.cost_replications, other.cost_replications))
    missed = 0 if result is other else unseen_cost(s, result)
    widening = math.hypot((high - low) / 2, missed) - (high - low) / 2
    return result.cost - other.cost, (low - widening, high + widening)
