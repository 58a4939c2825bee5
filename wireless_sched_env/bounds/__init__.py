"""Proven limits on the steady-state cost, which is the backlog unless there are weights or deadlines.

The upper bounds hold for max-weight, and with `slack=D` for any policy under `guard_slack=D`. All but `drift` are from
M. J. Neely, "Delay Analysis for Max Weight Opportunistic Scheduling in Wireless Systems".
The lower bounds hold for every policy. Links with no traffic never hold a packet, so all bounds leave them out.
"""

from .ceilings import balanced, general, linear, multi_rate
from .drift_ceiling import drift
from .floors import lower
from .hypotheses import Bound
from .information_relaxation.hindsight import Estimate, hindsight
from .power import least_power
from .prices import priced

__all__ = [
    "Bound",
    "Estimate",
    "balanced",
    "drift",
    "general",
    "hindsight",
    "least_power",
    "linear",
    "lower",
    "multi_rate",
    "priced",
]
