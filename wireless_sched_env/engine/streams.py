"""Counter-based randomness: each draw is a function of (seed, episode, stream, counter).

A stream is the SplitMix64 generator (Steele, Lea and Flood, OOPSLA 2014) read at any position,
so nothing is consumed, and what one policy looks at cannot change what another sees.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from .. import checks
from .compiler import inline
from .lanes import places

ARRIVALS, CHANNELS, ARRIVAL_MOVES, CHANNEL_MOVES, POINTS, TIES, POLICY, FAILURES = range(8)
N_STREAMS = 8
PHASE_STARTS = 8
"""The stream for chains and replays that start anew with a phase. It is seldom read, so a run keeps no key for it."""

ONE = 2**53
"""Draws are whole numbers below this, and probabilities are held on the same scale."""

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def splitmix(key: np.uint64, counter: int) -> np.uint64:
    """Return output number `counter`, from 0, of SplitMix64 seeded with `key`."""
    return _mixed(key + np.uint64(counter + 1) * _GAMMA)


@inline
def _mixed(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def draw(key: np.uint64, counter: int) -> np.int64:
    """Return a uniform whole number in [0, ONE)."""
    return np.int64(splitmix(key, counter) >> np.uint64(11))


@inline
def draws(key: np.uint64, counter: int) -> Any:
    """Return the draws from `counter` on, as SIMD lanes."""
    return _mixed(key + np.uint64(counter + 1) * _GAMMA + places() * _GAMMA) >> np.uint64(11)


@inline
def stream_key(root: np.uint64, episode: int, stream: int) -> np.uint64:
    return splitmix(splitmix(root, episode), stream)


def root_key(seed: int) -> int:
    """Spread a seed of any size over 64 bits, so that neighbouring seeds are unrelated."""
    digest = hashlib.blake2b(str(checks.integer("seed", seed)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")
