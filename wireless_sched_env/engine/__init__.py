"""The compiled dynamics. The rest of the code may use the names listed here, and no inner module."""

from .ahead import can_cache, compile_ahead
from .choosing import within_slack
from .compiler import bound, inline, kernel, uncached
from .draws import Draws
from .model import build_model, link_statistics, priorities
from .packets import longest_delay_in
from .readings import Reading
from .records import (
    COUNTS,
    FEATURES,
    LINK,
    N_DELAY_BINS,
    NO_GUARD,
    PHASE_FEATURES,
    REPORT_FEATURES,
    REWARDS,
    RUNNING_MEANS,
    SLOT,
    STATIC_FEATURES,
    THROUGHPUT_WINDOW,
    TIE_RULES,
    Array,
    Model,
    Record,
)
from .rule import RULE_SIGNATURE, Rule, feature_codes
from .rule_runs import RuleChooser, RuleRun
from .simulator import Simulator, SimulatorSettings, bad_action

__all__ = [  # noqa: RUF022 - grouped by use
    # A scenario as tables.
    "Model", "build_model", "link_statistics", "priorities",
    # Runs that take their actions from Python.
    "Simulator", "SimulatorSettings", "bad_action", "COUNTS", "FEATURES", "STATIC_FEATURES", "REWARDS",
    "REPORT_FEATURES", "PHASE_FEATURES", "RUNNING_MEANS", "THROUGHPUT_WINDOW", "Draws",
    # Runs and picks under a compiled rule.
    "Rule", "RuleRun", "RuleChooser", "TIE_RULES",
    # What a run adds up.
    "Reading", "N_DELAY_BINS", "longest_delay_in",
    # Filling the cache.
    "can_cache", "compile_ahead",
    # Writing a rule, or any other kernel.
    "kernel", "inline", "uncached", "bound", "Array", "Record", "LINK", "SLOT", "NO_GUARD", "RULE_SIGNATURE",
    "within_slack", "feature_codes",
]  # fmt: skip
