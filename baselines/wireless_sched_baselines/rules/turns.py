"""Round robin and random scheduling. Their blind variants ignore the queues, and so may serve an empty one."""

from __future__ import annotations

from typing import Any

from wireless_sched_env.engine import Array, Record, kernel

from .base import Baseline


@kernel
def _next_in_turn(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = -link.index if link.index > slot.last_link else -link.index - slot.n_links


@kernel
def _all_equal(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = 0


class RoundRobin(Baseline, name="round-robin", scores=_next_in_turn):
    """Serves the next link in turn that is connected and has a packet."""

    law_free = True


class BlindRoundRobin(RoundRobin, name="blind-round-robin", scores=_next_in_turn):
    """Serves the next link in turn that is connected, even if its queue is empty."""

    queue_blind = True


class Random(Baseline, name="random", scores=_all_equal):
    """Serves a uniformly random link among those that are connected and have a packet."""

    law_free = True

    def __init__(self, env: Any = None, *, seed: int = 0) -> None:
        super().__init__(env, seed=seed)


class BlindRandom(Random, name="blind-random", scores=_all_equal):
    """Serves a uniformly random connected link, even if its queue is empty."""

    queue_blind = True
