"""Deciding whether a policy keeps the queues stable, by theory where that applies, and otherwise by their growth.

Growth is the rise of the mean backlog from the first half of a replication to the second, divided by the rise that
linear growth from empty queues would give. It is near 0 in steady state and near 1 in overload. Links with a deadline
cannot grow, so they are left out of the backlog and the load.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.capacity.region import ROUNDING
from wireless_sched_env.checks import Floats
from wireless_sched_env.scenarios.keywords import SHARING
from wireless_sched_env.scenarios.scenario import known_load
from wireless_sched_env.scenarios.validity import covers

from .budget import budget_is_too_small, keeps_budget, least_power
from .intervals import mean_interval, t_quantile
from .pace import lasting_rates, load_of, may_move_in_step
from .plan import REPLICATIONS, USUAL_SLOTS, Plan
from .tally import Tally, Trend

STABLE, UNSTABLE, UNDECIDED = "stable", "unstable", "undecided"
NOT_JUDGED = "not judged"
_THEORY_VALID_FOR = (*SHARING, "buffer", "weights", "deadline", "error_rate", "flat_bands")
# Delayed CSI and a budget can only lower what is carried.
_OVERLOAD_VALID_FOR = (*_THEORY_VALID_FOR, "report_delay", "power_budget", "power", "phases")
_FALSE_ALARM = 1e-4
_MILD_ALARM = 1e-3
_LONG_WAIT = 1 / 500  # of a run
_CLEAR, _SLIGHT = 0.5, 0.05
_WIDE = 0.15
_WANDERING = 0.8
_OUTWEIGHED = 10
_LONGER = "Run more slots."


class Verdict(NamedTuple):
    word: str
    reason: str
    settled: bool  # whether the run's means may stand as steady-state figures
    cost_settled: bool = False  # whether the cost may all the same, as only links of weight 0 are in doubt
    growing: bool = False  # whether some queue surely grows, if only slowly
    noisy: bool = False  # whether the only doubt is that the run's noise could hide growth


class Known(NamedTuple):
    """The facts that a verdict uses besides the run's measurements."""

    proven: bool  # a theorem makes the policy stable below load 1
    floor: float | None  # under the cost
    settling_time: float
    reads_debt: bool = False  # The policy sees the budget's virtual queue, so its cost is steady only if that is.


def judge(s: Any, plan: Plan, tally: Tally, known: Known, *, overflowed: bool) -> Verdict:
    """Return the `Verdict` on whether the policy keeps all queues stable.

    If the queues are not shown to be stable, the test is repeated without the links of weight 0, which do not count in
    the cost. If the remaining links are stable, the verdict records that the cost has reached its steady state.
    """
    if plan.episode_slots:
        return Verdict(NOT_JUDGED, "Episodes from empty say nothing of stability.", True)
    if not isinstance(s, Scenario):
        return _judge_own_env(plan, tally)
    if s.power_budget is not None and tally.power > s.power_budget:
        known = known._replace(floor=None)  # It holds only within the budget.
    weightless = (lasting_rates(s) > 0) & (s.link_weights == 0)
    if not weightless.any():
        return _judge_links(s, plan, tally, tally.lasting, known, overflowed=overflowed)
    known = known._replace(proven=False)  # Max-weight may starve a link of weight 0.
    verdict = _judge_links(s, plan, tally, tally.lasting, known, overflowed=overflowed)
    if verdict.settled or _judge_links(s, plan, tally, tally.costly, known, overflowed=False).word != STABLE:
        return verdict
    reason = f"{verdict.reason} The cost is stable, as it leaves out links of weight 0."
    return verdict._replace(reason=reason, cost_settled=True)


