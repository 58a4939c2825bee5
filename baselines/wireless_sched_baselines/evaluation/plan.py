"""How long to simulate. The plan depends on the system and never on what a run shows, so it biases nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.bounds.hypotheses import has_on_off_channels
from wireless_sched_env.processes import Chain, Replay
from wireless_sched_env.scenario import known_load

from ..policy import CompiledPolicy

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
    wanted = _settling_time(scenario, any(getattr(policy, "queue_blind", False) for policy in policies))
    if (slots := checked_slots(slots)) is None:
        length = max(USUAL_SLOTS / REPLICATIONS, min(4 * wanted, most))
    else:
        length = slots / REPLICATIONS
    half = int(np.ceil(length / 2))
    return Plan(int(max(half / 2, min(wanted, most / 4), 1_000)), half, ample=2 * half >= max(wanted, 10_000))


def checked_slots(slots: Any) -> int | None:
    return None if slots is None else checks.integer("slots", slots, 2 * REPLICATIONS, MAX_SLOTS)


def longest_trace(scenario: Scenario) -> int:
    return max((len(law.values) for law in _laws(scenario) if isinstance(law, Replay)), default=0)


def _settling_time(s: Scenario, queue_blind: bool) -> float:
    """Slots in which a good policy forgets its empty start, many times over.

    A queue near load rho relaxes in about 1 / (1 - rho)^2 of its own events. They are further apart where
    a chain moves slowly, a channel is rarely ON, or the policy visits N queues without looking.
    """
    load, used = known_load(s), s.arrival_rates > 0
    if load is None:
        load = 0.9
    if not 0 < load < 1:
        return longest_trace(s)
    memory = max((_memory(law) for law in _laws(s) if isinstance(law, Chain)), default=1)
    pace = max(1, memory / 2, 0.25 / s.channels.p_positive[used].min(), used.sum() / 4 if queue_blind else 1)
    residue = 0 if has_on_off_channels(s) else 10 * used.sum() / min(s.arrival_rates.sum(), 1)
    return float(max(40 * pace / (1 - load) ** 2, residue, longest_trace(s)))


def _laws(s: Scenario) -> list[Any]:
    return [process._law() for process in (*s.arrivals.others, *s.channels.others)]


def _memory(chain: Chain) -> float:
    """A chain's relaxation time."""
    gaps = np.sort(np.abs(1 - np.linalg.eigvals(chain.transition)))
    return float(1 / max(gaps[1], 1e-12)) if len(gaps) > 1 else 1.0
