"""One policy's row in a comparison."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from wireless_sched_env.bounds import Bound

from .bench import Evaluation
from .intervals import Interval


@dataclass(frozen=True, eq=False, repr=False)
class Standing(Evaluation):
    """An `Evaluation`, with where it stands. A figure that is not known is NaN. Intervals are 95%."""

    difference: float  # cost less max-weight's, paired over replications
    difference_interval: Interval
    gap: float  # cost over the optimum, or else over the lower bound, less 1
    gap_interval: Interval
    gain_share: float  # how much of the way from max-weight to the optimum, or the lower bound, it went
    ceiling: Bound | None  # the tightest upper bound: this policy's own, or else max-weight's for reference
    ceiling_is_proven: bool  # whether that bound holds for this policy

    @property
    def ceiling_ratio(self) -> float:
        """The cost as a share of `ceiling`."""
        return self.cost / self.ceiling.cost if self.ceiling and self.ceiling.cost else math.nan

    def to_dict(self) -> dict[str, Any]:
        ceiling = self.ceiling and dataclasses.asdict(self.ceiling)
        return super().to_dict() | {"ceiling": ceiling, "ceiling_ratio": self.ceiling_ratio}
