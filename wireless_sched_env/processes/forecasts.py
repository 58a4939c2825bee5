"""The mean of a channel's present value, given a value that it had some slots ago."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints
from .process import Chain, Gain, Pmf, Process, Replay

NO_LAW = (
    "expected_rate needs each channel's distribution, and a trace has none. Use the report and its report_age, "
    "or a Markov channel."
)

_FORGOTTEN = 1e-7
_MOST_TERMS = 20_000


class Forecasts(NamedTuple):
    """A table of expected rates: `means[i, age]` is the channel's mean, given a report of `values[i]` of that age.

    Age 0 stands for no report, and the last age for all older ones.
    """

    values: Ints
    means: Floats


def has_law(process: Process) -> bool:
    """Return whether the process has a distribution to forecast from. A trace is a single recording, and has none."""
    return not isinstance(process.law(), Replay)


@lru_cache(maxsize=256)
def forecasts(process: Process, oldest: int) -> Forecasts:
    """Return the expected rates for reports up to `oldest` slots old. For a trace the table holds only NaN."""
    law = process.law()
    if isinstance(law, Pmf | Replay):
        return Forecasts(np.zeros(1, np.int64), np.full((1, 1), process.mean if isinstance(law, Pmf) else math.nan))
    rates = np.array([pmf.values @ pmf.probabilities for pmf in law.emissions])
    if isinstance(law, Chain):
        shares, ahead = law.stationary, _along_chain(law, rates, oldest)
    else:
        shares, ahead = -np.diff(np.exp(-law.floors), append=0), _along_gain(law, rates, oldest)
    values, together = _values_and_states(law, shares)
    means = together @ ahead / together.sum(axis=1, keepdims=True)
    return Forecasts(values, np.column_stack([np.full(len(means), shares @ rates), means]))


@lru_cache(maxsize=256)
def slow_modes(process: Process, oldest: int) -> Floats:
    """Return the terms that give a slow Markov chain's expected rate for reports older than `oldest` slots.

    There is a row (r, a, c, b) for each reported value and each eigenvalue r exp(ia) of the chain that has not yet
    decayed. The expected rate at age t is the sum of c r^t cos(at + b) over a value's rows.
    """
    law, table = process.law(), forecasts(process, oldest)
    if not isinstance(law, Chain) or table.means.shape[1] <= oldest:
        return np.zeros((0, 0, 4))
    roots, vectors = np.linalg.eig(law.transition)
    rates = np.array([pmf.values @ pmf.probabilities for pmf in law.emissions])
    together, lasting = _values_and_states(law, law.stationary)[1], np.abs(roots) ** oldest > _FORGOTTEN**2
    terms = (together / together.sum(axis=1, keepdims=True) @ vectors * np.linalg.solve(vectors, rates))[:, lasting]
    roots = roots[lasting]
    if not np.allclose((terms @ roots**oldest).real, table.means[:, -1], rtol=0, atol=1e-5 * rates.max()):
        return np.zeros((0, 0, 4))  # The eigenvectors are ill-conditioned, so the table's last age has to serve.
    return np.stack(
        np.broadcast_arrays(np.minimum(np.abs(roots), 1), np.angle(roots), np.abs(terms), np.angle(terms)), 2
    )


def _values_and_states(law: Chain | Gain, shares: Floats) -> tuple[Ints, Floats]:
    """Return the values that can be reported, and the joint probability of each value and state."""
    values = np.unique(np.concatenate([pmf.values for pmf in law.emissions]))
    together = np.zeros((len(values), len(shares)))
    for state, pmf in enumerate(law.emissions):
        together[np.searchsorted(values, pmf.values), state] = shares[state] * pmf.probabilities
    seen = together.sum(axis=1) > 0
    return values[seen], together[seen]


def _along_chain(chain: Chain, rates: Floats, oldest: int) -> Floats:
    """Return the mean rate 1, 2, ... slots after each state of a chain, until the chain has mixed."""
    columns = [chain.transition @ rates]
    while len(columns) < oldest and np.ptp(columns[-1]) > _FORGOTTEN * rates.max():
        columns.append(chain.transition @ columns[-1])
    return np.column_stack(columns)


def _along_gain(gain: Gain, rates: Floats, oldest: int) -> Floats:
    """Return the expected rate 1, 2, ... slots after each level of Clarke's fading gain.

    The gain's powers x and y in two slots have the correlation c = J0(2 pi doppler lag)^2. By the Hille-Hardy formula,
    their joint density is exp(-x - y) times the sum over k of c^k L_k(x) L_k(y), with Laguerre polynomials L_k.
    """
    from scipy.special import j0

    correlations = j0(2 * math.pi * gain.doppler * np.arange(1, oldest + 1)) ** 2
    n_terms = int(min(20 / max(1 - correlations.max(), 1e-9), _MOST_TERMS))
    # exp(-x) L_k(x) at each level. Its integral from there on is its value less that for k - 1.
    damped = [np.zeros(len(rates)), np.exp(-gain.floors)]
    for k in range(n_terms):
        damped.append(((2 * k + 1 - gain.floors) * damped[-1] - k * damped[-2]) / (k + 1))
    in_level = -np.diff(np.diff(damped, axis=0), axis=1, append=0)
    terms = in_level * (in_level @ rates)[:, None] / np.maximum(in_level[0], 1e-300)
    return np.polynomial.polynomial.polyval(correlations, terms).clip(rates.min(), rates.max())
