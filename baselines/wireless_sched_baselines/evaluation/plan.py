"""Choosing the length of a simulation. It depends only on the system and never on the results, so it adds no bias."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks

from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy
from .pace import lasting_rates, load_of, longest_trace, settling_time
from .perceptron import actor_layers
from .trained import Trained

REPLICATIONS = 16
USUAL_SLOTS, OWN_ENV_SLOTS = 1_000_000, 320_000
MAX_SLOTS = 10**12
MAX_BATCH = 65_536
USUAL_EPISODES, MAX_EPISODES = 2_048, 1_000_000
MAX_PARTS = 1_000  # of a timeline
_SLOTS_TO_CLIMB = 10  # for each unit of the weights' ratio, at a light load
_MOST_COMPILED, _MOST_COPIED, _MOST_IN_PYTHON = 4_000_000, 1_000_000, 250_000  # slots in a run, by default


@dataclass(frozen=True)
class Plan:
    """The number and the lengths of an evaluation's runs.

    Each run starts empty, warms up for `warm_up` slots, and is then measured in two halves of `half` slots. Run i is
    episode i of the seed, and belongs to replication i mod 16. With `episode_slots`, a run is instead measured for that
    many slots from its start.
    """

    warm_up: int
    half: int
    ample: bool  # long enough, beside the system's own time scales, for growth to mean instability
    runs: int = REPLICATIONS
    runaway: float = math.inf  # A Python policy's runs are cut once so many batches of packets wait in each.
    episode_slots: int | None = None
    batch: int | None = None  # how many runs a Python policy makes at a time, if not all
    rough: bool = False  # It is meant to be noisy, so a wide interval casts no doubt on the policy.
    replayed: bool = False  # Afterwards a Python policy is asked again, to see whether being scored has changed it.
    timeline: tuple[int, ...] = ()  # the edges of its parts, from 0 to the length of a cycle or an episode
    probes: tuple[
        tuple[int, ...], ...
    ] = ()  # the first queues of further runs of a Python policy, which are not counted

    @property
    def marks(self) -> tuple[int, int, int]:
        if self.episode_slots:
            return 0, 0, self.episode_slots
        return self.warm_up, self.warm_up + self.half, self.warm_up + 2 * self.half

    @property
    def slots(self) -> int:
        return self.runs * (self.marks[-1] - self.warm_up)


def make_plan(
    system: Any,
    policies: Iterable[Policy],
    slots: int | None,
    batch: int = REPLICATIONS,
    episode_slots: int | None = None,
    usual_slots: int | None = None,
    warm_up: int | None = None,
    timeline: int | None = None,
) -> Plan:
    """Return one plan for all the policies, so that all are measured on the same slots."""
    policies, runs = list(policies), checks.integer("batch", batch, REPLICATIONS, MAX_BATCH)
    if runs % REPLICATIONS:
        raise ValueError(f"batch must be a multiple of {REPLICATIONS}, the number of replications, got {runs}.")
    slots = checked_slots(slots)
    usual_slots = usual_slots or (USUAL_SLOTS if isinstance(system, Scenario) else OWN_ENV_SLOTS)
    if episode_slots is None:
        plan = _steady_state(system, policies, slots, runs, usual_slots, warm_up)
    elif warm_up is not None:
        raise ValueError("episodes are scored from their first slot. Leave out one of warm_up and episode_slots.")
    else:
        plan = _episodes(checks.integer("episode_slots", episode_slots, 1, MAX_SLOTS), slots, runs, usual_slots)
    if timeline is None:
        return plan
    if not (length := plan.episode_slots or system.cycle_slots):
        raise ValueError("timeline needs a scenario with phases, or episode_slots. A steady state is level in time.")
    parts = checks.integer("timeline", timeline, 1, min(length, MAX_PARTS))
    return replace(plan, timeline=tuple(length * part // parts for part in range(parts + 1)))


def _steady_state(
    system: Any, policies: list[Policy], slots: int | None, runs: int, usual_slots: int, warm_up: int | None
) -> Plan:
    """Return the plan for a steady-state estimate. With phases, the warm-up and each half are whole cycles."""
    cycle, most = system.cycle_slots or 1, _MOST_IN_PYTHON
    if isinstance(system, Scenario):
        most = min(map(_most_slots, policies), default=_MOST_COMPILED)
        needed = max(longest_trace(system), settling_time(system, policies))
        wanted = max(needed, _time_under_weights(system))
        least_warm_up = max(min(wanted, most / 4), 1_000)
    else:
        needed, wanted, least_warm_up = 8 * cycle, 2 * cycle, 1
    length = max(usual_slots / runs, min(4 * wanted, most)) if slots is None else slots / runs
    if 2 * cycle > max(length, most):
        raise checks.TooLargeError(
            f"a cycle has {cycle:,} slots, and the steady state is measured over whole cycles. "
            f"Pass slots={2 * cycle * runs:,} or more, or score episodes with episode_slots."
        )
    half = math.ceil(length / 2 / cycle) * cycle
    wait = int(max(half / 2, least_warm_up)) if warm_up is None else checks.integer("warm_up", warm_up, 0, MAX_SLOTS)
    return Plan(math.ceil(wait / cycle) * cycle, half, ample=2 * half >= max(needed, 10_000), runs=runs)


def _episodes(length: int, slots: int | None, batch: int, usual_slots: int) -> Plan:
    """Return the plan for scoring episodes, whose number is rounded up to whole batches."""
    wanted = min(usual_slots / length, USUAL_EPISODES) if slots is None else slots / length
    if wanted > MAX_EPISODES:
        raise checks.TooLargeError(
            f"{slots:,} slots are {wanted:,.0f} episodes of {length:,}, and the most is {MAX_EPISODES:,}. Lower slots."
        )
    return Plan(0, 0, ample=False, runs=batch * math.ceil(wanted / batch), episode_slots=length, batch=batch)


def checked_slots(slots: Any) -> int | None:
    return None if slots is None else checks.integer("slots", slots, 2 * REPLICATIONS, MAX_SLOTS)


def _time_under_weights(s: Scenario) -> float:
    """Estimate the slots that the queue of a link with a small weight needs to reach its steady state.

    Under a rule that uses weights, that queue grows until it is longer than a heavily weighted link's by the ratio of
    their weights. A rule that ignores weights has no such transient, so a shorter run may still decide its stability.
    """
    weights, lasting = s.link_weights, lasting_rates(s)
    counted = (lasting > 0) & (weights > 0)
    if s.weights is None or not counted.any():
        return 0.0
    load = load_of(s, lasting * counted)
    load = 0.9 if load is None else load
    if load >= 1:
        return 0.0
    climb = float(weights[s.arrival_rates > 0].max() / weights[counted].min()) - 1
    if s.buffer is not None:
        climb = min(climb, float(np.max(s.buffer)))
    return _SLOTS_TO_CLIMB * climb / (1 - load)


def _most_slots(policy: Policy) -> int:
    if isinstance(policy, CompiledPolicy):
        return _MOST_COMPILED
    wrapped = isinstance(policy, Trained) and (policy.setup.wrapped or policy.setup.sampled)
    copied = actor_layers(policy.policy if isinstance(policy, Trained) else policy) is not None
    return _MOST_COPIED if copied and not wrapped else _MOST_IN_PYTHON
