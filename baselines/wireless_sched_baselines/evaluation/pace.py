"""A system's own time scales, estimated from its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.bounds.hypotheses import has_on_off_channels
from wireless_sched_env.checks import Floats
from wireless_sched_env.processes.process import Chain, Gain, Replay
from wireless_sched_env.scenarios.scenario import known_load

from ..rules.policy import Policy

_RELAXATIONS = 40
_LEAST_VARIANCE = 0.1


def lasting_rates(s: Scenario) -> Floats:
    """The traffic that has no deadline. Only that can pile up."""
    return s.arrival_rates * (s.link_deadlines == 0)


def load_of(s: Scenario, rates: Floats) -> float | None:
    return known_load(s, None if (rates == s.arrival_rates).all() else rates)


def settling_time(s: Scenario, policies: list[Policy]) -> float:
    """Slots in which a good policy forgets its empty start, many times over."""
    everything = _queueing_time(s, s.arrival_rates, policies)
    if not s.link_weights.all():  # The cost may settle though links of weight 0 overload the system.
        everything = max(everything, _queueing_time(s, s.arrival_rates * (s.link_weights > 0), policies))
    if s.deadline is None:
        return everything
    # A deadline acts as a buffer: the oldest packet's age rises to it at the excess rate, or else wanders there.
    longest, load = float(s.link_deadlines.max()), known_load(s) or 0.0
    reaching = 8 * longest / (1 - 1 / load) if load > 1 else everything or np.inf
    timed = max(min(reaching, 4 * memory(s) * longest**2), _RELAXATIONS * memory(s))
    return max(_queueing_time(s, lasting_rates(s), policies), timed)


def memory(s: Scenario) -> float:
    """For about how many slots the slowest chain or fading gain stays much the same."""
    return max([1.0, *(_memory(law) / 2 for law in _laws(s) if isinstance(law, Chain | Gain))])


def _queueing_time(s: Scenario, traffic: Floats, policies: list[Policy]) -> float:
    """The settling time if the links with this traffic were alone, and had no deadline.

    A queue relaxes in about variance / drift^2 slots. The slowest of several views of the system counts: all
    traffic pooled, each link alone, the rarest channel, and a queue-blind policy's round of N links.
    """
    load, used = load_of(s, traffic), traffic > 0
    load = 0.9 if load is None else load
    if load == 0 or (load >= 1 and s.buffer is None):
        return 0.0
    rates, delivered = traffic[used], s.bands * (1 - s.link_error_rates[used])
    means, squares = s.channels.means[used], s.channels.second_moments[used]
    means, squares = delivered * means, delivered * (squares + (s.bands - 1) * means**2)
    variances, slow = s.arrivals.second_moments[used] - rates**2, memory(s)
    visits = used.sum() / 4 if any(getattr(policy, "queue_blind", False) for policy in policies) else 1
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        load = np.float64(min(load, 1e6))
        rarest = 0.25 / (s.channels.p_positive[used] * delivered)[means > 0].min(initial=1)
        pooled = max(1, rarest, visits, variances.sum() * (load / rates.sum()) ** 2) / (1 - load) ** 2
        alone = np.nan_to_num((variances + squares - means**2) / (means - rates) ** 2).max()
        slots = _RELAXATIONS * slow * max(pooled, alone)
        if s.buffer is not None:  # Buffers fill at the excess rate, or else the backlog wanders through them.
            room = float(np.broadcast_to(s.buffer, s.n_links)[used].sum())
            filling = 8 * room / (rates.sum() * (1 - 1 / load)) if load > 1 else 0
            slots = min(max(slots, filling), 4 * slow * room**2 / max(variances.sum(), _LEAST_VARIANCE))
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


def _memory(chain: Chain | Gain) -> float:
    """A chain's relaxation time, or the half cycle that a gain takes from a peak to a fade."""
    if isinstance(chain, Gain):
        return 0.5 / chain.doppler
    gaps = np.sort(np.abs(1 - np.linalg.eigvals(chain.transition)))
    return float(1 / max(gaps[1], 1e-12)) if len(gaps) > 1 else 1.0
