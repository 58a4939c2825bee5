"""Lower bounds on the cost of every policy. docs/theory.md derives them."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..checks import Floats
from ..processes.basic import poisson_pmf
from ..processes.process import Chain, Pmf
from ..processes.process_list import BERNOULLI, POISSON, ProcessList
from ..scenarios.keywords import SHARING
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.validity import covers, refusal
from .best_channel import best_channel
from .hypotheses import Bound, costly, fails, has_on_off_channels, holds, overloaded, with_memory
from .periodic import fluid_bound, lagrangian_bound
from .power import underpowered
from .prices import MAX_GROUPS, beyond_chains, link_kinds, priced, quick_load
from .remembering import remembered

METHODS = {
    "pooled": "pooled queue",
    "residual": "residual packets",
    "separate": "separate links",
    "priced": "priced",
    "fluid": "fluid",
}

_VALID_FOR = (
    *(*SHARING, "buffer", "weights", "deadline", "error_rate"),
    *("report_delay", "flat_bands", "power_budget", "power", "phases"),
)
_SIMPLE_VALID_FOR = ("weights", "error_rate", "report_delay", "power_budget", "power")

_NEGLIGIBLE = 1e-17
_MAX_WIDTH = 10_000
_QUICK_ATOMS = 8  # pairs of a chain's state and a value that it emits
_MAX_BANDED_WORK = 2e9
_MAX_CHAIN_WORK = 10**8


def lower(scenario: ScenarioLike) -> Bound:
    """Return a lower bound on every policy's cost, the highest of those that need no simulation.

    Each of those that apply is in `constants`, where "method" names the highest. Under a power budget it holds for the
    policies that keep the budget. With phases it is a bound on the mean cost over whole cycles.

    Args:
        scenario: A Scenario, or its name, dict or file.

    Example:
        >>> round(bounds.lower("Symmetric").backlog, 2)
        3.62
    """
    found = _lower(get_scenario(scenario))
    return dataclasses.replace(found, constants=dict(found.constants))


@remembered
def _lower(s: Scenario) -> Bound:
    if reason := refusal(s, _VALID_FOR):
        return fails("lower", reason)
    if not costly(s).any():
        return fails("lower", "needs some traffic")
    if s.schedule:
        return _over_cycles(s)
    if reason := beyond_chains(s) or overloaded(s, solve=(s.one_link and s.channels.iid) or quick_load(s)):
        return fails("lower", reason)
    if reason := underpowered(s, solve=quick_load(s)) or _slow_for_little(s):
        return fails("lower", reason)
    floors = {}
    # Errors only lengthen queues, and no packet counts for less than the least weight. A budget, or delayed CSI,
    # only take policies away.
    if covers(s, _SIMPLE_VALID_FOR) and s.channels.iid and s.link_weights[s.arrival_rates > 0].all():
        weight = s.link_weights[s.arrival_rates > 0].min()
        floors = {key: weight * floor(s) for key, floor in _SIMPLE.items()}
    # There every packet takes one pick, so the best price is 0 and the links are separate.
    same = floors and not s.terms and has_on_off_channels(s)
    if same:
        floors["priced"] = floors["separate"]
    elif (by_prices := priced(s)).applies:
        floors["priced"] = by_prices.cost
    elif not floors:
        return fails("lower", str(by_prices.reason))
    return _highest(s, floors)


def _over_cycles(s: Scenario) -> Bound:
    for phase in s.systems:
        if reason := with_memory(phase):
            return fails("lower", f"{reason} in each of the `phases`")
    if reason := overloaded(s, solve=quick_load(s)) or underpowered(s, solve=quick_load(s)):
        return fails("lower", reason)
    floors = {"priced": lagrangian_bound(s), "fluid": fluid_bound(s)}
    if not any(floors.values()):
        return fails("lower", "needs, with `phases`, links without a deadline, and few unlike links and phases")
    return _highest(s, {key: floor for key, floor in floors.items() if floor})


def _highest(s: Scenario, floors: dict[str, float]) -> Bound:
    best = max(floors, key=lambda key: floors[key] * (1 - 1e-9 * list(floors).index(key)))
    return holds("lower", s, floors[best], method=METHODS[best], **floors)


def _slow_for_little(s: Scenario) -> str | None:
    """Return a reason to skip the Lagrangian bound, or None.

    That bound is slow to compute for large Markov channels, where the information relaxation can be used instead.
    """
    if s.channels.iid or s.report_delay is not None or s.power_budget is not None:
        return None
    laws = (process.law() for process in s.channels.others)
    if any(isinstance(law, Chain) and sum(len(pmf.values) for pmf in law.emissions) > _QUICK_ATOMS for law in laws):
        return "needs channels that are i.i.d. over slots, or small Markov chains"
    return None


def _pooled(s: Scenario) -> float:
    arrivals, used = _total_arrivals(s.arrivals), s.arrival_rates > 0
    if arrivals is not None and has_on_off_channels(s) and not s.channels.joint:
        return _pooled_on_off(arrivals, s.channels.p_positive[used])
    if arrivals is None or _reaches(s.channels).max() > _MAX_WIDTH or s.channels.classes.max() >= MAX_GROUPS:
        return float(s.arrival_rates.sum())  # Every packet waits for a slot.
    return _pooled_behind_best(arrivals, _dense(best_channel(s)))


def _separate(s: Scenario) -> float:
    """Return a lower bound on the backlog: the one that would result if every link could send in every slot."""
    used = np.flatnonzero(s.arrival_rates)
    if has_on_off_channels(s):
        rates, moments, p_on = s.arrival_rates[used], s.arrivals.second_moments[used], s.channels.p_positive[used]
        return float(((rates + moments - 2 * rates**2) / (2 * (p_on - rates))).sum())
    _, first, copies = np.unique(link_kinds(s, used), return_index=True, return_counts=True)
    narrow = np.maximum(_reaches(s.arrivals), _reaches(s.channels)) <= _MAX_WIDTH
    means = [
        _pooled_behind_best(_dense(s.arrivals[link].marginal()), _dense(s.channels[link].marginal()), 1 / len(first))
        if narrow[link] and len(first) <= MAX_GROUPS
        else s.arrival_rates[link]
        for link in used[first]
    ]
    return float(copies @ means)


def _residual(s: Scenario) -> float:
    """Return a lower bound on the mean number of non-empty queues, N - max sum x_i subject to sum a_i x_i <= 1.

    Here x_i is the probability that queue i is empty, and a_i is the probability that it gets a packet in a slot.
    """
    fills = np.sort(s.arrivals.p_positive[s.arrival_rates > 0])
    empty = np.clip((1 - (np.cumsum(fills) - fills)) / fills, 0, 1)
    return float((1 - empty).sum())


_SIMPLE = {"pooled": _pooled, "residual": _residual, "separate": _separate}


def _pooled_on_off(arrivals: Floats, p_on: Floats) -> float:
    """Return a lower bound for ON/OFF channels: the mean length of one pooled queue that holds all packets.

    With x packets, that queue sends one if any of the x best links is ON. It falls by at most 1 in a slot, so balancing
    the flow across each level gives its stationary distribution.
    """
    serves = np.concatenate([[0.0], 1 - np.cumprod(1 - np.sort(p_on)[::-1])])
    at_least = np.append(np.cumsum(arrivals[::-1])[::-1], 0.0)
    reach = len(arrivals)
    rising = np.zeros(reach)  # rising[j]: the flow from the levels so far to above level x + j
    weight, mass, moment = 1.0, 0.0, 0.0
    for x in range(min(100_000, 1 + _MAX_CHAIN_WORK // reach)):  # Stopping early only lowers the mean.
        mass, moment = mass + weight, moment + x * weight
        r = serves[min(x, len(p_on))]
        rising += weight * ((1 - r) * at_least[1:] + r * np.append(at_least[2:], 0.0))
        following = rising[0] / (serves[min(x + 1, len(p_on))] * arrivals[0])
        rising = np.append(rising[1:], 0.0)
        if following * (x + 1) <= _NEGLIGIBLE * moment:
            break
        scale = max(following, 1.0)  # The weights can rise past the range of a float before they fall.
        weight, mass, moment, rising = following / scale, mass / scale, moment / scale, rising / scale
    return float(moment / mass)


def _pooled_behind_best(arrivals: Floats, service: Floats, effort: float = 1.0) -> float:
    """Return a lower bound: the mean length of one queue that gets all packets and the best channel's rate.

    The queue after service follows Y' = max(Y + A - S, 0). Truncating that chain can only lower its mean.
    """
    from scipy.linalg import solve_banded

    total = float(np.arange(len(arrivals)) @ arrivals)
    up, down = len(arrivals) - 1, len(service) - 1
    affordable = int(effort * min(_MAX_BANDED_WORK / (up + down) ** 2, 20_000_000 / (up + down)))
    if affordable < 2:
        return total
    steps = np.convolve(arrivals, service[::-1])  # steps[down + d] = Pr[A - S = d]
    size, mean = min(256, affordable), 0.0
    while True:
        # Visits to levels 1..size between two visits to 0. A walk that leaves the range is sent back to 0.
        bands = np.repeat(-steps[:, None], size, axis=1)
        bands[down] += 1
        first = np.pad(steps[down + 1 :], (0, size))[:size]
        visits = solve_banded((up, down), bands, first)
        previous, mean = mean, float(np.arange(1, size + 1) @ visits / (1 + visits.sum()))
        if mean - previous <= 1e-10 * mean or size == affordable:
            return mean + total
        size = min(4 * size, affordable)


def _total_arrivals(arrivals: ProcessList) -> Floats | None:
    """Return the pmf of a slot's total arrivals without its negligible tail, or None if that is too much work."""
    spread = np.sqrt(np.maximum(arrivals.second_moments - arrivals.means**2, 0).sum())
    reach = arrivals.means.sum() + 10 * spread + _reaches(arrivals).max()
    if reach > _MAX_WIDTH or len(arrivals.others) * reach**2 > _MAX_BANDED_WORK:
        return None
    if arrivals.joint:
        outcomes, probabilities = arrivals.joint.table()
        return _dense(Pmf.of(outcomes.sum(axis=1), probabilities))
    p = arrivals.means[arrivals.codes == BERNOULLI]
    alike = len(p) and p.min() == p.max()
    total = _power(np.array([1 - p[0], p[0]]), len(p)) if alike else _sum_of(np.column_stack([1 - p, p]))
    total = _convolved(total, _dense(poisson_pmf(arrivals.means[arrivals.codes == POISSON].sum())))
    for process, copies in zip(arrivals.others, np.bincount(arrivals.codes[arrivals.codes >= 0]), strict=True):
        total = _convolved(total, _power(_dense(process.marginal()), copies))
    return total


