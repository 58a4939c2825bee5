"""Which block of an observation stands where, and how many actions there are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Observations

QUEUES, RATES = "Q", "S"


@dataclass(frozen=True)
class Blocks:
    """An observation is Q, then S, then each feature, in blocks with a value for each link.

    A pick shows S of the band in turn. With scores a step is a whole slot, so it shows S of each band.
    With `may_idle`, action N sends nothing.
    """

    n_links: int
    bands: int = 1
    scored: bool = False
    features: tuple[str, ...] = ()
    may_idle: bool = False

    @property
    def n_actions(self) -> int:
        """Of a pick: one for each link, and perhaps one that sends nothing. Scores need none for that."""
        return self.n_links + (self.may_idle and not self.scored)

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

    def place(self, name: str, band: int = 0) -> slice:
        """Where a block stands. `band` is for S."""
        start = (self.names.index(name) + band) * self.n_links
        return slice(start, start + self.n_links)

    def of(self, obs: Any, name: str, band: int = 0) -> Any:
        """A view of one block of an observation or a batch, which may be an array or a tensor."""
        return obs[..., self.place(name, band)]

    def joined(self, values: Mapping[str, ArrayLike]) -> Observations:
        """An observation, or a batch, from each block's values, which are broadcast. All bands get the same S."""
        _, *blocks = np.broadcast_arrays(np.empty(self.n_links), *(values[name] for name in self.names))
        return np.concatenate(blocks, axis=-1).astype(np.float32)


FIRST_FEATURE = len(Blocks(1).names)
"""The number of the first feature's block in a pick's observation, for kernels, which cannot ask `Blocks`."""
