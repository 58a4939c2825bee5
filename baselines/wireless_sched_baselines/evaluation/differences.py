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
    """What rare losses may add to the cost though a run of this length sees none."""
    return _UNSEEN * costliest_burst(s) / result.slots


def difference(s: Scenario | OwnEnv, result: Evaluation, other: Evaluation) -> tuple[float, Interval]:
    """Paired by replication. Where losses count, it allows for rare ones that neither run happened to see.

    There is none if either policy is over its budget.
    """
    if not (math.isfinite(result.ranked_cost) and math.isfinite(other.ranked_cost)):
        return UNKNOWN
    low, high = mean_interval(np.subtract(result.cost_replications, other.cost_replications))
    missed = 0 if result is other else unseen_cost(s, result)
    widening = math.hypot((high - low) / 2, missed) - (high - low) / 2
    return result.cost - other.cost, (low - widening, high + widening)
