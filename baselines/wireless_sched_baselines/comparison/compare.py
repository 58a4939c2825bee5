"""Comparing policies on the same arrivals and channels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from wireless_sched_env import get_scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.scenarios.named import ScenarioLike

from ..evaluation.bench import Bench, Evaluation
from ..evaluation.intervals import Interval, mean_interval, ratio_interval
from ..evaluation.plan import make_plan
from ..evaluation.standing import Standing
from ..optimum.solver import Optimal, Optimum, optimum_if_cheap
from ..reports.comparison import Comparison
from ..rules import names
from ..rules.paper import MaxWeight
from .yardsticks import acts_as_max_weight, max_weight_is_optimal, tightest_ceiling

_CHEAP = 2e10
_UNKNOWN = math.nan, (math.nan, math.nan)


def compare(
    policies: Iterable[Any] | Mapping[str, Any],
    scenario: ScenarioLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    guard_slack: float | None = None,
    features: Sequence[str] | None = None,
    optimum: bool | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Evaluate policies on the same arrivals and channels, beside max-weight, the optimum and the bounds.

    `policies` is a list of anything that `evaluate` takes, or a dict from labels to such things. Max-weight is
    added if it is not among them. `optimum` says whether to solve for the exact optimum: by default, only if
    that takes a few seconds at most. The other arguments are those of `evaluate`.
    """
    s, chosen = get_scenario(scenario), names.labelled(policies)
    reference = next((name for name, p in chosen.items() if type(p) is MaxWeight and p.ties == "random"), None)
    if reference is None:
        reference = MaxWeight.name if MaxWeight.name not in chosen else f"{MaxWeight.name} (reference)"
        reference = names.unused(reference, chosen)
        chosen = {reference: MaxWeight(), **chosen}
    plan = make_plan(s, chosen.values(), slots)
    bench = Bench(s, plan, seed, guard_slack, features, threads, progress)
    for name, policy in chosen.items():  # Any that does not fit is refused before the long work.
        bench.check(name, policy)
    symmetric = max_weight_is_optimal(s)
    listed = [policy for policy in chosen.values() if isinstance(policy, Optimal)]
    if optimum or listed:
        solved: Optimum | None = [*listed, Optimal()][0].solved(s, progress)
    else:
        solved = optimum_if_cheap(s, _CHEAP) if optimum is None and (not symmetric or s.n_links < 4) else None

    results = {name: bench.measure(name, policy) for name, policy in chosen.items()}
    max_weight, floor = results[reference], bench.floor
    best = max_weight if symmetric else None
    if solved and not symmetric:
        ran = [results[name] for name, policy in chosen.items() if listed and policy is listed[0]]
        if ran and ran[0].guard_slack is None:
            best = replace(ran[0], policy=Optimal.name)
        else:
            best = bench.unguarded().measure(Optimal.name, solved.policy)
    if best and not 0 < best.backlog < math.inf:
        best = None
    room, nothing_to_learn = _room(max_weight, best, floor, symmetric)
    ceiling = cache(partial(tightest_ceiling, s))
    standings = {}
    for name, result in results.items():
        plain = acts_as_max_weight(chosen[name], s)
        own = ceiling(None if plain else result.guard_slack)
        difference, gap = _difference(result, max_weight), _gap(result, best, floor)
        standings[name] = Standing(
            **vars(result),
            difference=difference[0],
            difference_interval=difference[1],
            gap=gap[0],
            gap_interval=gap[1],
            gain_share=math.nan if nothing_to_learn or not room > 0 else 0.0 - difference[0] / room,
            ceiling=own,
            ceiling_is_proven=own is not None and (plain or result.guard_slack is not None),
        )
    given = {"slots": slots, "seed": seed, "guard_slack": guard_slack, "features": features, "optimum": optimum}
    arguments = {key: value for key, value in given.items() if value is not None}
    return Comparison(s, standings, reference, floor, solved, best, nothing_to_learn, arguments)


def _difference(result: Evaluation, other: Evaluation) -> tuple[float, Interval]:
    if not (math.isfinite(result.backlog) and math.isfinite(other.backlog)):
        return _UNKNOWN
    return result.backlog - other.backlog, mean_interval(np.subtract(result.replications, other.replications))


def _gap(result: Evaluation, best: Evaluation | None, floor: Bound) -> tuple[float, Interval]:
    """How far the backlog is above the best possible, as a share of it."""
    if not math.isfinite(result.backlog):
        return _UNKNOWN
    if best:
        # The optimal policy ran on the same slots, so most of the noise cancels. The interval is a ratio's.
        low, high = ratio_interval(result.replications, best.replications)
        return result.backlog / best.backlog - 1, (low - 1, high - 1)
    if not floor.backlog:
        return _UNKNOWN
    low, high = result.backlog_interval
    return result.backlog / floor.backlog - 1, (low / floor.backlog - 1, high / floor.backlog - 1)


def _room(max_weight: Evaluation, best: Evaluation | None, floor: Bound, symmetric: bool) -> tuple[float, str | None]:
    """The packets that could be gained on max-weight, and why there are none if so."""
    if symmetric:
        return 0.0, "max-weight is optimal on identical ON/OFF links (Tassiulas and Ephremides, 1993)"
    _, (low, high) = _gap(max_weight, best, floor)
    if best:
        reason = f"max-weight is within {max(high, 0):.2%} of the optimum"
        return max_weight.backlog - best.backlog, reason if high <= 0.002 else None
    reason = f"max-weight is at the floor, to within {max(high, -low):.1%}"
    return max_weight.backlog - (floor.backlog or math.nan), reason if -0.08 <= low <= 0.005 and high <= 0.04 else None
