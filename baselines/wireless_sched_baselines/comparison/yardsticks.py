"""What a policy is measured against: the best that is possible, and the ceilings that are proven."""

from __future__ import annotations

from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.bounds.ceilings import ceilings, tightest
from wireless_sched_env.bounds.hypotheses import has_on_off_channels, unmet
from wireless_sched_env.processes.process_list import BERNOULLI

from ..evaluation.bench import evaluate
from ..rules.base import BASELINES
from ..rules.cellular import MaxWeightAlpha
from ..rules.compiled import runs_on
from ..rules.names import policy_names
from ..rules.paper import LCQ, GreedyMaxWeight, MaxWeight, ModifiedMaxWeight

_MOST_SCORES = 2_000


def max_weight_is_optimal(s: Scenario) -> bool:
    """Tassiulas and Ephremides (1993): LCQ is optimal on identical links with Bernoulli traffic and ON/OFF channels."""
    used = s.arrival_rates > 0
    if unmet(s, on_off=True, independent=("arrivals", "channels")):
        return False
    alike = all(values[used].min() == values[used].max() for values in (s.arrival_rates, s.channels.means))
    return alike and bool(((s.arrivals.codes == BERNOULLI) | (s.arrivals.peaks <= 1))[used].all())


def reference_rule(s: Scenario) -> type[MaxWeight | GreedyMaxWeight]:
    return MaxWeight if runs_on(MaxWeight(), s) else GreedyMaxWeight


def usual_policies(s: Scenario) -> list[str]:
    """The shipped policies that a scheduler for this scenario should be held against."""
    names = ["lcq", reference_rule(s).name, *["greedy-max-weight"] * (s.bands > 1 or s.conflicts is not None)]
    names += ["modified-max-weight", *["edf"] * (s.deadline is not None), "priced-index"]
    # A network scores every link anew for each pick.
    picks = s.senders * s.bands if s.conflicts is None else s.n_links
    names += ["pretrained"] * s.one_link + ["pretrained-2"] * (s.one_link or picks * s.n_links <= _MOST_SCORES)
    return [name for name in dict.fromkeys(names) if name in policy_names()]


def strongest_rule(s: Scenario, seed: int) -> str:
    """The baseline with the least cost in a short run, with the usual settings."""
    costs = {}
    for name, rule in BASELINES.items():
        if name != "optimal" and not rule.queue_blind and runs_on(rule(), s):
            slots = max(16_000, 2_000_000 // (s.n_links * s.bands))
            costs[name] = sum(evaluate(name, s, slots=slots, seed=seed, progress=False).cost_replications)
    return min(costs, key=costs.__getitem__)


def acts_as_max_weight(policy: Any, s: Scenario) -> bool:
    greedy_is_exact = s.bands == 1 and s.conflicts is None
    alike = [MaxWeight, *[GreedyMaxWeight] * greedy_is_exact]
    if greedy_is_exact and has_on_off_channels(s) and s.weights is None and s.error_rate is None:
        alike += [LCQ, ModifiedMaxWeight, MaxWeightAlpha]
    return type(policy) in alike


def tightest_ceiling(s: Scenario, slack: float | None = None) -> Bound | None:
    """The least upper bound on max-weight, or on any policy under a guard of that slack."""
    return tightest(ceilings(s, slack))
