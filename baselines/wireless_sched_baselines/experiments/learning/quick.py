"""Scoring a Python policy quickly, from many short runs in one batch with a control variate.

The control is a compiled rule whose true cost is known. It runs on the same arrivals and channels as the policy, so its
error estimates the policy's error from noise and from the empty start, which is then subtracted. If the runs are not
clearly in steady state, the functions return None and the caller makes a long measurement instead.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from wireless_sched_env import Scenario, get_scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.scenarios.per_link import spread

from ...evaluation.bench import Bench
from ...evaluation.copying import copied
from ...evaluation.intervals import mean_interval, t_quantile
from ...evaluation.pace import longest_trace, settling_time
from ...evaluation.plan import REPLICATIONS, Plan
from ...evaluation.result import Evaluation
from ...evaluation.setups import Setup
from ...evaluation.trained import Trained
from ...evaluation.verdict import STABLE, UNSTABLE
from ...rules.priced import PricedIndex
from .suites import REFERENCES, Problem

CONTROL = PricedIndex
CONTROL_COSTS = REFERENCES / "control-costs.json"
_RUNS, _CURVE_RUNS, _PROBES = 64, 32, 8
_PROBE_HEIGHT = 5  # times the usual backlog
_RISE_ALARM = 0.005


@dataclass(frozen=True)
class _Estimate:
    """An evaluation whose cost is corrected by a control variate, which leaves `variance_share` of its variance."""

    result: Evaluation
    variance_share: float
    rises: Floats  # from the first half of each replication to the second, beyond the control's rise
    control_grows: bool = False

    def is_rising(self, tolerance: float) -> bool:
        return mean_interval(self.rises, _RISE_ALARM)[0] > 0 and self.rises.mean() > tolerance * self.result.cost

    def rules_out_growth(self, s: Scenario, plan: Plan) -> bool:
        """Return whether the backlog's rise, corrected by the control variate, is too small for any queue to grow.

        As in the usual stability test, the limit is half of the rise that linear growth of the shortest queue would
        give.
        """
        steady_rise = max(self.result.link_backlogs.min(), 1) * plan.half / plan.marks[1]
        return self.result._noisy and s.cost_is_backlog and mean_interval(self.rises)[1] < steady_rise / 2


def final_result(policy: Trained, usual: Setup, problem: Problem, seed: int, long: Plan) -> Evaluation | None:
    """Return a policy's final evaluation from many short runs, or None if long runs are needed.

    The runs are sized to be as accurate as `long`, the plan of the ordinary evaluation that they replace.
    """
    (s,) = problem.systems
    warm_up, controlled = _warm_up(s), _control_cost(s) is not None
    length = max(long.slots / (10 if controlled else 1) / _RUNS, 2 * warm_up)  # Less could not rule out growth.
    for last_try in (False, True):
        plan = _plan(long, s, _RUNS, warm_up, length)
        if not _is_quicker(plan, long, policy, s):
            return None
        found = _estimate(policy, usual, s, seed, replace(plan, probes=_probes(s, problem.reference)))
        result, needed = found.result, long.slots * min(1.25 * found.variance_share, 1) / _RUNS
        if not math.isfinite(result.backlog) or result._probes_ran_away or found.is_rising(0.005):
            return None
        stable = result.verdict == STABLE or found.rules_out_growth(s, plan)
        if stable and (last_try or needed <= 2 * plan.half):
            return replace(result, verdict=STABLE)
        length = max(needed, length if stable else 2.5 * length)
    return None


def curve_result(policy: Trained, usual: Setup, problem: Problem, seed: int, long: Plan) -> Evaluation | None:
    """Return a less accurate evaluation from short runs, for a point of the learning curve, or None.

    The result is None if long runs are needed. With a control variate, the runs are first tried with about a sixth of
    the warm-up, and are repeated with the full warm-up only if the cost is still rising.
    """
    (s,) = problem.systems
    warm_up, length = _warm_up(s), long.slots / _CURVE_RUNS
    tries = [(warm_up, max(length, warm_up))]
    if _control_cost(s) is not None:
        brief = max(warm_up // 6, 150)
        length = max(min(length / 3, max(brief, 1_500)), brief)
        tries = [(brief, length), (warm_up, length)]
    for warm_up, length in tries:
        plan = _plan(long, s, _CURVE_RUNS, warm_up, max(length, 250))
        if not _is_quicker(plan, long, policy, s):
            return None
        found = _estimate(policy, usual, s, seed, plan)
        _, first, second = found.result._stages.T
        steady_rise = (first + second).mean() / 2 * plan.half / plan.marks[1]
        if mean_interval(second - first, _RISE_ALARM)[0] > 0.75 * steady_rise or found.result.verdict == UNSTABLE:
            return replace(found.result, verdict=UNSTABLE, cost=math.inf)
        if not (found.is_rising(0.03) or (found.result._growing and not found.control_grows)):
            return replace(found.result, verdict=STABLE)
    return None


def _warm_up(s: Scenario) -> int:
    """Return a warm-up of about five times the slots that a good policy takes to forget its start."""
    settling = settling_time(s, [])
    return math.ceil(max(settling / 8, min(settling / 2, 5_000), 600))


def _plan(long: Plan, s: Scenario, runs: int, warm_up: float, length: float) -> Plan:
    cycle = s.cycle_slots or 1
    warm_up, half = (math.ceil(slots / cycle) * cycle for slots in (warm_up, length / 2))
    return replace(long, warm_up=warm_up, half=half, runs=runs, ample=False, rough=True)


def _is_quicker(plan: Plan, long: Plan, policy: Trained, s: Scenario) -> bool:
    """Return whether short runs suit the task, and need at most half as many calls of the policy as the long plan.

    Short runs do not suit a policy with wrappers, whose envs are stepped one by one however large the batch is. Nor do
    they suit power budgets and measured traces, which need long runs.
    """
    suited = not policy.setup.wrapped and s.power_budget is None and not longest_trace(s)
    return suited and 2 * plan.marks[-1] <= long.marks[-1]


def _probes(s: Scenario, reference: float) -> tuple[tuple[int, ...], ...]:
    """Return start states with long queues, to test that the policy recovers from them.

    A long run would reach such states now and then, but a short one would not.
    """
    shares = np.random.default_rng(0).dirichlet(np.ones(s.n_links), _PROBES)
    backlog = reference if s.cost_is_backlog else s.n_links
    queues = np.minimum(np.ceil(_PROBE_HEIGHT * max(backlog, 5) * shares), spread(s.buffer, s.n_links, np.inf))
    return tuple(map(tuple, queues.astype(int).tolist()))


def _estimate(policy: Trained, usual: Setup, s: Scenario, seed: int, plan: Plan) -> _Estimate:
    result = Bench(s, plan, seed, usual, threads=1, progress=False).measure("the submitted policy", copied(policy))
    costs, rises = np.array(result.cost_replications), np.diff(result._stages)[:, -1]
    if (known := _control_cost(s)) is None or result.warm_up + result.slots / plan.runs < plan.marks[-1]:
        return _Estimate(replace(result, cost=float(costs.mean())), 1, rises)
    control = _control_run(s, seed, replace(plan, probes=()))
    luck = np.array(control.cost_replications) - known
    slope = np.cov(costs, luck)[0, 1] / max(luck.var(ddof=1), 1e-300)
    corrected = costs - slope * luck
    cost, error = float(corrected.mean()), corrected.std(ddof=2) / math.sqrt(REPLICATIONS)
    margin = t_quantile(REPLICATIONS - 1, 0.025) * error
    delay = result.delay * (cost / costs.mean() if s.cost_is_backlog else 1)  # by Little's law
    result = replace(result, cost=cost, cost_interval=(cost - margin, cost + margin), delay=delay)
    share = corrected.var(ddof=2) / max(costs.var(ddof=1), 1e-300)
    return _Estimate(result, share, rises - slope * np.diff(control._stages)[:, -1], control._growing)


@lru_cache(maxsize=4)  # The points of a curve share one.
def _control_run(s: Scenario, seed: int, plan: Plan) -> Evaluation:
    return Bench(s, plan, seed, Setup(), threads=1, progress=False).measure(CONTROL.name, CONTROL())


@cache
def _control_costs() -> dict[str, float]:
    return {name: each["cost"] for name, each in json.loads(CONTROL_COSTS.read_text("utf-8"))["tasks"].items()}


def _control_cost(s: Scenario) -> float | None:
    """Return the true cost of the rule that serves as the control variate on this scenario, or None if it is unknown.

    This cost is stored only for the tasks of the built-in suites.
    """
    cost = _control_costs().get(s.name)
    return cost if cost and s == get_scenario(s.name) else None
