"""The observations of `observation="links"`: a row of features for each link, and the conflict graph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..checks import Observations
from ..scenarios.scenario import Scenario

MAX_ENTRIES = 100_000_000
"""The limit on envs x links x links, for observations that include a conflict matrix."""


class LinkObservations:
    """Converts batches of flat observations to Dict observations, and caches the conflict graph of each env."""

    def __init__(self, n_runs: int, n_links: int, *, graph: bool) -> None:
        self._structure = {"present": np.zeros((n_runs, n_links), np.float32)}
        if graph:
            _check_size(n_runs, n_links)
            self._structure["conflicts"] = np.zeros((n_runs, n_links, n_links), np.float32)

    def enter(self, rows: Iterable[int], systems: Iterable[Scenario]) -> None:
        present, conflicts = self._structure["present"], self._structure.get("conflicts")
        for row, s in zip(rows, systems, strict=True):
            present[row] = np.arange(present.shape[1]) < s.n_links
            if conflicts is not None:
                first, second = s.sharing.pairs.T
                conflicts[row] = 0
                conflicts[row, first, second] = conflicts[row, second, first] = 1

    def __call__(self, flat: Observations) -> dict[str, Observations]:
        parts = {key: array.copy() for key, array in self._structure.items()}
        return dict(sorted((parts | {"links": _by_link(flat, parts["present"].shape[1])}).items()))


def link_space(high: Observations, n_links: int, *, graph: bool) -> spaces.Dict:
    """Return the Dict observation space, given the upper limits `high` of a flat observation."""
    parts = {"links": _by_link(high, n_links), "present": np.ones(n_links, np.float32)}
    if graph:
        _check_size(1, n_links)
        parts["conflicts"] = np.ones((n_links, n_links), np.float32)
    return spaces.Dict({key: spaces.Box(np.zeros_like(top), top, dtype=np.float32) for key, top in parts.items()})


def flattened(obs: Mapping[str, Any]) -> NDArray[Any]:
    """Return the flat form of a Dict observation, or of a batch of them."""
    links = np.asarray(obs["links"])
    return links.swapaxes(-1, -2).reshape(*links.shape[:-2], -1)


def _by_link(flat: Observations, n_links: int) -> Observations:
    return flat.reshape(*flat.shape[:-1], -1, n_links).swapaxes(-1, -2).copy()


def _check_size(n_runs: int, n_links: int) -> None:
    if n_runs * n_links**2 > MAX_ENTRIES:
        raise checks.TooLargeError(
            f"the conflicts of {n_runs:,} x {n_links:,} x {n_links:,} links are more than {MAX_ENTRIES:,} entries. "
            "Use flat observations, and read the pairs from the env's `conflicts`."
        )
