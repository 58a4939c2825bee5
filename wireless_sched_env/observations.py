"""Which block of an observation stands where."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .checks import Observations

QUEUES, RATES = "Q", "S"


@dataclass(frozen=True)
class Blocks:
    """An observation is Q, then S, then each feature, in blocks with a value for each link.

    A pick shows S of the band in turn. With scores a step is a whole slot, so it shows S of each band.
    """

    n_links: int
    bands: int = 1
    scored: bool = False
    features: tuple[str, ...] = ()

    @property
    def bands_shown(self) -> int:
        return self.bands if self.scored else 1

    @property
    def names(self) -> tuple[str, ...]:
        return (QUEUES, *[RATES] * self.bands_shown, *self.features)

    @property
    def size(self) -> int:
        return len(self.names) * self.n_links

    @property
    def n_counts(self) -> int:
        """How many values come before the features. They are whole numbers of packets."""
        return self.size - len(self.features) * self.n_links

    def place(self, name: str) -> slice:
        """Where a block stands. For S, that of the first band."""
        start = self.names.index(name) * self.n_links
        return slice(start, start + self.n_links)

    def joined(self, values: Mapping[str, ArrayLike]) -> Observations:
        """An observation, or a batch, from each block's values, which are broadcast. All bands get the same S."""
        _, *blocks = np.broadcast_arrays(np.empty(self.n_links), *(values[name] for name in self.names))
        return np.concatenate(blocks, axis=-1).astype(np.float32)
