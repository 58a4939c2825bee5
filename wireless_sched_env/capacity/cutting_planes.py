"""The load of any channels, by cutting planes on the capacity region's support function.

The support function is h(w) = E[max_i w_i S_i], and the load is the largest (rates . w) / h(w).
Serving the largest w_i S_i gives a vector of service rates m(w) with h(v) >= m(w) . v for every v.
A linear program over such cuts bounds the load from above, and each w that is tried bounds it from below.
The program's dual mixes the weight vectors into the stationary randomized policy of Theorem 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints, TooLargeError
from ..processes.process_list import ProcessList

MAX_UNLIKE_LINKS = 200
_PRECISE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}

Oracle = Callable[[Floats], Floats]
"""From each class's weight to the packets a slot that the class is offered."""


class Solution(NamedTuple):
    """The load, with its certificates. Each array has one column for each class of identical links."""

    load: float
    classes: Ints  # each link's class, or -1 for a link with no traffic
    tightest: Floats  # the w that attains the load
    weights: Floats  # the policy's weight vectors, one a row
    probabilities: Floats  # how often it uses each
    service: Floats  # what it offers one link of each class


def solve(channels: ProcessList, rates: Floats) -> Solution:
    """Needs some traffic, and none on a channel that is never ON."""
    classes = _classes(channels, rates)
    found, first, sizes = np.unique(classes, return_index=True, return_counts=True)
    first, sizes = first[found >= 0], sizes[found >= 0]
    if len(first) > MAX_UNLIKE_LINKS:
        raise TooLargeError(
            f"the capacity region is solved for up to {MAX_UNLIKE_LINKS} unlike links, got {len(first):,}. "
            "Links with the same rate and channel count as one."
        )
    oracle = _joint_oracle(channels, first) if channels.joint else _independent_oracle(channels, first, sizes)
    load, tightest, weights, probabilities = _cutting_planes(oracle, rates[first] * sizes)
    service = probabilities @ np.array([oracle(w) for w in weights]) / sizes
    return Solution(load, classes, tightest, weights, probabilities, service)


def _classes(channels: ProcessList, rates: Floats) -> Ints:
    used = np.flatnonzero(rates > 0)
    _, rank = np.unique(rates[used], return_inverse=True)
    keys = used if channels.joint else channels.classes[used] * len(used) + rank
    classes = np.full(len(rates), -1)
    classes[used] = np.unique(keys, return_inverse=True)[1]
    return classes


def _independent_oracle(channels: ProcessList, links: Ints, sizes: Ints) -> Oracle:
    pmfs = [channels[link].marginal() for link in links]
    owner = np.repeat(np.arange(len(pmfs)), [len(pmf.values) for pmf in pmfs])
    values = np.concatenate([pmf.values for pmf in pmfs])
    # The chance that a link is at this value, given that it is at no higher one.
    hazard = np.concatenate([pmf.probabilities / np.cumsum(pmf.probabilities) for pmf in pmfs])
    with np.errstate(divide="ignore"):
        log_miss = sizes[owner] * np.log1p(-hazard)

    def oracle(weights: Floats) -> Floats:
        order = np.argsort(-weights[owner] * values, kind="stable")
        none_higher = np.exp(np.concatenate([[0.0], np.cumsum(log_miss[order])[:-1]]))
        wins = none_higher * -np.expm1(log_miss[order])
        return np.bincount(owner[order], wins * values[order], len(pmfs)).astype(np.float64)

    return oracle


def _joint_oracle(channels: ProcessList, links: Ints) -> Oracle:
    assert channels.joint is not None
    outcomes, probabilities = channels.joint.table()
    outcomes = outcomes[:, links]

    def oracle(weights: Floats) -> Floats:
        winner = (outcomes * weights).argmax(axis=1)
        sent = probabilities * outcomes[np.arange(len(outcomes)), winner]
        return np.bincount(winner, sent, len(links)).astype(np.float64)

    return oracle


def _cutting_planes(oracle: Oracle, demand: Floats) -> tuple[float, Floats, Floats, Floats]:
    n = len(demand)
    tolerance = 1e-8 if n <= 32 else 1e-6  # In many dimensions the last digits take most of the time.
    # Unlike classes must never tie, or the scheduler would split a slot that the oracle gave to one.
    jitter = 1 + 1e-11 * np.random.default_rng(0).random(n)
    tried: list[Floats] = []
    cuts: list[Floats] = []
    lower, best = 0.0, np.ones(n)

    def try_weights(weights: Floats) -> None:
        nonlocal lower, best
        weights = np.maximum(weights / weights.max(), 1e-14) * jitter
        tried.append(weights)
        cuts.append(oracle(weights))
        support = cuts[-1] @ weights
        if demand @ weights / support > lower:
            lower, best = demand @ weights / support, weights / support

    for weights in [np.ones(n), *np.eye(n)]:
        try_weights(weights)
    if n == 1:
        return float(demand[0] / cuts[0][0]), best, np.ones((1, 1)), np.ones(1)

    # A cut costs a thousandth of a linear program. Raising the weights of the classes that get too little
    # service, in ever smaller steps, leads close to the answer and leaves the cuts that matter there.
    weights = np.ones(n)
    for step in np.geomspace(0.3, 3e-5, 60 * n):
        try_weights(weights)
        shortfall = 1 - cuts[-1] / demand * (demand @ tried[-1]) / (cuts[-1] @ tried[-1])
        weights = tried[-1] * np.exp(np.maximum(step * shortfall, -0.5))
    del tried[n + 1 : -3 * n], cuts[n + 1 : -3 * n]

    from scipy.optimize import linprog

    alone = np.diag(cuts[1:])  # Each class's rate when it has priority: the scale of its variable.
    idle = np.zeros(0, dtype=np.int64)
    for _ in range(200 + 20 * n):
        scale = lower
        result = linprog(-demand / alone / scale, np.array(cuts) / alone, np.ones(len(cuts)), options=_PRECISE)
        if result.status != 0:
            result = linprog(-demand / alone / scale, np.array(cuts) / alone, np.ones(len(cuts)))
        if result.status != 0:
            break
        upper, mixture, vertex = -result.fun * scale, -result.ineqlin.marginals, result.x / alone
        used = np.flatnonzero(mixture > 1e-13)
        policy = np.array([tried[k] for k in used]), mixture[used] / mixture[used].sum()
        # Old cuts that have long been slack only slow the program down. The first ones keep it bounded.
        idle = np.where(mixture > 0, 0, np.pad(idle, (0, len(cuts) - len(idle))) + 1)
        keep = np.flatnonzero((idle < 12) | (np.arange(len(cuts)) <= n))
        tried, cuts, idle = [tried[k] for k in keep], [cuts[k] for k in keep], idle[keep]
        # The vertex alone zigzags. Points on the way back to the best one cut much deeper.
        for share in (1.0, 0.5, 0.25, 0.1, 0.03, 0.01):
            try_weights(share * vertex + (1 - share) * best)
        if upper - lower <= tolerance * upper:
            return float(lower), best, *policy
    raise ValueError(f"the load did not converge; it is at least {lower:.8g}. Are some rates extremely small?")


def corners(channels: ProcessList) -> Floats:
    """The corners of a two-link region's outer edge, from link 1's axis to link 0's."""
    links = np.arange(2)
    oracle = _joint_oracle(channels, links) if channels.joint else _independent_oracle(channels, links, links**0)
    points = np.array([oracle(np.array([ratio, 1.0])) for ratio in np.geomspace(1e-7, 1e7, 4_000)])
    return np.vstack([[0, points[0, 1]], points, [points[-1, 0], 0]])
