"""Random systems: what the pretrained schedulers learn from, and a benchmark of generalisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Rayleigh, Scenario, checks, conflicts_in_range
from wireless_sched_env.processes.basic import rounded_at_random
from wireless_sched_env.processes.process import Process
from wireless_sched_env.processes.process_list import MAX_LINKS

SIZES = {
    "iid": (2, 64), "markov": (2, 24), "fading": (2, 12), "senders": (4, 32), "bands": (3, 16), "graph": (4, 16),
    "lossy": (2, 16), "deadlines": (2, 16),
}  # fmt: skip
"""The kinds of system, with the fewest and the most links of each."""
_ANY = ("iid", "iid", *SIZES)
MOST_KINDS = 8
"""The most kinds of link in a multi-rate system. The exact load takes seconds to solve for many more."""
PEAK_RATES = (2, 3, 4, 6, 8, 12)


def random_system(seed: int, *, n_links: int | None = None, load: float | None = None, kind: str = "iid") -> Scenario:
    """Return the random system of this seed and kind. Seeds from 2**40 on are reserved for training and validation.

    Half of the systems have ON/OFF channels and half multi-rate ones. Independently, half have Bernoulli traffic
    and half Poisson. Links differ in their channels and in their traffic.

    Args:
        seed: Any whole number from 0.
        n_links: By default log-uniform over a range that depends on the kind: 2 to 64 for "iid".
        load: By default uniform from 0.5 to 0.95, or to 0.85 where channels have memory or transmissions fail.
        kind: "iid", the paper's model. "markov" and "fading" give its channels memory. "senders", "bands" and "graph"
            serve several links a slot. "lossy" has weights and errors, and "deadlines" weights and deadlines.
            "any" is "iid" for three seeds in ten, and each other kind for one.

    Example:
        >>> random_system(7, n_links=12, kind="bands").n_links
        12
    """
    rng, kind = np.random.default_rng(checks.integer("seed", seed)), checks.choice("kind", kind, [*SIZES, "any"])
    kind = _ANY[seed % len(_ANY)] if kind == "any" else kind
    size = int(_log_uniform(rng, SIZES[kind][0], SIZES[kind][1] + 1))
    rho = rng.uniform(0.5, 0.85 if kind in ("markov", "fading", "lossy") else 0.95)
    size = size if n_links is None else checks.integer("n_links", n_links, 1, MAX_LINKS)
    rho = rho if load is None else checks.number("load", load, 0, 1_000)
    on_off, poisson = rng.random(2) < 0.5
    n_laws = size if on_off and kind == "iid" else min(size, MOST_KINDS if kind == "iid" else 4)

    p_on = _log_uniform(rng, rng.uniform(0.05, 0.5), 0.95, n_laws)
    peak = rng.choice(PEAK_RATES)
    laws = [Bernoulli(p) if on_off else _multi_rate(rng, p, peak) for p in p_on]
    laws = _with_memory(rng, kind, laws)
    # Traffic ranges from blind to the channels to in proportion to them, and from even to uneven.
    mix = np.array([law.mean for law in laws]) ** rng.random() * rng.lognormal(0, rng.random(), n_laws)

    law_of = rng.permutation(size) % n_laws
    channels, terms = [laws[law] for law in law_of], _terms(rng, kind, law_of)
    rates = mix[law_of] * rho / Scenario([Poisson(rate) for rate in mix[law_of]], channels, **terms).load
    arrivals = [Poisson(rate) if poisson else rounded_at_random(rate) for rate in rates]
    return Scenario(arrivals, channels, name=f"Random {seed}" if kind == "iid" else f"Random {kind} {seed}", **terms)


def _with_memory(rng: np.random.Generator, kind: str, laws: list[Process]) -> list[Process]:
    if kind == "fading":
        doppler, model = float(_log_uniform(rng, 20, 150)), str(rng.choice(["chain", "clarke"]))
        return [Rayleigh(rng.uniform(3, 22), doppler_hz=doppler, model=model) for _ in laws]
    if kind != "markov":
        return laws
    renewal = 1 / _log_uniform(rng, 2, 20)  # Each channel is drawn afresh with this chance, and else stays.
    pmfs = [law.marginal() for law in laws]
    return [Markov((1 - renewal) * np.eye(len(p)) + renewal * p, values.tolist()) for values, p in pmfs]


def _terms(rng: np.random.Generator, kind: str, law_of: np.ndarray) -> dict[str, Any]:
    n, n_laws = len(law_of), law_of.max() + 1
    if kind == "senders":
        return {"senders": int(rng.integers(2, max(2, min(n // 3, 6)) + 1))}
    if kind == "bands":
        return {"bands": int(rng.integers(2, 7))}
    if kind == "graph":  # From two to five conflicts a link, less those that the edges of the square cut off.
        return {"conflicts": conflicts_in_range(rng.random((n, 2)), (rng.uniform(2, 5) / (2 * n)) ** 0.5)}
    if kind not in ("lossy", "deadlines"):
        return {}
    terms = {"weights": rng.choice([1, 1, 2, 5], n_laws)[law_of].tolist()}
    if kind == "lossy":
        return terms | {"error_rate": rng.uniform(0, 0.6, n_laws).round(2)[law_of].tolist()}
    return terms | {"deadline": _log_uniform(rng, 2, 16, n_laws).astype(int)[law_of].tolist()}


def _multi_rate(rng: np.random.Generator, p_on: float, peak: int) -> Process:
    """Return a random channel with one to three positive rates, the largest of which is at most `peak`."""
    own_peak = rng.integers(1, peak + 1)
    rates = np.unique([own_peak, *rng.integers(1, own_peak + 1, 2)])
    shares = p_on * rng.dirichlet(np.full(len(rates), 2.0))
    return Categorical({0: 1 - p_on, **dict(zip(rates.tolist(), shares, strict=True))})


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
