"""What a policy is compared with: the reference rule, the strongest baselines and the proven upper bounds."""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.bounds.ceilings import ceilings, tightest
from wireless_sched_env.bounds.hypotheses import has_on_off_channels, unmet
from wireless_sched_env.scenarios.validity import covers

from ..evaluation.bench import evaluate
from ..evaluation.own_env import OwnEnv
from ..rules.base import BASELINES, Baseline
from ..rules.beyond import DriftPlusPenalty
from ..rules.cellular import MaxWeightAlpha
from ..rules.compiled import runs_on
from ..rules.names import policy_names, resolve
from ..rules.paper import LCQ, GreedyMaxWeight, MaxWeight, ModifiedMaxWeight
from ..rules.policy import Policy

_MOST_SCORES = 2_000


def max_weight_is_optimal(s: Scenario) -> bool:
    """Return whether max-weight is provably optimal here.

    Tassiulas and Ephremides (1993) prove this on identical links with Bernoulli traffic and ON/OFF channels, where
    max-weight serves the longest connected queue (LCQ).
    """
    if unmet(s, on_off=True, independent=("arrivals", "channels")):
        return False
    used = s.arrival_rates > 0
    same_traffic = np.ptp(s.arrival_rates[used]) == 0
    same_channels = np.ptp(s.channels.means[used]) == 0
    single_packets = (s.arrivals.peaks[used] <= 1).all()
    return bool(same_traffic and same_channels and single_packets)


def reference_rule(*systems: Scenario) -> type[Baseline]:
    """Return the reference rule: max-weight, its greedy form, or drift-plus-penalty under a power budget."""
    if systems[0].power_budget is not None:
        return DriftPlusPenalty
    return MaxWeight if all(runs_on(MaxWeight(), s) for s in systems) else GreedyMaxWeight


def reference_of(system: Scenario | OwnEnv) -> type[Baseline] | None:
    """Return the reference rule for a scenario or a custom env, or None if no rule can read the env's observations."""
    if isinstance(system, Scenario):
        return reference_rule(system)
    rules: list[type[Baseline]] = [reference_rule(system.scenario), GreedyMaxWeight] if system.scenario else []
    return next((rule for rule in rules if system.runs(rule())), None)


def usual_policies(*systems: Scenario) -> list[str]:
    """Return the names of the built-in policies that are worth comparing with, and that run on all of these systems."""
    reference = reference_rule(*systems).name
    names = _worth_showing(max(systems, key=lambda s: s.n_links), reference)
    policies = {name: resolve(name) for name in names if name in policy_names()}
    return [name for name, policy in policies.items() if name == reference or all(runs_on(policy, s) for s in systems)]


def _worth_showing(s: Scenario, reference: str) -> list[str]:
    one_at_a_time = s.bands == 1 and s.conflicts is None
    if s.power_budget is not None:  # Of the rules that ignore it, one is enough.
        return [reference, "max-weight" if one_at_a_time else "greedy-max-weight", "priced-index"]
    names = ["lcq", reference]
    if not one_at_a_time:
        names.append("greedy-max-weight")
    names.append("modified-max-weight")
    if s.report_delay is not None:
        names.append("expected-max-weight")
    if s.deadline is not None:
        names.append("edf")
    names.append("priced-index")
    if s.one_link:
        names.append("pretrained")
    # A network scores every link anew for each pick.
    picks = s.senders * s.bands if s.conflicts is None else s.n_links
    if s.one_link or picks * s.n_links <= _MOST_SCORES:
        names.append("pretrained-2")
    return names


def strongest_rule(s: Scenario, seed: int) -> str:
    """Return the name of the baseline with the least cost in a short run, among those that keep any power budget."""
    slots = max(16_000, 2_000_000 // (s.n_links * s.bands))
    costs = {}
    for name, rule in BASELINES.items():
        if name != "optimal" and not rule.queue_blind and runs_on(rule(), s):
            result = evaluate(name, s, slots=slots, seed=seed, progress=False)
            costs[name] = math.inf if result.over_budget else sum(result.cost_replications)
    return min(costs, key=lambda name: costs[name])


def acts_as_max_weight(policy: Policy, s: Scenario) -> bool:
    """Return whether the policy always picks a maximum-weight schedule, so that max-weight's bounds apply to it."""
    if type(policy) is MaxWeight:
        return True
    if not _greedy_is_exact(s):
        return False
    if type(policy) is GreedyMaxWeight:
        return True
    only_queues_differ = has_on_off_channels(s) and covers(s, ("senders", "buffer", "deadline"))
    return only_queues_differ and type(policy) in (LCQ, ModifiedMaxWeight, MaxWeightAlpha)


def _greedy_is_exact(s: Scenario) -> bool:
    return covers(s, ("senders", "buffer", "weights", "deadline", "error_rate"))


def tightest_ceiling(s: Scenario, slack: float | None = None) -> Bound | None:
    """Return the tightest upper bound on the cost of max-weight, or of any policy under a guard with this slack."""
    return tightest(ceilings(s, slack))
