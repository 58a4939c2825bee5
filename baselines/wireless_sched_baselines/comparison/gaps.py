"""How far a policy's cost is from another's, and from the best possible. Each comes with its 95% interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound

from ..evaluation.intervals import Interval, mean_interval, ratio_interval
from ..evaluation.losses import costliest_burst
from ..evaluation.result import Evaluation
from ..optimum.solver import Optimum

_UNKNOWN = math.nan, (math.nan, math.nan)
_UNSEEN = 3.7  # events that a run may just have missed


def unseen_cost(s: Scenario, result: Evaluation) -> float:
    """What rare losses may add to the cost though a run of this length sees none."""
    return _UNSEEN * costliest_burst(s) / result.slots


def difference(s: Scenario, result: Evaluation, other: Evaluation) -> tuple[float, Interval]:
    """Paired by replication. Where losses count, it allows for rare ones that neither run happened to see."""
    if not (math.isfinite(result.cost) and math.isfinite(other.cost)):
        return _UNKNOWN
    low, high = mean_interval(np.subtract(result.cost_replications, other.cost_replications))
    missed = 0 if result is other else unseen_cost(s, result)
    widening = math.hypot((high - low) / 2, missed) - (high - low) / 2
    return result.cost - other.cost, (low - widening, high + widening)


@dataclass(frozen=True)
class Target:
    """The best possible, as well as it is known: an optimal policy's run, or else the optimum, or else a floor."""

    run: Evaluation | None
    optimum: Optimum | None
    floor: Bound
    least: float  # A cost under this is too small for the run to see, and no share of it means anything.

    @property
    def cost(self) -> float:
        cost = (self.run or self.optimum or self.floor).cost or 0
        return cost if cost > self.least else math.nan

    def gap(self, result: Evaluation) -> tuple[float, Interval]:
        """How far the cost is above it, as a share of it."""
        if not math.isfinite(result.cost) or math.isnan(self.cost):
            return _UNKNOWN
        if self.run:  # It met the same slots, so most of the noise cancels.
            low, high = ratio_interval(result.cost_replications, self.run.cost_replications)
        else:
            low, high = (end / self.cost for end in result.cost_interval)
        return result.cost / self.cost - 1, (low - 1, high - 1)

    def room(self, max_weight: Evaluation, symmetric: bool) -> tuple[float, str | None]:
        """The cost that could be gained on max-weight, and why there is none if so."""
        if symmetric:
            return 0.0, "max-weight is optimal on identical ON/OFF links (Tassiulas and Ephremides, 1993)"
        low, high = self.gap(max_weight)[1]
        if self.run or self.optimum:
            none, reason = high <= 0.002, f"max-weight is within {max(high, 0):.2%} of the optimum"
        else:
            none = -0.08 <= low <= 0.005 and high <= 0.04
            reason = f"max-weight is at the floor, to within {max(high, -low):.1%}"
        return max_weight.cost - self.cost if low > 0 else math.nan, reason if none else None