def _power(pmf: Floats, copies: int) -> Floats:
    """Return the pmf of the sum of several independent copies of a random variable."""
    if copies == 1:
        return pmf
    half = _power(pmf, copies // 2)
    even = _convolved(half, half)
    return _convolved(even, pmf) if copies % 2 else even


def _reaches(processes: ProcessList) -> Floats:
    """Return roughly the largest value that each link's process takes."""
    return np.where(np.isinf(processes.peaks), processes.means + 10 * np.sqrt(processes.means) + 20, processes.peaks)


def _sum_of(pmfs: Floats) -> Floats:
    """Return the pmf of a sum of independent variables, given a row with the pmf of each.

    Adding them in pairs is quick.
    """
    total = np.ones(1)
    while len(pmfs):
        if len(pmfs) % 2:
            total, pmfs = _convolved(total, pmfs[-1]), pmfs[:-1]
        left, right, width = pmfs[0::2], pmfs[1::2], pmfs.shape[1]
        pmfs = np.zeros((len(left), 2 * width - 1))
        for value in np.flatnonzero(left.any(axis=0)):
            pmfs[:, value : value + width] += left[:, [value]] * right
        pmfs = pmfs[:, : _width(pmfs.max(axis=0, initial=0))]
    return total


def _convolved(first: Floats, second: Floats) -> Floats:
    both = np.convolve(first, second)
    return both[: _width(both)]


def _width(pmf: Floats) -> int:
    return int(np.flatnonzero(pmf > 1e-25).max(initial=0)) + 1


def _dense(pmf: Pmf) -> Floats:
    return np.bincount(pmf.values, pmf.probabilities).astype(np.float64)
