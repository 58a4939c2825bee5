"""The paper's three Lyapunov functions. Call one on queue lengths, or pass it to an env as `reward=`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks

__all__ = ["Lyapunov", "grouped", "pooled", "quadratic"]


@dataclass(frozen=True)
class Lyapunov:
    """A quadratic Lyapunov function, L(Q) = (separate x sum_i Q_i^2 + together x Q_tot^2) / 2."""

    separate: float
    together: float

    def __call__(self, queues: ArrayLike) -> Any:
        """Return L for one vector of queue lengths, or for each row of a batch."""
        q = np.asarray(queues, dtype=np.float64)
        return (self.separate * (q**2).sum(axis=-1) + self.together * q.sum(axis=-1) ** 2) / 2


def quadratic() -> Lyapunov:
    """Return half the sum of squared queues, the Lyapunov function of the linear bound and of Lemma 10.

    Example:
        >>> float(lyapunov.quadratic()([1, 2]))
        2.5
    """
    return Lyapunov(1.0, 0.0)


def pooled(theta: float) -> Lyapunov:
    """Return Theorem 2's Lyapunov function, which adds theta / 2 times the squared total backlog to `quadratic`.

    Args:
        theta: The weight of the total, 0 or more.

    Example:
        >>> float(lyapunov.pooled(1)([1, 2]))
        7.0
    """
    return Lyapunov(1.0, checks.number("theta", theta))


def grouped(n_links: int, k: int) -> Lyapunov:
    """Return Theorem 3's Lyapunov function: half the sum of squared group backlogs, for `k` equal groups.

    This is the mean over partitions, where the paper takes the sum. Two links share a group in a fraction
    1 - z of them, so the mean is (z sum_i Q_i^2 + (1 - z) Q_tot^2) / 2.

    Args:
        n_links: N.
        k: The number of groups.

    Example:
        >>> float(lyapunov.grouped(2, 1)([1, 2]))
        4.5
    """
    n_links = checks.integer("n_links", n_links, 1)
    z = float(apart(n_links, checks.integer("k", k, 1, n_links)))
    return Lyapunov(z, 1 - z)


def padded(n_links: int, k: Any) -> Any:
    """Return the paper's N-hat, which is N rounded up to a multiple of K."""
    return -(-n_links // k) * k


def apart(n_links: int, k: Any) -> Any:
    """Return the paper's z = (1 - 1/K) / (1 - 1/N-hat), the probability that two links are in different groups."""
    return (1 - 1 / k) / (1 - 1 / np.maximum(padded(n_links, k), 2))
