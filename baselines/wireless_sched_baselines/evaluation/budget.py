"""Checks of a run's mean power against the power budget."""

from __future__ import annotations

from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds.power import power_needed

ALLOWANCE = 0.01
"""The share by which a run may pass the budget, for its noise."""


def keeps_budget(s: Scenario, power: float) -> bool | None:
    """Return whether the mean power is within the budget, allowing for noise, or None if there is no budget."""
    return None if s.power_budget is None else bool(power <= (1 + ALLOWANCE) * s.power_budget)


def least_power(s: Scenario) -> float | None:
    """Return a lower bound on the mean power that carries the traffic, or None if there is no budget.

    It equals `bounds.least_power` where that is exact.
    """
    return None if s.power_budget is None else float(power_needed(s)[0])


def budget_is_too_small(s: Any) -> bool:
    """Return whether the channels could carry the traffic, but not within the power budget. False for a custom env."""
    if not isinstance(s, Scenario):
        return False
    return s.power_budget is not None and s.power_budget * (1 + 1e-9) < power_needed(s)[0] < float("inf")
