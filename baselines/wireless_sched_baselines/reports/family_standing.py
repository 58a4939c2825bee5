"""One policy's figures over the systems of a family."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..evaluation.differences import unseen_cost
from ..evaluation.intervals import Interval, mean_interval, share_interval
from ..evaluation.standing import Standing
from ..evaluation.verdict import STABLE
from .findings import Findings


@dataclass(frozen=True, eq=False)
class FamilyStanding:
    """One policy's row in a comparison on a family. Means are geometric, and intervals are 95%, over the systems.

    A system's ratio is the policy's cost over the reference's. It is infinite where the policy is unstable, and NaN
    where it or the reference is over its budget, or either cost is not known. One such system makes `ratio`
    infinite or NaN too.

    Attributes:
        stable_share: The share of systems with the verdict "stable". Its interval is Clopper and Pearson's.
        ratio: The geometric mean of `ratios`. `ratio_interval` is Student's, on the logarithms.
        worst_ratio: The largest of `ratios`.
        gap: The geometric mean of cost / lower bound, minus 1, over the systems that have such a bound.
        power_share: Under power budgets, the mean share of the budget that was spent.
        n_over_budget: The number of systems on which the policy exceeded its budget.
        finite_ratio: The mean over only the `n_finite` systems with a finite ratio.
        systems: The policy's `Standing` on each system.
    """

    policy: str
    title: str  # what tables call it
    ratio: float
    ratio_interval: Interval
    worst_ratio: float
    finite_ratio: float  # the mean over only those systems that have a finite ratio
    n_finite: int  # how many those are
    gap: float  # the mean of cost / lower bound - 1, on the systems that have a bound
    gap_interval: Interval
    stable_share: float  # NaN for episodes
    stable_share_interval: Interval
    power_share: float  # the arithmetic mean of power over budget, or NaN without budgets
    n_over_budget: int
    ratios: tuple[float, ...] = field(repr=False)  # of each system
    systems: tuple[Standing, ...] = field(repr=False)

    @classmethod
    def of(cls, label: str, systems: Sequence[Findings]) -> FamilyStanding:
        rows = [found[label] for found in systems]
        ratios = np.array([_ratio(found, found[label]) for found in systems])
        finite = ratios[np.isfinite(ratios)]
        over_floor = [_over_floor(found[label]) for found in systems if has_floor(found)]
        over, (low, high) = geometric_mean(over_floor)
        stable, judged = sum(row.verdict == STABLE for row in rows), rows[0].episode_slots is None
        spent = [found[label].power / budget for found in systems if (budget := found.scenario.power_budget)]
        ratio, ratio_interval = geometric_mean(ratios)
        return cls(
            policy=label,
            title=max((row.title for row in rows), key=len),
            ratio=ratio,
            ratio_interval=ratio_interval,
            worst_ratio=math.inf if np.isinf(ratios).any() else float(ratios.max()),
            finite_ratio=geometric_mean(finite)[0],
            n_finite=len(finite),
            gap=over - 1,
            gap_interval=(max(low, min(over, 1)) - 1, high - 1),  # No true cost is under its lower bound.
            stable_share=stable / len(rows) if judged else math.nan,
            stable_share_interval=share_interval(stable, len(rows)) if judged else (math.nan, math.nan),
            power_share=float(np.mean(spent)) if spent else math.nan,
            n_over_budget=sum(row.over_budget for row in rows),
            ratios=tuple(ratios.tolist()),
            systems=tuple(rows),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the aggregates over all systems as a dict of plain Python values."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "systems"}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def geometric_mean(samples: ArrayLike) -> tuple[float, Interval]:
    """Return the geometric mean and Student's interval on the logarithms.

    The mean is infinite if any sample is, and otherwise NaN if any sample is.
    """
    values = np.asarray(samples, np.float64)
    if np.isinf(values).any():
        return math.inf, (math.inf, math.inf)
    if not len(values) or not (values > 0).all():
        return math.nan, (math.nan, math.nan)
    logs = np.log(values)
    low, high = np.exp(mean_interval(logs)) if len(logs) > 1 else (math.nan, math.nan)
    return float(np.exp(logs.mean())), (float(low), float(high))


def has_floor(found: Findings) -> bool:
    """Return whether the system has a lower bound or an optimum that is large enough for a run to measure."""
    best = (found.best or found.optimum or found.floor).cost or 0
    return best > unseen_cost(found.scenario, found[found.reference])


def _over_floor(row: Standing) -> float:
    return math.inf if math.isinf(row.cost) else 1 + row.gap


def _ratio(found: Findings, row: Standing) -> float:
    """Return the ratio of a policy's cost to the reference policy's cost.

    Each cost is first raised to at least `unseen_cost`, the cost of packet losses too rare for the run to observe.
    """
    reference = found[found.reference]
    if math.isinf(row.cost):
        return math.inf
    if math.isnan(row.ranked_cost) or not math.isfinite(reference.ranked_cost):
        return math.nan
    least = unseen_cost(found.scenario, row)
    own, other = max(row.cost, least), max(reference.cost, least)
    if own == other:
        return 1.0
    return own / other if own and other else math.nan
