"""The best lower bound that is known for a scenario, as reports quote it."""

from __future__ import annotations

from dataclasses import dataclass

from ..scenarios.scenario import Scenario
from .floors import lower
from .hypotheses import Bound, costly, holds, relaxed, with_memory
from .information_relaxation.hindsight import Estimate, quick_hindsight
from .information_relaxation.hindsight import hindsight as hindsight_floor

_QUICK_CHANNELS = 100
_COSTS_MUCH = 1.25


@dataclass(frozen=True)
class Floor(Bound):
    """A lower bound on the cost. `kind` is "hindsight", or a method of `lower`, such as "priced".

    The hindsight bound, by information relaxation, is an estimate, and its value here is the lower end of its 95%
    interval. The others are exact.
    """

    kind: str = ""


def best_floor(s: Scenario, hindsight: bool | None = None, progress: bool = False) -> Floor | None:
    """Return the highest lower bound above 0, or None if there is none.

    With `hindsight=True` the information relaxation is simulated in full, and with False it is skipped. With None it is
    simulated for a few seconds, but only on small systems where it may raise the bound.
    """
    return highest(s, floors(s, hindsight, progress))


def floors(s: Scenario, hindsight: bool | None = None, progress: bool = False) -> list[Bound]:
    """Return a list with the result of `lower`, followed by the hindsight bound if that is simulated.

    A bound that does not apply stays in the list, and its `reason` says why.
    """
    if hindsight:
        return [lower(s), hindsight_floor(s, progress=progress)]
    if hindsight is None and _worth_a_try(s):
        return [lower(s), quick_hindsight(s, progress)]
    return [lower(s)]


def highest(s: Scenario, candidates: list[Bound]) -> Floor | None:
    best = max(candidates, key=_sure)
    if not _sure(best):
        return None
    kind = best.constants.get("method", best.name)
    return Floor(**vars(holds(best.name, s, _sure(best), **best.constants)), kind=kind)


def _sure(bound: Bound) -> float:
    return bound.interval[0] if isinstance(bound, Estimate) and bound.interval else bound.cost or 0.0


def _worth_a_try(s: Scenario) -> bool:
    if s.report_delay is not None or s.power_budget is not None:
        # The Lagrangian bound counts what those two cost, and the hindsight bound does not.
        own, without = lower(s).cost, lower(relaxed(s)).cost
        if own and without and own > _COSTS_MUCH * without:
            return False
    exact = costly(s).sum() == 1 and s.deadline is None and not with_memory(s)
    return s.n_links * s.bands <= _QUICK_CHANNELS and not exact
