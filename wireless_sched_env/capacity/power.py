"""The least mean power that carries given arrival rates, by cutting planes. docs/theory.md derives the linear program.

Suppose that link i earns v_i for each packet of service it gets, and pays for its power. The policy that earns most
has a vector of service rates and a mean power. A linear program that mixes such policies bounds the least power from
above, and each v that is tried bounds it from below.
"""

from __future__ import annotations

import numpy as np

from ..checks import Floats, TooLargeError
from .oracles import Oracle

_WARM_UP = 25  # cuts for each class before the first linear program
_MOST_PAY = 1e7  # for all of a class's packets, in units of the largest power


def solve(oracle: Oracle, demand: Floats, powers: Floats, tolerance: float) -> float:
    """Return the least mean power, rounded down. Each array has an entry for each class of identical links."""
    from scipy.optimize import linprog

    n, unit = len(demand), float(powers.max())
    if not unit:
        return 0.0
    tolls = powers / unit
    # In these units every class needs a service of 1. The first point is to send nothing.
    services, spendings = [np.zeros(n)], [0.0]
    lower, best = 0.0, np.zeros(n)

    def try_pay(pay: Floats) -> None:
        nonlocal lower, best
        service, picks = oracle(pay / demand, tolls)
        services.append(service / demand)
        spendings.append(float(picks @ tolls))
        if (bound := spendings[-1] + pay @ (1 - services[-1])) > lower:
            lower, best = float(bound), pay

    service, picks = oracle(1 / demand, np.zeros(n))
    pay = demand * np.maximum(tolls, 1e-3) * picks.sum() / service.sum()
    for step in np.geomspace(0.5, 1e-3, _WARM_UP * n + 50):
        try_pay(pay)
        pay = pay * np.exp(step * np.maximum(1 - services[-1], -1))
    del services[1 : -4 * n], spendings[1 : -4 * n]

    limit = 4 * np.maximum(best, pay) + 1e-3 * pay.max()
    for _ in range(200 + 10 * n):
        # The program's variables are the pay of each class, and what the best schedules gain by it.
        scale, ranges = lower or 1.0, [*((0, most / (lower or 1.0)) for most in limit), (0, None)]
        rows = np.column_stack([services, -np.ones(len(services))])
        found = linprog(np.append(-np.ones(n), 1), rows, np.array(spendings) / scale, bounds=ranges)
        if not found.success:
            break
        vertex, held = found.x[:n] * scale, found.upper.marginals[:n] < -1e-9
        for share in (1.0, 0.5, 0.2, 0.05):
            try_pay(share * vertex + (1 - share) * best)
        if not held.any() and -found.fun * scale - lower <= tolerance * lower + 1e-15:
            return unit * lower
        limit = np.where(held, np.minimum(2 * limit, _MOST_PAY), limit)
    raise TooLargeError(f"the least power did not converge; it is at least {unit * lower:.6g}.")
