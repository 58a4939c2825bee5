"""Proven limits on the steady-state backlog and delay.

The upper bounds are from M. J. Neely, "Delay Analysis for Max Weight Opportunistic Scheduling in Wireless
Systems". They hold for max-weight, and with `slack=D` for any policy under `guard_slack=D`.
`lower` holds for every policy. Links with no traffic never hold a packet, so all bounds leave them out.
"""

from .ceilings import balanced, general, linear, multi_rate
from .floors import lower
from .hypotheses import Bound

__all__ = ["Bound", "balanced", "general", "linear", "lower", "multi_rate"]
