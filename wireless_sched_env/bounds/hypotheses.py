"""What a bound returns, and the hypotheses that the theorems share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..capacity.region import ROUNDING
from ..checks import TooLargeError
from ..scenarios.scenario import SHARING, Scenario

_WITHOUT = {"buffer": "needs unlimited buffers"} | {key: f"needs one link a slot, got `{key}`" for key in SHARING}


@dataclass(frozen=True)
class Bound:
    """A bound on the mean cost of a slot. Where that is the backlog (packets), it bounds the mean delay (slots) too.

    With weights or deadlines the figure is in `cost`, and `backlog` and `delay` are None.
    Outside the theorem's hypotheses `applies` is False, all figures are None and `reason` says which fails.
    `constants` holds the theorem's constants under the paper's names.
    """

    name: str
    applies: bool
    backlog: float | None = None
    delay: float | None = None
    reason: str | None = None
    constants: dict[str, Any] = field(default_factory=dict)
    cost: float | None = None

    def __post_init__(self) -> None:
        if self.cost is None:
            object.__setattr__(self, "cost", self.backlog)


def holds(name: str, scenario: Scenario, cost: float, **constants: Any) -> Bound:
    """The delay follows from the backlog by Little's law, unless packets are dropped."""
    plain = {key: value.item() if hasattr(value, "item") else value for key, value in constants.items()}
    backlog = float(cost) if scenario.cost_is_backlog else None
    delay = None if backlog is None or scenario.buffer is not None else backlog / float(scenario.arrival_rates.sum())
    return Bound(name, True, backlog, delay, None, plain, float(cost))


def fails(name: str, reason: str) -> Bound:
    return Bound(name, False, reason=reason)


def has_on_off_channels(scenario: Scenario) -> bool:
    return bool(scenario.channels.peaks[scenario.arrival_rates > 0].max(initial=0) <= 1)


def unmet(scenario: Scenario, *, on_off: bool = False, independent: tuple[str, ...] = ()) -> str | None:
    """The first hypothesis of the paper's model that the scenario breaks, if any."""
    for keyword in scenario.terms:
        return _WITHOUT.get(keyword, f"needs a scenario without `{keyword}`")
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
