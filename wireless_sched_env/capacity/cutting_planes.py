"""The load, by cutting planes on the capacity region's support function h.

The load is the largest (rates . w) / h(w). The best schedules for w give a vector of service rates m(w), with
h(v) >= m(w) . v for every v. A linear program over such cuts bounds the load from above, and each w that is tried
bounds it from below. The program's dual mixes the weight vectors into the stationary randomized policy of Theorem 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Floats
from .oracles import Oracle

_PRECISE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


class Solution(NamedTuple):
    """The load, with the link weights and mixing probabilities that certify it.

    Each array has a column for each class of links.
    """

    load: float
    tightest: Floats  # the w that attains the load
    weights: Floats  # the policy's weight vectors, one a row
    probabilities: Floats  # how often it uses each


def solve(oracle: Oracle, demand: Floats, warm_up: int) -> Solution:
    """Return the load of the arrival rates `demand`, with the weights that certify it.

    Before the first linear program, `warm_up` cutting planes are collected for each class of identical links.
    """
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
        return Solution(float(demand[0] / cuts[0][0]), best, np.ones((1, 1)), np.ones(1))

    # A cut costs far less than a linear program. Raising the weights of the classes that get too little
    # service, in ever smaller steps, leads close to the answer and leaves the cuts that matter there.
    weights = np.ones(n)
    for step in np.geomspace(0.3, 3e-5, warm_up * n):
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
            return Solution(float(lower), best, *policy)
    raise ValueError(f"the load did not converge; it is at least {lower:.8g}. Are some rates extremely small?")
