"""Tuning a classical rule's parameter for a scenario, so that it is a fair baseline."""

from __future__ import annotations

from collections.abc import Iterable

from wireless_sched_env import Scenario

from ...evaluation.bench import evaluate
from ...evaluation.verdict import UNSTABLE

TUNING_SEED = 2**40 + 1
"""No protocol reports on it."""


def tuned(rule: str, setting: str, values: Iterable[float], s: Scenario, slots: int) -> str:
    """Return the rule's name with the value that costs least, as in "log-rule:target_delay=5". Ties go to the first."""

    def badness(name: str) -> tuple[bool, float]:
        result = evaluate(name, s, slots=slots, seed=TUNING_SEED, progress=False)
        return result.verdict == UNSTABLE, sum(result.cost_replications)

    return min((f"{rule}:{setting}={value:g}" for value in values), key=badness)
