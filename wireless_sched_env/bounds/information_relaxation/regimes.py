"""Confidence limits for the hindsight bound on traces and slow Markov chains.

These can stay in one regime for longer than a sample path, so a few paths may miss a rare regime, and Student's
interval would be too narrow. The bound then uses many short paths, and a lower confidence limit that holds for any
distribution. docs/theory.md has the proof.
"""

from __future__ import annotations

import math

import numpy as np

from ...checks import Floats
from ...processes.process import Chain, Gain, Law, Replay
from ...scenarios.scenario import Scenario
from .paths import pieces
from .system import Rollout, System

_RELAXATIONS = 40  # that a path must hold, to show every regime that matters
_STAKES = np.array([0.95, 0.5, 0.25, 0.1])


def outlast(s: Scenario, slots: int) -> bool:
    """Return whether some process may stay in one regime for much of a path of this length."""
    processes = (*s.arrivals.others, *s.channels.others)
    return any(_RELAXATIONS * _relaxation_time(process.law()) > slots for process in processes)


def _relaxation_time(law: Law) -> float:
    """Return roughly how many slots a process takes to forget its start. A trace or a periodic chain never does."""
    if isinstance(law, Replay):
        return math.inf if law.values.min() < law.values.max() else 0.0
    if isinstance(law, Gain):
        return 0.5 / law.doppler
    if isinstance(law, Chain) and len(law.stationary) > 1:
        second_modulus = np.sort(np.abs(np.linalg.eigvals(law.transition)))[-2]
        return float(1 / max(1 - second_modulus, 1e-12))
    return 0.0


def pieces_per_path(system: System, survey: list[Rollout], slots: int, most: int) -> int:
    """Return into how many pieces to cut a path.

    More pieces narrow the interval, but their empty starts lower the bound.
    """
    surveyed = survey[0].log.queues.shape[1]

    def cost(length: int) -> float:
        return float(
            np.mean([system.roll_out(piece).cost for rollout in survey for piece in pieces(rollout.path, length)])
        )

    count = 1
    while 2 * count <= most:
        length = min(slots // count, surveyed)
        whole = cost(length)
        loss = 1 - cost(length // 2) / whole if whole else 0.0
        loss *= length / (slots // count)  # An empty start saves no more on a path that is longer than the survey's.
        # The lower limit of n paths is about 1 / sqrt(n) under their mean, and a dozen paths are cut.
        kept_now, kept_halved = 1 - (12 * count) ** -0.5, 1 - (24 * count) ** -0.5
        if kept_halved * (1 - loss) < kept_now:
            break
        count *= 2
    return count


def lower_limit(figures: Floats, tail: float) -> float:
    """Return a distribution-free lower confidence limit for the mean of independent samples that are bounded below.

    The limit inverts a test by betting. For samples x >= 0 with true mean m, the product of the terms 1 - b + b x / m
    has expectation 1 for any bet b in [0, 1]. By Markov's inequality, the product reaches 1 / tail with a probability
    of at most `tail`. It rises as m falls, so every m below the point where it reaches 1 / tail is rejected.
    """
    from scipy.optimize import brentq
    from scipy.special import logsumexp

    least = min(float(figures.min()), 0.0)  # Penalties can take a figure below 0.
    heights = figures - least
    if not (mean := float(heights.mean())):
        return least

    def excess(share: float) -> float:
        products = np.log1p(np.outer(_STAKES, heights / (share * mean) - 1)).sum(axis=1)
        return float(logsumexp(products) - math.log(len(_STAKES) / tail))

    return least + mean * brentq(excess, 1e-9, 1) if excess(1e-9) > 0 else least
