"""How long to simulate. The plan depends on the system and never on what a run shows, so it biases nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks

from ..rules.compiled import CompiledPolicy
from .pace import longest_trace, settling_time

REPLICATIONS = 16
USUAL_SLOTS = 1_000_000
MAX_SLOTS = 10**12
_MOST_COMPILED, _MOST_IN_PYTHON = 4_000_000, 250_000  # slots in a replication, unless more are asked for


@dataclass(frozen=True)
class Plan:
    """Each replication starts empty, runs `warm_up` slots, and is measured over two halves of `half` slots."""

    warm_up: int
    half: int
    ample: bool  # long enough, beside the system's own time scales, for growth to mean instability

    @property
    def marks(self) -> tuple[int, int, int]:
        return self.warm_up, self.warm_up + self.half, self.warm_up + 2 * self.half

    @property
    def slots(self) -> int:
        return REPLICATIONS * 2 * self.half


def make_plan(scenario: Scenario, policies: Iterable[Any], slots: int | None) -> Plan:
    """One plan for all the policies, so that they are measured on the very same slots."""
    policies = list(policies)
    compiled = all(isinstance(policy, CompiledPolicy) for policy in policies)
    most = _MOST_COMPILED if compiled else _MOST_IN_PYTHON
    wanted = max(longest_trace(scenario), settling_time(scenario, policies))
    if (slots := checked_slots(slots)) is None:
        length = max(USUAL_SLOTS / REPLICATIONS, min(4 * wanted, most))
    else:
        length = slots / REPLICATIONS
    half = int(np.ceil(length / 2))
    return Plan(int(max(half / 2, min(wanted, most / 4), 1_000)), half, ample=2 * half >= max(wanted, 10_000))


def checked_slots(slots: Any) -> int | None:
    return None if slots is None else checks.integer("slots", slots, 2 * REPLICATIONS, MAX_SLOTS)
