"""What a policy is measured against: the best that is possible, and the ceilings that are proven."""

from __future__ import annotations

from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.bounds.ceilings import ceilings, tightest
from wireless_sched_env.bounds.hypotheses import has_on_off_channels, unmet
from wireless_sched_env.processes.process_list import BERNOULLI

from ..rules.cellular import MaxWeightAlpha
from ..rules.compiled import runs_on
from ..rules.names import policy_names
from ..rules.paper import LCQ, GreedyMaxWeight, MaxWeight, ModifiedMaxWeight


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
    names += ["modified-max-weight", *["edf"] * (s.deadline is not None), "priced-index", "pretrained"]
    return [name for name in dict.fromkeys(names) if name in policy_names()]


def acts_as_max_weight(policy: Any, s: Scenario) -> bool:
    greedy_is_exact = s.bands == 1 and s.conflicts is None
    alike = [MaxWeight, *[GreedyMaxWeight] * greedy_is_exact]
    if greedy_is_exact and has_on_off_channels(s) and s.weights is None and s.error_rate is None:
        alike += [LCQ, ModifiedMaxWeight, MaxWeightAlpha]
    return type(policy) in alike


def tightest_ceiling(s: Scenario, slack: float | None = None) -> Bound | None:
    """The least upper bound on max-weight, or on any policy under a guard of that slack."""
    return tightest(ceilings(s, slack))