def _judge_own_env(plan: Plan, tally: Tally) -> Verdict:
    """Return the verdict on a custom env, from the trend of its cost and of any backlog that it reports."""
    verdict, trend = _judge_cost(plan, tally), tally.lasting
    if verdict.word != STABLE or tally.links == "unknown":
        return verdict
    growth, what = _least_growth(plan, tally, trend)
    if growth > _CLEAR and plan.ample:
        return Verdict(UNSTABLE, f"{what} grows steadily, although the cost is stable.", False, True)
    if growth > _SLIGHT:
        return Verdict(UNDECIDED, f"{what} is still growing, although the cost is stable. {_LONGER}", False, True)
    return _too_noisy(plan, tally, trend) or verdict


def _judge_cost(plan: Plan, tally: Tally) -> Verdict:
    """Return a verdict from the cost's trend. It uses only differences, as a custom env's cost may have any offset.

    In a steady state the mean costs of a run's two halves are nearly equal. Under steady growth they
    differ by 1.7 standard deviations of a slot's cost, and in a random walk by 1.4.
    """
    warming, first, second = np.transpose(tally.stages)
    rises, spread = second - first, np.sqrt(np.mean(tally.variances)) + 1e-7 * np.abs(second).mean()
    low = mean_interval(rises, _FALSE_ALARM)[0]
    steady_rise = 2 * (first - warming).mean() * plan.half / plan.marks[1]
    if plan.ample and plan.warm_up and low > max(_CLEAR * steady_rise, _WANDERING * spread / 2):
        return Verdict(UNSTABLE, "The cost grows steadily.", False)
    low, high = mean_interval(rises, _MILD_ALARM)
    if max(low, -high) > spread / 100:
        return Verdict(UNDECIDED, f"The cost is still {'rising' if low > 0 else 'falling'}. {_LONGER}", False)
    if np.sqrt(np.mean(rises**2)) > _WANDERING * spread:
        return Verdict(UNDECIDED, f"The cost varies too slowly to show a steady state. {_LONGER}", False)
    return Verdict(STABLE, "The cost shows no trend.", True)


def load_decides(s: Scenario) -> bool:
    """Return whether the load alone decides stability.

    Above a load of 1 every policy is unstable, and below it a policy with a proof of stability is stable.
    """
    return covers(s, _THEORY_VALID_FOR) and not may_move_in_step(s)


