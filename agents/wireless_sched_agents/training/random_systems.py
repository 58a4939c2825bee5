"""Random systems: what the pretrained scheduler learns from, and a benchmark of generalisation."""

from __future__ import annotations

import numpy as np

from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario, checks
from wireless_sched_env.capacity.region import CapacityRegion
from wireless_sched_env.processes.basic import Process, rounded_at_random
from wireless_sched_env.processes.process_list import MAX_LINKS, ProcessList

MOST_KINDS = 8
"""The most kinds of link in a multi-rate system. The exact load takes seconds to solve for many more."""
PEAK_RATES = (2, 3, 4, 6, 8, 12)


def random_system(seed: int, *, n_links: int | None = None, load: float | None = None) -> Scenario:
    """The random i.i.d. system of this seed. Seeds from 2**40 on are kept for training and validation.

    Half of the systems have ON/OFF channels and half multi-rate ones. Independently, half have Bernoulli traffic
    and half Poisson. Links differ in their channels and in their traffic.

    Args:
        seed: Any whole number from 0.
        n_links: By default log-uniform from 2 to 64.
        load: By default uniform from 0.5 to 0.95.
    """
    rng = np.random.default_rng(checks.integer("seed", seed))
    size, rho = int(_log_uniform(rng, 2, 65)), rng.uniform(0.5, 0.95)
    size = size if n_links is None else checks.integer("n_links", n_links, 1, MAX_LINKS)
    rho = rho if load is None else checks.number("load", load, 0, 1_000)
    on_off, poisson = rng.random(2) < 0.5
    n_kinds = size if on_off else min(size, MOST_KINDS)

    p_on = _log_uniform(rng, rng.uniform(0.05, 0.5), 0.95, n_kinds)
    peak = rng.choice(PEAK_RATES)
    kinds = [Bernoulli(p) if on_off else _multi_rate(rng, p, peak) for p in p_on]
    # Traffic ranges from blind to the channels to in proportion to them, and from even to uneven.
    mix = np.array([kind.mean for kind in kinds]) ** rng.random() * rng.lognormal(0, rng.random(), n_kinds)

    kind_of = rng.permutation(size) % n_kinds
    channels = ProcessList.of("channels", [kinds[kind] for kind in kind_of])
    rates = mix[kind_of] * rho / CapacityRegion(channels, mix[kind_of]).load()
    arrivals = [Poisson(rate) if poisson else rounded_at_random(rate) for rate in rates]
    return Scenario(arrivals, channels, name=f"Random {seed}")


def _multi_rate(rng: np.random.Generator, p_on: float, peak: int) -> Process:
    """One to three rates, up to a peak of the link's own."""
    own_peak = rng.integers(1, peak + 1)
    rates = np.unique([own_peak, *rng.integers(1, own_peak + 1, 2)])
    shares = p_on * rng.dirichlet(np.full(len(rates), 2.0))
    return Categorical({0: 1 - p_on, **dict(zip(rates.tolist(), shares, strict=True))})


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
