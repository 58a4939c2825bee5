"""The hindsight bound, with its interval."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ... import checks
from ...io.terminal import progress_bar
from ...scenarios.keywords import SHARING
from ...scenarios.named import ScenarioLike, get_scenario
from ...scenarios.scenario import Scenario
from ...scenarios.validity import refusal
from ..hypotheses import Bound, costly, holds, overloaded, relaxed
from ..power import underpowered
from ..prices import quick_load
from ..remembering import remembered

_VALID_FOR = (*SHARING, "buffer", "weights", "deadline", "error_rate", "report_delay", "power_budget", "power")
_LEAST_SLOTS = 100
MAX_LINKS, MAX_CHANNELS, MAX_CELLS = 500, 5_000, 10_000_000
"""The most links, links x bands, and links x bands x slots."""


@dataclass(frozen=True)
class Estimate(Bound):
    """A lower bound that is estimated on random paths.

    Quote the lower end of `interval`, the 95% interval of `cost`.
    """

    interval: tuple[float, float] | None = None


def hindsight(scenario: ScenarioLike, slots: int | None = None, seed: int = 0, *, progress: bool = True) -> Estimate:
    """Estimate a lower bound on every policy's cost by information relaxation, and return it with its 95% interval.

    The bound is the cost of a scheduler that knows the future and pays penalties for using that knowledge. Any arrival
    and channel processes are supported, and by default the estimate takes about half a minute. A power budget and
    delayed CSI are ignored, which can only lower the bound.

    Args:
        scenario: A Scenario, or its name, dict or file.
        slots: The total number of slots to measure. They are split into sample paths that start with empty queues, so
            too few slots give a loose bound.
        seed: The seed of the sample paths.
        progress: Draw a bar, if stderr is a terminal.

    Example:
        >>> low, high = bounds.hindsight("Bursty", slots=12_000).interval
    """
    s, seed = get_scenario(scenario), checks.integer("seed", seed)
    if slots is not None:
        slots = checks.integer("slots", slots, _LEAST_SLOTS)
        if slots * s.n_links * s.bands > MAX_CELLS:
            most = MAX_CELLS // (s.n_links * s.bands)
            raise checks.TooLargeError(f"the hindsight bound of {s.name} takes up to {most:,} slots, got {slots:,}.")
    found = estimated(s, True, slots, seed, progress=progress)
    return dataclasses.replace(found, constants=dict(found.constants))


def quick_hindsight(s: Scenario, progress: bool) -> Estimate:
    """Return the hindsight bound that a few seconds of work give."""
    return estimated(s, False, None, 0, progress=progress)


@remembered
def estimated(s: Scenario, thorough: bool, slots: int | None, seed: int, *, progress: bool = False) -> Estimate:
    from scipy.special import stdtrit

    from .estimate import QUICK, THOROUGH, path_floors  # It loads Numba.
    from .regimes import lower_limit

    if reason := _unmet(s):
        return Estimate("hindsight", False, reason=reason)
    with progress_bar(f"the hindsight bound of {s.name}", 1, progress) as report:
        floors, length, may_miss_regimes = path_floors(relaxed(s), THOROUGH if thorough else QUICK, slots, seed, report)
    mean, margin = floors.mean(), stdtrit(len(floors) - 1, 0.975) * floors.std(ddof=1) / np.sqrt(len(floors))
    least = lower_limit(floors, 0.025) if may_miss_regimes else mean - margin
    low, cost, high = (max(float(end), 0.0) for end in (least, mean, mean + margin))
    return Estimate(**vars(holds("hindsight", s, cost, paths=len(floors), path_slots=length)), interval=(low, high))


def _unmet(s: Scenario) -> str | None:
    if reason := refusal(s, _VALID_FOR):
        return reason
    if not costly(s).any():
        return "needs some traffic"
    for what, count, most in ("links", s.n_links, MAX_LINKS), ("links x bands", s.n_links * s.bands, MAX_CHANNELS):
        if count > most:
            return f"needs at most {most:,} {what}, got {count:,}"
    return overloaded(s, solve=quick_load(s)) or underpowered(s, solve=quick_load(s))
