"""What a policy is measured against: the best that is possible, and the ceilings that are proven."""

from __future__ import annotations

from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.bounds.ceilings import ceilings, tightest
from wireless_sched_env.bounds.hypotheses import has_on_off_channels, unmet
from wireless_sched_env.processes.process_list import BERNOULLI

from ..rules.cellular import MaxWeightAlpha
from ..rules.paper import LCQ, MaxWeight, ModifiedMaxWeight


def max_weight_is_optimal(s: Scenario) -> bool:
    """Tassiulas and Ephremides (1993): LCQ is optimal on identical links with Bernoulli traffic and ON/OFF channels."""
    used = s.arrival_rates > 0
    if unmet(s, on_off=True, independent=("arrivals", "channels")):
        return False
    alike = all(values[used].min() == values[used].max() for values in (s.arrival_rates, s.channels.means))
    return alike and bool(((s.arrivals.codes == BERNOULLI) | (s.arrivals.peaks <= 1))[used].all())


def acts_as_max_weight(policy: Any, s: Scenario) -> bool:
    same_when_on_off = type(policy) in (LCQ, ModifiedMaxWeight, MaxWeightAlpha)
    return type(policy) is MaxWeight or (same_when_on_off and has_on_off_channels(s))


def tightest_ceiling(s: Scenario, slack: float | None = None) -> Bound | None:
    """The least upper bound on max-weight, or on any policy under a guard of that slack."""
    return tightest(ceilings(s, slack))
