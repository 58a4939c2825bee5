"""Whether a run is stable, by theory where it speaks and by the run's growth where it does not.

Growth is the rise of the mean backlog from the first half of a replication to the second, as a share of the
rise that steady growth from empty would give. It is near 0 in steady state and near 1 in overload.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.capacity import ROUNDING
from wireless_sched_env.scenario import known_load

from .intervals import t_quantile
from .plan import REPLICATIONS, Plan, longest_trace
from .tally import Tally

STABLE, UNSTABLE, UNDECIDED = "stable", "unstable", "undecided"
_FALSE_ALARM = 1e-4
_CLEAR, _SLIGHT = 0.5, 0.05
_LONGER = "Run more slots."


class Verdict(NamedTuple):
    word: str
    reason: str
    settled: bool  # whether the run's means may stand as steady-state figures


def judge(s: Scenario, plan: Plan, tally: Tally, *, proven: bool, overflowed: bool) -> Verdict:
    """`proven` says that a theorem makes the policy stable below load 1."""
    load, bounded = known_load(s), s.buffer is not None
    # Traces may move in step, and then their marginals do not settle what can be carried.
    theory = not longest_trace(s)
    if load is not None and load > 1 + ROUNDING and theory and not bounded:
        return Verdict(UNSTABLE, f"The load is {load:.4g}, and no policy carries more than 1.", False)
    at_limit = load is not None and load >= 1 - ROUNDING and not bounded
    proven = proven and theory and load is not None and load < 1 - ROUNDING
    may_diverge = not (proven or bounded)
    if overflowed:
        return Verdict(UNSTABLE if may_diverge else UNDECIDED, "Millions of packets piled up, so it was cut.", False)

    rise, spread, mean = np.mean(tally.rises), np.std(tally.rises), np.mean(tally.backlogs)
    least, most = _growth(plan, rise, spread, mean, -_FALSE_ALARM), _growth(plan, rise, spread, mean, 0.025)
    spreads = np.sqrt(np.maximum(tally.link_squared_rises - tally.link_rises**2, 0))
    by_link = _growth(plan, tally.link_rises, spreads, tally.link_backlogs, -_FALSE_ALARM / s.n_links)
    link = int(by_link.argmax())
    growth = max(least, by_link[link])
    what = "The backlog" if least >= min(growth, _CLEAR) else f"Link {link}'s queue"
    if growth > _CLEAR and may_diverge and plan.ample:
        return Verdict(UNSTABLE, f"{what} grows steadily.", False)
    if growth > _SLIGHT:
        return Verdict(UNDECIDED, f"{what} is still growing. {_LONGER}", False)
    if at_limit:
        return Verdict(UNDECIDED, f"The load is {load:.4g}, which leaves no margin.", False)
    if proven:
        return Verdict(STABLE, "The policy is proven stable below load 1, and the run shows no growth.", True)
    if tally.oldest > plan.marks[-1] / 5:
        return Verdict(UNDECIDED, f"A packet still waits after {tally.oldest:,} slots. Is its link starved?", bounded)
    for link in np.flatnonzero((tally.served == 0) & (s.arrival_rates > 0))[:1]:
        return Verdict(UNDECIDED, f"Link {link} has traffic, but sent no packet. {_LONGER}", True)
    if most > _CLEAR and not bounded:
        return Verdict(UNDECIDED, f"The run is too noisy to rule out growth. {_LONGER}", True)
    return Verdict(STABLE, "Neither the backlog nor any one queue grows.", True)


def _growth(plan: Plan, rise: Any, spread: Any, mean: Any, tail: float) -> Any:
    """An upper confidence limit on growth, or a lower one for a negative `tail`."""
    margin = np.sign(tail) * t_quantile(REPLICATIONS, abs(tail)) * spread / np.sqrt(REPLICATIONS - 1)
    steady_rise = mean * plan.half / plan.marks[1]
    return (rise + margin) / np.maximum(steady_rise, 1e-300)
