"""Scoring a learner's policy at an evaluation checkpoint, without showing the learner any of those slots."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean, geometric_mean
from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.envs.settings import STAMPED

from ...evaluation.bench import Bench, proven_stable
from ...evaluation.copying import copied
from ...evaluation.generators import generators_seeded
from ...evaluation.log import cost_of
from ...evaluation.own_env import OwnEnv
from ...evaluation.plan import Plan, make_plan
from ...evaluation.result import Evaluation
from ...evaluation.setups import Setup
from ...evaluation.trained import Trained, is_sb3_model, with_setup
from ...evaluation.verdict import STABLE, UNDECIDED
from ...rules import names
from ...rules.compiled import CompiledPolicy
from ...rules.policy import Policy
from . import quick
from .results import OVER_BUDGET, TOO_LARGE
from .suites import Problem
from .task import SHOWING, Task

_CURVE_SHARE = 8  # A point of the curve takes an eighth of the final figure's slots, and a shorter warm-up.
_CURVE_SYSTEMS = 5  # On a family it takes every fifth system instead.
_LONGER, _MOST_TRIES, _MOST_SLOTS = 4, 4, 4_100_000  # Only the second try may have more slots than that.
_NOISY = 0.06
_HOPELESS, _RUNAWAY = 10, 50  # times the reference


@dataclass(frozen=True)
class Measurement:
    """The result of scoring a policy.

    `cost` is not finite if the policy was not stable, or was over its power budget.
    """

    cost: float
    verdict: str
    told_the_laws: bool = False
    guarded: bool = False
    remarks: tuple[str, ...] = ()
    power: float | None = None
    split_scores: dict[str, float] = field(default_factory=dict)  # on a family
    figures: dict[str, float] = field(default_factory=dict)  # of the delay, where they are known


def measure(task: Task, problem: Problem, seed: int, *, final: bool) -> Measurement:
    """Measure the steady-state cost of a copy of the policy that the learner submitted."""
    remarks = list[str]()
    with generators_seeded(seed), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # What was assumed goes into the remarks.
        policy, usual = names.resolve(task._submitted), Setup()
        if not isinstance(policy, CompiledPolicy):
            policy = with_setup("the submitted policy", policy)
            if task._made and not is_sb3_model(policy.policy):
                usual = _setup_of_envs(task, policy, remarks)
        if task.own_env and task._made:
            problem = _as_shown(problem, task._made[-1], remarks)
        try:
            policy = copied(policy)
        except Exception as error:  # Pickling a user's object can raise anything.
            remarks.append(f"It could not be copied ({error}), so it is assumed to learn nothing from being scored.")
        found = (_on_splits if problem.splits else _on_system)(policy, usual, problem, seed, final)
    return replace(found, remarks=(*remarks, *found.remarks))


def _on_system(policy: Policy, usual: Setup, problem: Problem, seed: int, final: bool) -> Measurement:
    (s,) = problem.systems
    slots = problem.scoring_slots or make_plan(s, [policy], None).slots
    longer = [slots * _LONGER**power for power in range(2, _MOST_TRIES) if slots * _LONGER**power <= _MOST_SLOTS]
    result = None
    for length in [slots, _LONGER * slots, *longer] if final else [slots // _CURVE_SHARE]:
        plan = replace(make_plan(s, [policy], length), replayed=final)
        if s.cost_is_backlog:
            plan = replace(plan, runaway=_RUNAWAY * max(problem.reference, 10))
        if not final:
            plan = replace(plan, warm_up=_curve_warm_up(s, policy, plan, slots), rough=True)
        if result is None and isinstance(policy, Trained) and isinstance(s, Scenario):
            # A policy may be built for 16 rows, or refuse to be copied. Any other error recurs in the long measurement.
            with suppress(Exception):
                result = (quick.final_result if final else quick.curve_result)(policy, usual, problem, seed, plan)
            if result:
                break
        result = Bench(s, plan, seed, usual, threads=1, progress=False).measure("the submitted policy", policy)
        poor = fmean(result.cost_replications) > _HOPELESS * problem.reference
        if not _in_doubt(result) or (poor and not proven_stable(policy, s, result.guard_slack)):
            break
    assert result is not None
    remarks, cost = [*result.assumed, result.advice], result.ranked_cost
    if _in_doubt(result) and final:
        cost, reason = math.nan, result.reason.removesuffix(" Run more slots.")
        remarks.append(f"It scores 0 because even the longest measurement did not show that it is stable. {reason}")
    elif result.cost_interval[1] > (1 + _NOISY) * cost > 0:
        remarks.append(f"Its cost could be measured only roughly: the 95% interval is wider than ± {_NOISY:.0%}.")
    verdict, power = OVER_BUDGET if result.over_budget else result.verdict, result.power
    told, said = bool(result.told_the_laws), tuple(filter(None, remarks))
    figures = {"delay": result.delay, "p99": result.delay_quantile(0.99), "fairness": result.fairness}
    known = {key: value for key, value in figures.items() if math.isfinite(value) and math.isfinite(cost)}
    return Measurement(cost, verdict, told, result.guarded, said, None if math.isnan(power) else power, figures=known)


def _curve_warm_up(s: Scenario | OwnEnv, policy: Policy, plan: Plan, final_slots: int) -> int:
    """Return the warm-up for a point of the learning curve, which is shorter than the final one where that is safe."""
    if s.power_budget is not None:  # The budget's virtual queue needs the whole warm-up to reach its steady state.
        return make_plan(s, [policy], final_slots).warm_up
    cycle = s.cycle_slots or 1
    return math.ceil(max(plan.warm_up // 4, min(plan.warm_up, plan.half)) / cycle) * cycle


def _in_doubt(result: Evaluation) -> bool:
    """Return whether the stability test was inconclusive, so that a longer run is needed.

    No longer run is needed if the cost is steady and the only doubtful links have a weight of 0.
    """
    cost_alone_is_steady = math.isfinite(result.cost) and result.replications and not math.isfinite(result.backlog)
    return result.verdict == UNDECIDED and not cost_alone_is_steady


def _on_splits(policy: Policy, usual: Setup, problem: Problem, seed: int, final: bool) -> Measurement:
    """Score a policy on each test split of a family. A split's score is the mean over its systems.

    The cost is the geometric mean over all systems, and is finite only if it is finite on each.
    """
    found, scores = [], {}
    for name, split in problem.splits.items():
        systems = split if final else split[::_CURVE_SYSTEMS]
        own = [_if_it_fits(policy, usual, system, seed) for system in systems]
        scores[name] = fmean(score(system, each) for system, each in zip(systems, own, strict=True))
        found += own
    remarks = dict.fromkeys(remark for each in found for remark in each.remarks)
    worst = next((each for each in found if not math.isfinite(each.cost)), None)
    verdict = next((each.verdict for each in found if each.verdict != STABLE), STABLE)
    return Measurement(
        worst.cost if worst else geometric_mean(each.cost for each in found),
        verdict,
        any(each.told_the_laws for each in found),
        any(each.guarded for each in found),
        tuple(remarks),
        split_scores=scores,
    )


def _if_it_fits(policy: Policy, usual: Setup, problem: Problem, seed: int) -> Measurement:
    """Score a policy on one system of a family, which may have more links than the policy's training envs had.

    A policy of a fixed size scores 0 on a larger system. Any other policy gets that system's unpadded observations.
    """
    n_links, width = problem.systems[0].n_links, policy.setup.max_links if isinstance(policy, Trained) else None
    if width and n_links > width:
        return Measurement(math.inf, TOO_LARGE, remarks=(f"It scores 0 on systems of more than its {width} links.",))
    if width or not usual.max_links or n_links <= usual.max_links:
        return _on_system(policy, usual, problem, seed, final=True)
    try:
        return _on_system(policy, replace(usual, max_links=n_links), problem, seed, final=True)
    except ValueError:
        remark = f"It fails on systems of more than its envs' {usual.max_links} links, and scores 0 there."
        return Measurement(math.inf, TOO_LARGE, remarks=(remark,))


def score(problem: Problem, measured: Measurement) -> float:
    if measured.split_scores:
        return fmean(measured.split_scores.values())
    if not math.isfinite(measured.cost):
        return 0.0
    if measured.cost == 0:
        raise ValueError("no cost at all was measured, so there is no score. The task's losses are too rare.")
    if measured.cost < 0:
        raise ValueError("the cost was below 0, and a score is a ratio of costs. Subtract a constant from the reward.")
    return problem.reference / measured.cost


def _setup_of_envs(task: Task, policy: Trained, remarks: list[str]) -> Setup:
    """Return the set-up of the learner's last env, for a submitted policy that does not record its own."""
    if task._meter.wrappers and not policy.states_wrappers:
        raise ValueError(
            f"its env has the wrapper {' and '.join(sorted(task._meter.wrappers))}, which may change observations or "
            "actions. Submit as_trained(policy, wrapper=f), where f puts the same around an env, or with "
            "wrapper='none' if the policy takes the bare env's observations."
        )
    keys = ["preset"] if task.own_env else STAMPED
    *others, last = (Setup.checked(**{key: made.get(key) for key in keys}) for made in task._made)
    if any(replace(other, reward=last.reward) != last for other in others):
        remarks.append("Its envs differ in their keywords, so it is shown what the last one shows.")
    return last


def _as_shown(problem: Problem, keywords: dict[str, Any], remarks: list[str]) -> Problem:
    """Return the task, with its custom env configured to give the observations that the learner was trained on.

    Of the `keywords` with which the learner made its env, only those that select observations are passed on, because
    the others could change the system. A remark names any others, except `preset`.
    """
    (own,), shown = problem.systems, {key: value for key, value in keywords.items() if key in SHOWING}
    if others := keywords.keys() - {*shown, "preset"}:
        remarks.append(f"Its envs were made with {' and '.join(sorted(others))}, and it is scored on one without.")
    return replace(problem, scenario=OwnEnv(partial(own.function, **shown), own.name)) if shown else problem


def cost_paid(s: Scenario | OwnEnv, simulator: Any) -> float:
    """Return the total cost of an online run's slots so far."""
    if isinstance(s, OwnEnv):
        return simulator.paid
    reading = simulator.reading(0)
    return cost_of(s, reading._replace(areas=reading.areas + simulator.queues[0]))
