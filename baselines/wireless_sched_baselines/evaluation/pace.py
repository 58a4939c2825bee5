"""A system's own time scales, estimated from its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.bounds.hypotheses import has_on_off_channels
from wireless_sched_env.processes.basic import Chain, Replay
from wireless_sched_env.scenarios.scenario import known_load

_RELAXATIONS = 40
_LEAST_VARIANCE = 0.1


def settling_time(s: Scenario, policies: list[Any]) -> float:
    """Slots in which a good policy forgets its empty start, many times over.

    A queue relaxes in about variance / drift^2 slots. The slowest of several views of the system counts: all
    traffic pooled, each link alone, the rarest channel, and a queue-blind policy's round of N links.
    """
    load, used = known_load(s), s.arrival_rates > 0
    load = 0.9 if load is None else load
    if load == 0 or (load >= 1 and s.buffer is None):
        return 0.0
    rates, means = s.arrival_rates[used], s.channels.means[used]
    variances = s.arrivals.second_moments[used] - rates**2
    memory = max([1.0, *(_memory(law) / 2 for law in _laws(s) if isinstance(law, Chain))])
    visits = used.sum() / 4 if any(getattr(policy, "queue_blind", False) for policy in policies) else 1
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        load = np.float64(min(load, 1e6))
        rarest = 0.25 / s.channels.p_positive[used & (s.channels.means > 0)].min(initial=1)
        pooled = max(1, rarest, visits, variances.sum() * (load / rates.sum()) ** 2) / (1 - load) ** 2
        alone = np.nan_to_num((variances + s.channels.second_moments[used] - means**2) / (means - rates) ** 2).max()
        slots = _RELAXATIONS * memory * max(pooled, alone)
        if s.buffer is not None:  # Buffers fill at the excess rate, or else the backlog wanders through them.
            room = float(np.broadcast_to(s.buffer, s.n_links)[used].sum())
            filling = 8 * room / (rates.sum() * (1 - 1 / load)) if load > 1 else 0
            slots = min(max(slots, filling), 4 * memory * room**2 / max(variances.sum(), _LEAST_VARIANCE))
    residue = 0 if has_on_off_channels(s) else 10 * used.sum() / min(rates.sum(), 1)
    return float(max(slots, residue))


def longest_trace(s: Scenario) -> int:
    return max((len(law.values) for law in _laws(s) if isinstance(law, Replay)), default=0)


def may_move_in_step(s: Scenario) -> bool:
    """Whether links can keep their relative phase for ever. Then marginals do not settle what can be carried."""
    moduli = [np.abs(np.linalg.eigvals(law.transition)) for law in _laws(s) if isinstance(law, Chain)]
    return longest_trace(s) > 0 or any((values > 1 - 1e-12).sum() > 1 for values in moduli)


def _laws(s: Scenario) -> list[Any]:
    return [process.law() for process in (*s.arrivals.others, *s.channels.others)]


def _memory(chain: Chain) -> float:
    """A chain's relaxation time."""
    gaps = np.sort(np.abs(1 - np.linalg.eigvals(chain.transition)))
    return float(1 / max(gaps[1], 1e-12)) if len(gaps) > 1 else 1.0
