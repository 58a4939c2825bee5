"""The mean of a channel's present value, given a value that it had some slots ago."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints
from .process import Chain, Gain, Pmf, Process, Replay

NO_LAW = (
    "expected_rate needs a law for each channel, and a trace has none. Go by the report and its report_age, "
    "or use a Markov channel."
)

_FORGOTTEN = 1e-7
_MOST_TERMS = 20_000


class Forecasts(NamedTuple):
    """`means[i, age]` is for a report of `values[i]`. Age 0 stands for no report, and the last for all older ones."""

    values: Ints
    means: Floats


def has_law(process: Process) -> bool:
    """A trace is one recording, and says nothing of what else could follow a value."""
    return not isinstance(process.law(), Replay)


@lru_cache(maxsize=256)
def forecasts(process: Process, oldest: int) -> Forecasts:
    """For reports of up to `oldest` slots. Where there is no law, the one mean is NaN."""
    law = process.law()
    if isinstance(law, Pmf | Replay):
        return Forecasts(np.zeros(1, np.int64), np.full((1, 1), process.mean if isinstance(law, Pmf) else math.nan))
    rates = np.array([pmf.values @ pmf.probabilities for pmf in law.emissions])
    if isinstance(law, Chain):
        shares, ahead = law.stationary, _along_chain(law, rates, oldest)
    else:
        shares, ahead = -np.diff(np.exp(-law.floors), append=0), _along_gain(law, rates, oldest)
    values = np.unique(np.concatenate([pmf.values for pmf in law.emissions]))
    together = np.zeros((len(values), len(rates)))  # the chance of each value and state
    for state, pmf in enumerate(law.emissions):
        together[np.searchsorted(values, pmf.values), state] = shares[state] * pmf.probabilities
    seen = together.sum(axis=1) > 0
    means = together[seen] @ ahead / together[seen].sum(axis=1, keepdims=True)
    return Forecasts(values[seen], np.column_stack([np.full(len(means), shares @ rates), means]))


def _along_chain(chain: Chain, rates: Floats, oldest: int) -> Floats:
    """The mean rate 1, 2, ... slots after each state, until the state no longer matters."""
    columns = [chain.transition @ rates]
    while len(columns) < oldest and np.ptp(columns[-1]) > _FORGOTTEN * rates.max():
        columns.append(chain.transition @ columns[-1])
    return np.column_stack(columns)


def _along_gain(gain: Gain, rates: Floats, oldest: int) -> Floats:
    """The same for each level of Clarke's gain, whose powers `age` slots apart have the correlation c = J0^2.

    Their joint density is exp(-x - y) times the sum over k of c^k L_k(x) L_k(y), by the Hille-Hardy formula.
    """
    from scipy.special import j0

    correlations = j0(2 * math.pi * gain.doppler * np.arange(1, oldest + 1)) ** 2
    n_terms = int(min(20 / max(1 - correlations.max(), 1e-9), _MOST_TERMS))
    # exp(-x) L_k(x) at each floor. Its integral from there on is its value less that for k - 1.
    damped = [np.zeros(len(rates)), np.exp(-gain.floors)]
    for k in range(n_terms):
        damped.append(((2 * k + 1 - gain.floors) * damped[-1] - k * damped[-2]) / (k + 1))
    in_level = -np.diff(np.diff(damped, axis=0), axis=1, append=0)
    terms = in_level * (in_level @ rates)[:, None] / np.maximum(in_level[0], 1e-300)
    return np.polynomial.polynomial.polyval(correlations, terms).clip(rates.min(), rates.max())
