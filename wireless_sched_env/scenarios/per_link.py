"""Validating the keywords of a scenario that take either one number for all links or a number for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks

MAX_QUEUE = 2**24
"""The largest queue that a float32 observation holds exactly."""

MAX_WEIGHT = MAX_POWER = 1e9


def buffers(keyword: str, given: Any, n_links: int) -> Any:
    return checked(keyword, given, n_links, lambda what, value: checks.integer(what, value, 1, MAX_QUEUE), None)


def weights(keyword: str, given: Any, n_links: int) -> Any:
    value = checked(keyword, given, n_links, _weight, 1)
    if value is not None and not np.any(value):
        raise ValueError("weights are all 0, so every policy would cost nothing. Give some link a weight above 0.")
    return value


def deadlines(keyword: str, given: Any, n_links: int) -> Any:
    return checked(keyword, given, n_links, _deadline, None)


def error_rates(keyword: str, given: Any, n_links: int) -> Any:
    return checked(keyword, given, n_links, _error_rate, 0)


def powers(keyword: str, given: Any, n_links: int) -> Any:
    return checked(keyword, given, n_links, lambda what, value: checks.number(what, value, 0, MAX_POWER), 1)


def checked(keyword: str, given: Any, n_links: int, check: Callable[[str, Any], Any], neutral: Any) -> Any:
    """Validate a keyword that is one value or one for each link, and return that value or a tuple of them.

    Return None if all values equal `neutral`, the value with which the keyword has no effect.
    """
    if not isinstance(given, list | tuple | np.ndarray) or getattr(given, "ndim", 1) == 0:
        value = check(keyword, given)
        values = [value]
    elif len(given) != n_links:
        raise ValueError(f"{keyword} must be one number, or one for each of {n_links} links, got {len(given)}.")
    else:
        values = [check(f"{keyword}[{link}]", item) for link, item in enumerate(given)]
        value = tuple(values)
    return None if all(item == neutral for item in values) else value


def spread(value: Any, n_links: int, missing: float) -> np.ndarray:
    """Return a keyword's value as a read-only array with an entry for each link, and `missing` in place of None."""
    items = [missing if item is None else item for item in (value if isinstance(value, tuple) else [value])]
    return np.broadcast_to(np.array(items), n_links)


def power_unit(link_powers: np.ndarray | None) -> float:
    """Return the mean over links of the power that one transmission uses.

    Default settings are relative to it, so they do not depend on the user's unit.
    """
    return 1.0 if link_powers is None else float(link_powers.mean()) or 1.0


def largest_debt(link_powers: np.ndarray) -> float:
    """Return the upper limit of the feature `debt`, the power budget's virtual queue.

    It scales with the unit of power.
    """
    return MAX_QUEUE * max(power_unit(link_powers), 1.0)


def _deadline(what: str, value: Any) -> int | None:
    if value is None or value == math.inf or str(value).strip().lower() == "none":  # TOML has no None.
        return None
    if value == 0:
        raise ValueError(f"{what} must be at least 1, the least delay of a packet, got 0. Use None for no deadline.")
    return checks.integer(what, value, 1, MAX_QUEUE)


def _error_rate(what: str, value: Any) -> float:
    if checks.number(what, value, 0, 1, "It is a probability, not a percentage.") == 1:
        raise ValueError(f"{what} must be below 1, got 1: such a link never delivers a packet.")
    return float(value)


def _weight(what: str, value: Any) -> float:
    if 0 < checks.number(what, value, 0, MAX_WEIGHT) < 1e-9:
        raise ValueError(f"{what} must be 0, or at least 1e-9, got {value:g}.")
    return float(value)
