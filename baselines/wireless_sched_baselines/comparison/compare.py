"""Comparing policies on the same arrivals and channels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

from wireless_sched_env import Scenario, bounds, get_scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.bounds.best import Floor, best_floor
from wireless_sched_env.engine import compile_ahead
from wireless_sched_env.scenarios.named import ScenarioLike

from ..evaluation.bench import Bench
from ..evaluation.differences import difference, unseen_cost
from ..evaluation.plan import REPLICATIONS, make_plan
from ..evaluation.result import Evaluation
from ..evaluation.runs import usable_cores
from ..evaluation.setups import Setup
from ..evaluation.standing import Standing
from ..optimum.solver import Optimal, Optimum, has_policy, optimum_if_cheap, solve_optimal
from ..reports.comparison import Comparison
from ..rules import names
from ..rules.compiled import CompiledPolicy
from ..rules.paper import GreedyMaxWeight, MaxWeight
from ..rules.policy import Policies, Policy
from .gaps import Target
from .yardsticks import acts_as_max_weight, max_weight_is_optimal, reference_rule, tightest_ceiling

_CHEAP = 2e10


def compare(
    policies: Policies,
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
    s = get_scenario(scenario)
    rule = reference_rule(s)
    reference, chosen = _with_reference(names.labelled(policies), rule)
    usual = Setup.checked(features=features, guard_slack=guard_slack, action=action)
    if (threads or usable_cores()) != 1:
        compile_ahead(s, [policy.rule() for policy in chosen.values() if isinstance(policy, CompiledPolicy)])
    bench = Bench(s, make_plan(s, chosen.values(), slots, batch), seed, usual, threads, progress)
    for name, policy in chosen.items():  # Any that does not fit is refused before the long work.
        bench.check(name, policy)
    symmetric = max_weight_is_optimal(s)
    listed = {name: policy for name, policy in chosen.items() if isinstance(policy, Optimal)}
    solved = _optimum(s, list(listed.values()), optimum, symmetric, progress)
    floor_is_needless = hindsight is None and (solved is not None or symmetric)
    floor = _floor(s, False if floor_is_needless else hindsight, progress)

    results = {name: bench.measure(name, policy) for name, policy in chosen.items()}
    max_weight = results[reference]
    best = None
    if symmetric:
        best = max_weight
    elif solved and has_policy(s):
        best = _optimal_run(bench, solved, [results[name] for name in listed])
    if best and not 0 < best.cost < math.inf:
        best = None
    floor_was_beaten = isinstance(floor, Floor) and floor.kind == "hindsight" and _beats(floor, results, solved)
    if floor_was_beaten:
        floor = _floor(s, False, progress)

    target = Target(best, solved, floor, unseen_cost(s, max_weight))
    room, nothing_to_learn = target.room(max_weight, symmetric)
    ceiling = cache(partial(tightest_ceiling, s))
    standings = {}
    for name, result in results.items():
        # Among several links a slot, a guard may change even max-weight's picks.
        plain = acts_as_max_weight(chosen[name], s) and (s.one_link or result.guard_slack is None)
        own_ceiling = ceiling(None if plain else result.guard_slack)
        excess, excess_interval = difference(s, result, max_weight)
        gap, gap_interval = target.gap(result)
        standings[name] = Standing(
            **vars(result),
            difference=excess,
            difference_interval=excess_interval,
            gap=gap,
            gap_interval=gap_interval,
            gain_share=0.0 - excess / room if room > 0 and not nothing_to_learn else math.nan,
            ceiling=own_ceiling,
            ceiling_is_proven=own_ceiling is not None and (plain or result.guard_slack is not None),
        )
    given = {"slots": slots, "seed": seed, "guard_slack": guard_slack, "features": features, "action": action}
    given |= {"batch": None if batch == REPLICATIONS else batch, "optimum": optimum, "hindsight": hindsight}
    arguments = {key: value for key, value in given.items() if value is not None}
    return Comparison(
        s, standings, reference, floor, solved, best, nothing_to_learn, arguments, rule.name, floor_was_beaten
    )


def _with_reference(
    policies: dict[str, Policy], rule: type[MaxWeight | GreedyMaxWeight]
) -> tuple[str, dict[str, Policy]]:
    """The label of the reference rule, and the policies with it among them."""
    for name, policy in policies.items():
        if type(policy) is rule and policy.ties == "random":
            return name, policies
    name = names.unused(f"{rule.name} (reference)" if rule.name in policies else rule.name, policies)
    return name, {name: rule(), **policies}


def _optimum(s: Scenario, listed: list[Optimal], asked: bool | None, symmetric: bool, progress: bool) -> Optimum | None:
    if listed:
        return listed[0].solved(s, progress)
    if asked:
        return solve_optimal(s, progress=progress)
    if asked is None and (not symmetric or s.n_links < 4):
        return optimum_if_cheap(s, _CHEAP)
    return None


def _optimal_run(bench: Bench, solved: Optimum, listed: list[Evaluation]) -> Evaluation:
    """The optimal policy on the same slots. A run that was made already serves, unless it was guarded."""
    if listed and listed[0].guard_slack is None:
        return replace(listed[0], policy=Optimal.name)
    return bench.unguarded().measure(Optimal.name, solved.policy)


def _floor(s: Scenario, hindsight: bool | None, progress: bool) -> Bound:
    return best_floor(s, hindsight, progress) or bounds.lower(s)


def _beats(floor: Bound, results: Mapping[str, Evaluation], solved: Optimum | None) -> bool:
    """Whether a settled run, or the optimum, is surely under an estimated floor."""
    upper_ends = [result.cost_interval[1] for result in results.values() if math.isfinite(result.cost)]
    if solved:
        upper_ends.append(solved.cost + solved.error)
    return min(upper_ends, default=math.inf) < (floor.cost or 0.0)
