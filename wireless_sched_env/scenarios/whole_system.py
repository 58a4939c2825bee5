"""The keywords of a scenario that have one value for all links."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..io.text import counted
from .per_link import MAX_POWER

NEVER = "never"
MAX_DELAY = 10_000


def report_delay(keyword: str, given: Any, n_links: int) -> int | str | None:
    if isinstance(given, str):
        text = given.strip().lower()
        if text == NEVER:
            return NEVER
        if not text.isdecimal():  # A flag's value comes as text.
            raise ValueError(f"{keyword} must be a whole number of slots, or {NEVER!r}, got {checks.shown(given)}.")
        given = int(text)
    try:
        return checks.integer(keyword, given, 0, MAX_DELAY) or None
    except ValueError as error:
        raise ValueError(f"{error} It is a number of slots, or {NEVER!r}.") from None


def delay_in_words(delay: int | str) -> str:
    when = "no reports" if isinstance(delay, str) else f"reports {counted(delay, 'slot')} late"
    return f"{when} (less can be carried than the load says)"


def switch(keyword: str, given: Any, n_links: int) -> bool | None:
    if not isinstance(given, bool | np.bool_):
        raise ValueError(f"{keyword} must be True or False, got {checks.shown(given)}.")
    return True if given else None


def power_budget(keyword: str, given: Any, n_links: int) -> float:
    return checks.number(keyword, given, 0, MAX_POWER)
