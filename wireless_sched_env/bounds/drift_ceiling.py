"""An upper bound on max-weight's cost beyond the paper's model, by the Lyapunov drift of a weighted sum of squares."""

from __future__ import annotations

import numpy as np

from .. import checks
from ..capacity.region import ROUNDING
from ..scenarios.keywords import SHARING
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.validity import refusal
from .hypotheses import Bound, costly, fails, holds, with_memory

NO_GUARD_ON_GRAPHS = "is not proven for a guard under `conflicts`"
_VALID_FOR = (*SHARING, "weights", "error_rate", "flat_bands")
_ERRORS = 3  # A sampled load is raised by so many times its error.


def drift(scenario: ScenarioLike, *, slack: float = 0) -> Bound:
    """Return the drift bound B / epsilon on max-weight's cost, with any senders, bands, conflicts, weights and errors.

    Args:
        scenario: A Scenario, or its name, dict or file.
        slack: The bound then holds for any policy under `guard_slack=slack`. Under `conflicts` no guard is covered.

    Example:
        >>> bounds.drift("Ofdma").applies
        True
    """
    s, slack = get_scenario(scenario), checks.number("slack", slack)
    if reason := _unmet(s, slack):
        return fails("drift", reason)
    used, region = costly(s), s.capacity_region
    try:
        rho = region.load(None if used.all() else s.arrival_rates * used)
        level, margin = region.load(used / used.sum()) * used.sum(), 1.0
        if region.load_error:
            margin += _ERRORS * region.load_error / s.load
    except checks.TooLargeError as error:
        return fails("drift", f"needs the load, and {error}")
    if (rho := rho * margin) >= 1 - ROUNDING:
        return fails("drift", f"needs a load below 1, got {rho:.6g}")
    epsilon = (1 - rho) / (level * margin)
    b = _constant(s) + s.senders * s.bands * slack
    return holds("drift", s, b / epsilon, B=b, epsilon=epsilon, rho=rho)


def _unmet(s: Scenario, slack: float) -> str | None:
    if reason := refusal(s, _VALID_FOR):
        return reason
    if s.conflicts is not None and slack:
        return NO_GUARD_ON_GRAPHS
    return with_memory(s) or (None if costly(s).any() else "needs some traffic")


def _constant(s: Scenario) -> float:
    used, m = costly(s), s.bands
    rates, moments, success = s.arrival_rates[used], s.arrivals.second_moments[used], 1 - s.link_error_rates[used]
    mean, square, peak = s.channels.means[used], s.channels.second_moments[used], s.channels.peaks[used]
    of_two_bands = square if s.flat_bands else mean**2  # the mean product of a link's rates
    service = np.minimum(success * (m * square + m * (m - 1) * of_two_bands), rates * (2 * m * peak - 1))
    updates = np.minimum(success * m * of_two_bands / 2, rates * peak) * (m - 1)
    return float(s.link_weights[used] @ ((moments + service) / 2 - rates**2 + updates))
