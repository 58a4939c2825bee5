"""The compiled dynamics. The rest of the code may use the names listed here, and no inner module."""

from . import records, scheduling
from .compiler import inline, kernel, uncached
from .model import build_model, link_statistics
from .packets import longest_delay_in
from .records import (
    ARRIVAL_RATE,
    BACKLOG,
    DROPPED,
    FEATURES,
    LINK,
    N_DELAY_BINS,
    NO_GUARD,
    OVERRIDDEN,
    REWARDS,
    SERVED,
    Array,
    Model,
    Record,
    State,
)
from .scheduling import RULE_SIGNATURE
from .simulator import Outcome, Simulator, bad_action, make_view
from .stepping import NEEDS_ROOM, allowed
from .streams import root_key

__all__ = [
    "ARRIVAL_RATE",
    "BACKLOG",
    "DROPPED",
    "FEATURES",
    "LINK",
    "NEEDS_ROOM",
    "NO_GUARD",
    "N_DELAY_BINS",
    "OVERRIDDEN",
    "REWARDS",
    "RULE_SIGNATURE",
    "SERVED",
    "Array",
    "Model",
    "Outcome",
    "Record",
    "Simulator",
    "State",
    "allowed",
    "bad_action",
    "build_model",
    "inline",
    "kernel",
    "link_statistics",
    "longest_delay_in",
    "make_view",
    "records",
    "root_key",
    "scheduling",
    "uncached",
]
