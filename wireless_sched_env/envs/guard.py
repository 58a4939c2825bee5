"""The guard's test in NumPy, for code that has observations and no env to ask."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Flags, Ints, Observations
from ..engine import priorities
from ..scenarios.scenario import Scenario


class Guard(NamedTuple):
    """For each row of a batch, the env's action mask, and max-weight's link, which replaces a pick that is barred."""

    allowed: Flags
    fallback: Ints

    @classmethod
    def of(cls, s: Scenario, queues: Observations, rates: Observations, slack: float | None) -> Guard:
        """It allows links that can send, with a score within `slack` of the largest. If none can send, all."""
        priority, scale = priorities(s)
        scores = queues.astype(np.float64) * rates * priority
        least = scores.max(axis=1, keepdims=True) - (np.inf if slack is None else slack * scale)
        useful = (queues > 0) & ((rates > 0) | (s.report_delay is not None))
        allowed = (useful & (scores >= least)) | ~useful.any(axis=1, keepdims=True)
        return cls(allowed, np.where(useful, scores, -1).argmax(axis=1))

    def applied(self, picks: Ints) -> Ints:
        """The links that are played. The last axis of `picks` is the batch's rows."""
        allowed = np.pad(self.allowed, ((0, 0), (0, 1)), constant_values=True)  # Sending nothing always is.
        return np.where(allowed[np.arange(len(allowed)), picks], picks, self.fallback)
