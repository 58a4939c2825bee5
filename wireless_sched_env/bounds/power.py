"""The least power that carries a scenario's traffic, and whether a budget is under it."""

from __future__ import annotations

import math

import numpy as np

from ..checks import TooLargeError
from ..scenarios.keywords import SHARING
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.validity import require
from .hypotheses import lasting
from .remembering import remembered

_VALID_FOR = (*SHARING, "buffer", "weights", "deadline", "error_rate", "flat_bands", "power_budget", "power")


def least_power(scenario: ScenarioLike) -> float:
    """Return the least mean power with which any policy can carry the traffic. It is infinite at a load of 1 or more.

    Under a smaller budget every policy has an infinite cost. Links with a deadline, a finite buffer or a weight of 0
    are left out, because they can go unserved at a finite cost. If the scenario's load has to be estimated by sampling,
    the least power is also an estimate, accurate to about 1%.

    The scheduler must know the present channels. With delayed CSI more power may be needed, so the function raises a
    ValueError.

    Args:
        scenario: A Scenario, or its name, dict or file. Its budget plays no part.

    Example:
        >>> round(27 * bounds.least_power("Energy"), 4)
        14.0
    """
    s = get_scenario(scenario)
    require("the least power", s, _VALID_FOR)
    found = _solved(_any_budget(s))
    if isinstance(found, str):
        raise TooLargeError(found)
    return found[0]


def power_needed(s: Scenario, solve: bool = True) -> tuple[float, bool]:
    """Return the least power that carries the traffic, and whether it is exact.

    Under delayed CSI it is only a lower bound.
    """
    if solve and not isinstance(found := _solved(_any_budget(s)), str):
        power, error = found
        return power * (1 - error), not error and s.report_delay is None
    links = lasting(s)
    most_sent = np.maximum(s.channels.peaks * (1 - s.link_error_rates), 1e-300)
    return float((s.arrival_rates * s.link_powers)[links] @ (1 / most_sent[links])), False


def underpowered(s: Scenario, solve: bool = True) -> str | None:
    """Return the reason why no policy within the budget has a finite cost, or None if that is not known."""
    if s.power_budget is None:
        return None
    needed, exact = power_needed(s, solve)
    if s.power_budget >= needed * (1 - 1e-9):
        return None
    if needed == math.inf:
        return "needs a load below 1"
    least = f"{needed:.6g}{'' if exact else ' or more'}"
    return f"needs a power budget of at least the least power that carries the traffic, {least}, got {s.power_budget:g}"


def _any_budget(s: Scenario) -> Scenario:
    """Return a cache key for the scenario that ignores its budget and report delay, so that a sweep solves once."""
    return s.replace(power_budget=0, report_delay=None)


@remembered
def _solved(s: Scenario) -> tuple[float, float] | str:
    """Return the least power and its relative error, or the reason why it cannot be solved. Both are cached."""
    try:
        return s.capacity_region._least_power(s.arrival_rates * lasting(s), s.link_powers)
    except TooLargeError as refusal:
        return str(refusal)
