"""Floors under the backlog of every policy. docs/theory.md derives them."""

from __future__ import annotations

import numpy as np

from ..checks import Floats
from ..processes.basic import Pmf, poisson_pmf
from ..processes.process_list import BERNOULLI, POISSON, ProcessList
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from .best_channel import best_channel
from .hypotheses import Bound, fails, has_on_off_channels, holds, unmet

_NEGLIGIBLE = 1e-17
_MAX_BANDED_WORK = 2e9
_MAX_CHAIN_WORK = 10**8


def lower(scenario: ScenarioLike) -> Bound:
    """A backlog that no policy gets under: the highest of three floors, each of which is in `constants`."""
    s = get_scenario(scenario)
    if reason := unmet(s):
        return fails("lower", reason)
    arrivals, used = _total_arrivals(s.arrivals), s.arrival_rates > 0
    if has_on_off_channels(s) and not s.channels.joint:
        pooled = _pooled_on_off(arrivals, s.channels.p_positive[used])
    else:
        pooled = _pooled_behind_best(arrivals, _dense(best_channel(s)))
    residual, separate = _residual(s), _separate(s)
    floors = {"pooled queue": pooled, "residual packets": residual, "separate links": separate}
    method = max(floors, key=lambda name: round(floors[name], 9))
    return holds("lower", s, floors[method], method=method, pooled=pooled, residual=residual, separate=separate)


def _separate(s: Scenario) -> float:
    """The backlog if every link could send in every slot."""
    used = np.flatnonzero(s.arrival_rates)
    if has_on_off_channels(s):
        rates, moments, p_on = s.arrival_rates[used], s.arrivals.second_moments[used], s.channels.p_positive[used]
        return float(((rates + moments - 2 * rates**2) / (2 * (p_on - rates))).sum())
    kinds = s.arrivals.classes[used] * s.n_links + s.channels.classes[used]
    _, first, copies = np.unique(kinds, return_index=True, return_counts=True)
    pmfs = [(_dense(s.arrivals[link].marginal()), _dense(s.channels[link].marginal())) for link in used[first]]
    return float(copies @ [_pooled_behind_best(*pair) for pair in pmfs])


def _residual(s: Scenario) -> float:
    """N - max sum x_i, subject to sum a_i x_i <= 1: the links that fill most rarely are the ones left empty."""
    fills = np.sort(s.arrivals.p_positive[s.arrival_rates > 0])
    empty = np.clip((1 - (np.cumsum(fills) - fills)) / fills, 0, 1)
    return float((1 - empty).sum())


def _pooled_on_off(arrivals: Floats, p_on: Floats) -> float:
    """The mean of a queue that, with x packets, serves one if any of the x best links is ON.

    It falls by at most 1 a slot, so the flow down across each level gives the next probability.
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


def _pooled_behind_best(arrivals: Floats, service: Floats) -> float:
    """The mean of one queue that gets all packets, and is served at the best channel's rate.

    What is left after service follows Y' = max(Y + A - S, 0). Cutting that chain off only lowers its mean.
    """
    from scipy.linalg import solve_banded

    total = float(np.arange(len(arrivals)) @ arrivals)
    up, down = len(arrivals) - 1, len(service) - 1
    affordable = min(int(_MAX_BANDED_WORK / (up + down) ** 2), 20_000_000 // (up + down))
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


def _total_arrivals(arrivals: ProcessList) -> Floats:
    """Pr[A_tot = 0], Pr[A_tot = 1], ..., without a negligible tail."""
    if arrivals.joint:
        outcomes, probabilities = arrivals.joint.table()
        return _dense(Pmf.of(outcomes.sum(axis=1), probabilities))
    p = arrivals.means[arrivals.codes == BERNOULLI]
    total = _sum_of(np.column_stack([1 - p, p]))
    total = _convolved(total, _dense(poisson_pmf(arrivals.means[arrivals.codes == POISSON].sum())))
    for code, process in enumerate(arrivals.others):
        copies = int((arrivals.codes == code).sum())
        total = _convolved(total, _sum_of(np.tile(_dense(process.marginal()), (copies, 1))))
    return total


def _sum_of(pmfs: Floats) -> Floats:
    """The pmf of the sum of independent variables, one a row, added in pairs so that a million are quick."""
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