def _judge_links(s: Scenario, plan: Plan, tally: Tally, trend: Trend, known: Known, *, overflowed: bool) -> Verdict:
    rates = s.arrival_rates * trend.links
    load, theory = load_of(s, rates), load_decides(s)
    bounded = s.buffer is not None or (not trend.links.all() and not rates.any())
    margin = ROUNDING + (s.capacity_region.load_error if known_load(s) is not None else 0)
    whose = "The load" if s.deadline is None else "The load of the links with no deadline"
    limits_hold = covers(s, _OVERLOAD_VALID_FOR) and not may_move_in_step(s) and not bounded
    if load is not None and load > 1 + margin and limits_hold:
        return Verdict(UNSTABLE, f"{whose} is {load:.4g}, and no policy carries more than 1.", False)
    if limits_hold and (least := _lacks_power(s, tally)):
        return Verdict(UNSTABLE, f"It keeps the budget, and the traffic needs a power of {least:.4g} or more.", False)
    proven = known.proven and theory and load is not None and load < 1 - margin
    may_diverge = not (proven or bounded)
    growth, what = _least_growth(plan, tally, trend)
    if (overflowed or growth > _CLEAR) and may_diverge and (light := _outweighed(s, plan, tally, trend)) is not None:
        advice = "Bring the weights closer." if overflowed else _LONGER
        return Verdict(UNDECIDED, f"Link {light}'s queue grows, but its low weight may explain that. {advice}", False)
    if overflowed:
        return Verdict(UNSTABLE if may_diverge else UNDECIDED, "Millions of packets piled up, so it was cut.", False)
    if growth > _CLEAR and may_diverge and plan.ample:
        return Verdict(UNSTABLE, f"{what} grows steadily.", False)
    if growth > _SLIGHT:
        return Verdict(UNDECIDED, f"{what} is still growing. {_LONGER}", False, growing=True)
    if load is not None and load >= 1 - margin and not bounded:
        return Verdict(UNDECIDED, f"{whose} is {load:.4g}, which leaves no margin.", False)
    if doubt := _unsettled(plan, tally, trend, known):
        return Verdict(UNDECIDED, f"{doubt} {_LONGER}", False)
    if known.reads_debt and _debt_may_rise(s, plan, tally):
        # A policy that is over its budget is not ranked in any case, so its figures can mislead no ranking.
        over = not keeps_budget(s, tally.power)
        return Verdict(UNDECIDED, f"The power budget's virtual queue is not yet in steady state. {_LONGER}", over)
    if trend.oldest > plan.marks[-1] / 5:
        return Verdict(UNDECIDED, f"A packet still waits after {trend.oldest:,} slots. Is its link starved?", bounded)
    if proven:
        return Verdict(STABLE, "The policy is proven stable below load 1, and the run shows no growth.", True)
    long = plan.slots >= USUAL_SLOTS and not plan.rough
    # Each run has its own offsets into traces or cycles, so there the runs differ however long they are.
    if long and not may_move_in_step(s) and mean_interval(trend.backlogs)[1] > (1 + _WIDE) * np.mean(trend.backlogs):
        # So much noise in so long a run means a policy near its own limit, whose backlog the run understates.
        return Verdict(UNDECIDED, f"The replications differ too much for a steady state. {_LONGER}", False)
    for link in np.flatnonzero((tally.served == 0) & (rates > 0))[:1]:
        return Verdict(UNDECIDED, f"Link {link} has traffic, but sent no packet. {_LONGER}", True)
    doubtful = None if bounded else _too_noisy(plan, tally, trend)
    return doubtful or Verdict(STABLE, "Neither the backlog nor any one queue grows.", True)


def _too_noisy(plan: Plan, tally: Tally, trend: Trend) -> Verdict | None:
    if _growth(plan, np.mean(trend.rises), np.std(trend.rises), np.mean(trend.backlogs), 0.025) > _CLEAR:
        return Verdict(UNDECIDED, f"The run is too noisy to rule out growth. {_LONGER}", True, noisy=True)
    if (slow := _link_that_may_grow(plan, tally, trend)) is not None:
        reason = f"The run is too noisy to rule out that link {slow}'s queue grows. {_LONGER}"
        return Verdict(UNDECIDED, reason, True, noisy=True)
    return None


def _debt_may_rise(s: Scenario, plan: Plan, tally: Tally) -> bool:
    """Return whether the power budget's virtual queue is rising, or drains too slowly for the warm-up.

    If the budget is close to the least feasible power, the queue drains only by the small margin between the two. It
    then reaches its steady state slowly, although its rise is too small to detect.
    """
    before, after = np.transpose(tally.debts)
    margin = (s.power_budget or 0) - (least_power(s) or 0)
    return bool(mean_interval(after - before, _MILD_ALARM)[0] > 0 or after.mean() > max(margin, 0) * plan.warm_up / 2)


def _lacks_power(s: Scenario, tally: Tally) -> float | None:
    """Return the least mean power that can carry the traffic, if the run cannot be stable for lack of power.

    That is so if the power budget is clearly below this least power and the run stayed within the budget. In any other
    case, return None.
    """
    least = least_power(s)
    if least is None or not budget_is_too_small(s) or keeps_budget(s, least):
        return None
    return least if keeps_budget(s, tally.power) else None


def _least_growth(plan: Plan, tally: Tally, trend: Trend) -> tuple[float, str]:
    """Return the largest lower confidence limit on growth, over the total backlog and each single queue.

    The second return value names the one that grows, such as "The backlog" or "Link 2's queue", for use in a message.
    """
    total = _growth(plan, np.mean(trend.rises), np.std(trend.rises), np.mean(trend.backlogs), -_FALSE_ALARM)
    by_link = _least_link_growths(plan, tally, trend)
    growth = max(total, by_link.max())
    return growth, "The backlog" if total >= min(growth, _CLEAR) else f"Link {by_link.argmax()}'s queue"


