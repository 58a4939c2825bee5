"""What a bound returns, and the hypotheses that the theorems share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..capacity.region import ROUNDING
from ..checks import TooLargeError
from ..scenarios.scenario import Scenario


@dataclass(frozen=True)
class Bound:
    """A bound on the mean backlog (packets) and the mean delay (slots).

    Outside the theorem's hypotheses `applies` is False, both figures are None and `reason` says which fails.
    `constants` holds the theorem's constants under the paper's names.
    """

    name: str
    applies: bool
    backlog: float | None = None
    delay: float | None = None
    reason: str | None = None
    constants: dict[str, Any] = field(default_factory=dict)


def holds(name: str, scenario: Scenario, backlog: float, **constants: Any) -> Bound:
    """The delay follows from the backlog by Little's law."""
    plain = {key: value.item() if hasattr(value, "item") else value for key, value in constants.items()}
    return Bound(name, True, float(backlog), float(backlog / scenario.arrival_rates.sum()), None, plain)


def fails(name: str, reason: str) -> Bound:
    return Bound(name, False, reason=reason)


def has_on_off_channels(scenario: Scenario) -> bool:
    return bool(scenario.channels.peaks[scenario.arrival_rates > 0].max(initial=0) <= 1)


def unmet(scenario: Scenario, *, on_off: bool = False, independent: tuple[str, ...] = ()) -> str | None:
    """The first hypothesis that the scenario breaks, if any."""
    if scenario.buffer is not None:
        return "needs unlimited buffers"
    for side in ("arrivals", "channels"):
        if not getattr(scenario, side).iid:
            return f"needs {side} that are i.i.d. over slots"
    if on_off and not has_on_off_channels(scenario):
        return "needs ON/OFF channels"
    for side in independent:
        if getattr(scenario, side).joint:
            return f"needs {side} that are independent across links"
    if not scenario.arrival_rates.any():
        return "needs some traffic"
    try:
        return None if scenario.load < 1 - ROUNDING else f"needs a load below 1, got {scenario.load:.6g}"
    except TooLargeError as error:
        return f"needs the load, and {error}"
