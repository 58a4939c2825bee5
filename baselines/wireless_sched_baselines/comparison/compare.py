"""Comparing policies on the same arrivals and channels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from wireless_sched_env import Scenario, bounds, get_scenario
from wireless_sched_env.bounds.best import best_floor
from wireless_sched_env.scenarios.named import ScenarioLike

from ..evaluation.bench import Bench
from ..evaluation.differences import difference, unseen_cost
from ..evaluation.plan import REPLICATIONS, make_plan
from ..evaluation.setups import Setup
from ..evaluation.standing import Standing
from ..optimum.solver import Optimal, Optimum, has_policy, optimum_if_cheap
from ..reports.comparison import Comparison
from ..rules import names
from .gaps import Target
from .yardsticks import acts_as_max_weight, max_weight_is_optimal, reference_rule, tightest_ceiling

_CHEAP = 2e10


def compare(
    policies: Iterable[Any] | Mapping[str, Any],
    scenario: ScenarioLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    guard_slack: float | None = None,
    features: Sequence[str] | None = None,
    action: str | None = None,
    batch: int = REPLICATIONS,
    optimum: bool | None = None,
    hindsight: bool | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Evaluate policies on the same arrivals and channels, beside max-weight, the optimum and the bounds.

    Args:
        policies: A list of anything that `evaluate` takes, or a dict from labels to such things. Max-weight is added
            if it is not among them, or its greedy form on a graph too large for it.
        scenario: A Scenario, or its name, dict or file.
        slots, seed, guard_slack, features, action, batch, threads, progress: As in `evaluate`.
        optimum: Whether to solve for the exact optimum. By default it is done if it takes a few seconds at most.
        hindsight: Whether to give the hindsight floor its full effort. By default it gets a few seconds, where the
            optimum is not known.

    Example:
        >>> result = compare(["modified-max-weight"], "MultiRate", slots=100_000)
        >>> result["modified-max-weight"].difference_interval[1] < 0  # surely ahead of max-weight
        True
    """
    s, chosen = get_scenario(scenario), names.labelled(policies)
    rule = reference_rule(s)
    reference = next((name for name, p in chosen.items() if type(p) is rule and p.ties == "random"), None)
    if reference is None:
        reference = names.unused(rule.name if rule.name not in chosen else f"{rule.name} (reference)", chosen)
        chosen = {reference: rule(), **chosen}
    usual = Setup.checked(features=features, guard_slack=guard_slack, action=action)
    bench = Bench(s, make_plan(s, chosen.values(), slots, batch), seed, usual, threads, progress)
    for name, policy in chosen.items():  # Any that does not fit is refused before the long work.
        bench.check(name, policy)
    symmetric = max_weight_is_optimal(s)
    listed = [policy for policy in chosen.values() if isinstance(policy, Optimal)]
    solved = _optimum(s, listed, optimum, symmetric, progress)
    needed = False if hindsight is None and (solved or symmetric) else hindsight
    floor = best_floor(s, needed, progress) or bounds.lower(s)

    results = {name: bench.measure(name, policy) for name, policy in chosen.items()}
    max_weight = results[reference]
    best = max_weight if symmetric else None
    if solved and not symmetric and has_policy(s):
        ran = [results[name] for name, policy in chosen.items() if listed and policy is listed[0]]
        if ran and ran[0].guard_slack is None:
            best = replace(ran[0], policy=Optimal.name)
        else:
            best = bench.unguarded().measure(Optimal.name, solved.policy)
    if best and not 0 < best.cost < math.inf:
        best = None
    target = Target(best, solved, floor, unseen_cost(s, max_weight))
    room, nothing_to_learn = target.room(max_weight, symmetric)
    ceiling = cache(partial(tightest_ceiling, s))
    standings = {}
    for name, result in results.items():
        # Among several links a slot, a guard may change even max-weight's picks.
        plain = acts_as_max_weight(chosen[name], s) and (s.one_link or result.guard_slack is None)
        own = ceiling(None if plain else result.guard_slack)
        ahead, gap = difference(s, result, max_weight), target.gap(result)
        standings[name] = Standing(
            **vars(result),
            difference=ahead[0],
            difference_interval=ahead[1],
            gap=gap[0],
            gap_interval=gap[1],
            gain_share=math.nan if nothing_to_learn or not room > 0 else 0.0 - ahead[0] / room,
            ceiling=own,
            ceiling_is_proven=own is not None and (plain or result.guard_slack is not None),
        )
    given = {"slots": slots, "seed": seed, "guard_slack": guard_slack, "features": features, "action": action}
    given |= {"batch": None if batch == REPLICATIONS else batch, "optimum": optimum, "hindsight": hindsight}
    arguments = {key: value for key, value in given.items() if value is not None}
    return Comparison(s, standings, reference, floor, solved, best, nothing_to_learn, arguments, rule.name)


def _optimum(s: Scenario, listed: list[Optimal], asked: bool | None, symmetric: bool, progress: bool) -> Optimum | None:
    if asked or listed:
        return [*listed, Optimal()][0].solved(s, progress)
    return optimum_if_cheap(s, _CHEAP) if asked is None and (not symmetric or s.n_links < 4) else None