def _least_link_growths(plan: Plan, tally: Tally, trend: Trend) -> Floats:
    return _link_growths(plan, tally, trend, -_FALSE_ALARM / len(trend.links))


def _link_growths(plan: Plan, tally: Tally, trend: Trend, tail: float) -> Floats:
    spreads = np.sqrt(np.maximum(trend.link_squared_rises - trend.link_rises**2, 0))
    return _growth(plan, trend.link_rises, spreads, tally.link_backlogs, tail)


def _link_that_may_grow(plan: Plan, tally: Tally, trend: Trend) -> int | None:
    """Return a link whose growth cannot be ruled out, or None. One growing queue hardly shows in the total of many.

    Queues that are nearly empty, or whose packets soon leave, are noisy without growing, and so are left out.
    """
    waits_long = tally.link_backlogs > np.maximum(1, _LONG_WAIT * plan.marks[-1] * tally.served / plan.slots)
    growths = _link_growths(plan, tally, trend, 0.025) * waits_long
    return int(growths.argmax()) if growths.max() > _CLEAR else None


def _outweighed(s: Scenario, plan: Plan, tally: Tally, trend: Trend) -> int | None:
    """Return the growing link of largest weight if its growth may be only temporary, and otherwise None.

    A stable rule neglects a link of small weight until its weighted queue or delay has caught up with those of the
    others.
    """
    weights, rates, backlogs = s.link_weights, s.arrival_rates, tally.link_backlogs
    growing = _least_link_growths(plan, tally, trend) > _CLEAR
    growing[trend.link_rises.argmax()] = True
    link = int(np.where(growing, weights, -1).argmax())
    heavier = (weights > weights[link]) & (rates > 0)
    if weights[link] == 0 or not heavier.any():
        return None
    at_equal_delay = backlogs[heavier] * rates[link] / rates[heavier]
    rivals = weights[heavier] * (1 + np.maximum(backlogs[heavier], at_equal_delay))
    return link if weights[link] * backlogs[link] < _OUTWEIGHED * rivals.max() else None


def _unsettled(plan: Plan, tally: Tally, trend: Trend, known: Known) -> str | None:
    """Return a reason to doubt that the run is in steady state although it shows no significant growth, or None."""
    backlogs = np.array(trend.backlogs)
    if plan.warm_up < known.settling_time / 8:
        return f"The warm-up was under the {known.settling_time / 8:.1g} slots or so needed to reach steady state."
    if plan.runs > REPLICATIONS and mean_interval(trend.rises, 0.005)[0] > 0:
        # Many short runs have little noise, beside which even a slight rise from the empty start matters.
        return "The backlog still rises, as so large a batch leaves each run short."
    if known.floor and tally.cost_interval(_FALSE_ALARM)[1] < known.floor * (1 - 1e-6):
        return f"The run is under the proven lower bound of {known.floor:.4g}, so it missed rare events."
    if ((_growth(plan, np.array(trend.rises), 0, backlogs, 0.5) > 0.8) & (backlogs > 10 * backlogs.min() + 10)).any():
        return "The backlog grows in some replications, and is small in others."
    return None


def _growth(plan: Plan, rise: Any, spread: Any, mean: Any, tail: float) -> Any:
    """Return an upper confidence limit on growth, or a lower one for a negative `tail`."""
    margin = np.sign(tail) * t_quantile(REPLICATIONS, abs(tail)) * spread / np.sqrt(REPLICATIONS - 1)
    steady_rise = mean * plan.half / plan.marks[1]
    return (rise + margin) / np.maximum(steady_rise, 1e-300)
