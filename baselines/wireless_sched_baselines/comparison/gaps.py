"""How far a policy's cost is from the best possible, with a 95% interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

from wireless_sched_env.bounds import Bound

from ..evaluation.differences import UNKNOWN
from ..evaluation.intervals import Interval, ratio_interval
from ..evaluation.result import Evaluation
from ..optimum.solver import Optimum

_AT_OPTIMUM, _AT_FLOOR = 0.002, 0.005  # gaps too small to be worth learning
_LOWEST_END, _HIGHEST_END = -0.08, 0.04  # A wider interval of the gap reaches the lower bound by its noise alone.


@dataclass(frozen=True)
class Target:
    """The reference cost from which optimality gaps are measured.

    It is the simulated cost of the optimal policy if that policy was run. Otherwise it is the exact optimum or, if that
    is not known, a lower bound.
    """

    run: Evaluation | None
    optimum: Optimum | None
    floor: Bound
    least: float  # A cost under this is too small for the run to see, and no share of it means anything.

    @property
    def cost(self) -> float:
        cost = (self.run or self.optimum or self.floor).cost or 0
        return cost if cost > self.least else math.nan

    def gap(self, result: Evaluation) -> tuple[float, Interval]:
        """Return the relative excess of the result's cost over the target, with its 95% interval."""
        if not math.isfinite(result.ranked_cost) or math.isnan(self.cost):
            return UNKNOWN
        if self.run:  # It met the same slots, so most of the noise cancels.
            low, high = ratio_interval(result.cost_replications, self.run.cost_replications)
        else:
            low, high = (end / self.cost for end in result.cost_interval)
        return result.cost / self.cost - 1, (low - 1, high - 1)

    def room(self, max_weight: Evaluation, symmetric: bool) -> tuple[float, str | None]:
        """Return max-weight's excess cost over the target, and the reason why no policy can improve on max-weight.

        The excess is NaN unless it is statistically significant. It is 0 if the system is `symmetric` (identical ON/OFF
        links), because max-weight is then optimal. The reason is None if an improvement may be possible.
        """
        if symmetric:
            return 0.0, "max-weight is optimal on identical ON/OFF links (Tassiulas and Ephremides, 1993)"
        low, high = self.gap(max_weight)[1]
        room = max_weight.cost - self.cost if low > 0 else math.nan
        if self.run or self.optimum:
            if high <= _AT_OPTIMUM:
                return room, f"max-weight is within {max(high, 0):.2%} of the optimum"
        elif _LOWEST_END <= low <= _AT_FLOOR and high <= _HIGHEST_END:
            return room, f"max-weight is at the lower bound, to within {max(high, -low):.1%}"
        return room, None
