"""The optimum under a power budget, found by maximising the Lagrangian dual over the price of power.

The dual is concave in the price, so the line through two of its points bounds it from above outside those points. The
search next tries the price at which these upper bounds are highest.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

from wireless_sched_env.checks import Floats

from .bellman import NEGLIGIBLE, Bellman, Solved

_MOST_PRICES = 80
_SHARPER = 16  # A line through two brackets magnifies them.


class _Point(NamedTuple):
    price: float
    low: float
    high: float


def best_price(
    bellman: Bellman, start: Floats, guess: float, step: float, tolerance: float, charge: Callable[[int], None]
) -> tuple[float, Solved]:
    """Return the best price of power and the solution there. The search starts at `guess`, with a step of `step`."""
    points: list[_Point] = []
    best: tuple[float, Solved] | None = None
    price, top = guess, 0.0
    for _ in range(_MOST_PRICES):
        scale = max(best[1].low if best else 0.0, 1e-3 * price * bellman.budget)
        solved = bellman.at_price(price).solve(best[1].values if best else start, tolerance / _SHARPER, charge, scale)
        points = sorted([*points, _Point(price, solved.low, solved.high)])
        if best is None or solved.low > best[1].low:
            best = price, solved
        close = max(tolerance * best[1].low, NEGLIGIBLE)
        top, price = _most_promising(points, step, close)
        if top - best[1].low <= close:
            break
    assert best is not None
    return best[0], best[1]._replace(high=float(top))


def _most_promising(points: list[_Point], step: float, close: float) -> tuple[float, float]:
    """Return an upper bound on the dual function, and the price to try next."""
    first, last = points[0], points[-1]
    stride = max(step, 2 * (last.price - first.price))
    # It may level off and never fall, as when the budget is just the least power. Then a long stride gains nothing.
    if len(points) < 3 or last.low - points[-2].high > close / 4:
        return float("inf"), last.price + stride
    if first.price > 0 and first.high > points[1].low:
        return float("inf"), max(first.price - stride, 0.0)
    found = []
    for place, (left, right) in enumerate(itertools.pairwise(points)):
        lines = [_through(points[place - 1], left)] if place else []
        lines += [_through(points[place + 2], right)] if place + 2 < len(points) else []
        prices = [left.price, right.price]
        if len(lines) == 2 and lines[0][1] > lines[1][1]:
            crossing = (lines[1][0] - lines[0][0]) / (lines[0][1] - lines[1][1])
            prices.append(min(max(crossing, left.price), right.price))
        top, price = max((min(level + slope * price for level, slope in lines), price) for price in prices)
        margin = (right.price - left.price) / 4
        found.append((top, min(max(price, left.price + margin), right.price - margin)))
    return max(found)


def _through(far: _Point, near: _Point) -> tuple[float, float]:
    """Return the intercept and slope of a line through two evaluated points of the dual function.

    The line bounds the dual function from above on the side of `near` that faces away from `far`.
    """
    slope = (near.high - far.low) / (near.price - far.price)
    return near.high - slope * near.price, slope
