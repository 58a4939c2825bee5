"""The panel that shows which links sent, as a grid of bands or on the conflict graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from ...checks import Floats, Ints
from ...scenarios.scenario import Scenario
from .snapshot import Snapshot

_IDLE = "0.88"
_MOST_LABELS, _MOST_LAID_OUT, _MOST_EDGES, _MOST_CELLS = 25, 1_000, 20_000, 60


class BandGrid:
    def __init__(self, axes: Any, s: Scenario, chosen: Any) -> None:
        self._axes, self._shape = axes, (s.bands, s.n_links)
        colours = ListedColormap([_IDLE, chosen])
        self._image = axes.imshow(
            np.zeros(self._shape), colours, vmin=0, vmax=1, aspect="auto", interpolation="nearest"
        )
        axes.set(xlabel="link", ylabel="band")
        for axis, size in zip((axes.yaxis, axes.xaxis), self._shape, strict=True):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            axis.set_ticks(np.arange(size - 1) + 0.5 if size <= _MOST_CELLS else [], minor=True)
        axes.grid(which="minor", color="white", linewidth=1.5)
        axes.tick_params(which="minor", length=0)

    def draw(self, shot: Snapshot) -> None:
        cells, bands = np.zeros(self._shape), np.flatnonzero(shot.picks >= 0)
        cells[bands, shot.picks[bands]] = 1
        self._image.set_data(cells)
        self._axes.set_title(f"each band's link\n{shot.when}", fontsize=10)


class ConflictGraph:
    def __init__(self, axes: Any, s: Scenario, chosen: Any) -> None:
        self._axes, self._colours, pairs = axes, ListedColormap([_IDLE, chosen]), s.sharing.pairs
        places = _layout(s.n_links, pairs)
        axes.add_collection(LineCollection(list(places[pairs[:_MOST_EDGES]]), colors="0.6", linewidths=0.8, zorder=0))
        size = np.clip(100_000 / s.n_links**2, 4, 320)
        self._nodes = axes.scatter(*places.T, size, color=_IDLE, edgecolors="0.4", linewidths=0.5, clip_on=False)
        for link, place in enumerate(places if s.n_links <= _MOST_LABELS else []):
            axes.text(*place, str(link), ha="center", va="center_baseline", fontsize=8)
        axes.set_aspect("equal", "datalim")
        axes.margins(0.1)
        axes.set_axis_off()

    def draw(self, shot: Snapshot) -> None:
        self._nodes.set_facecolor(self._colours(np.isin(np.arange(len(shot.queues)), shot.chosen).astype(int)))
        self._axes.set_title(f"conflicts, and the links chosen\n{shot.when}", fontsize=10)


def _layout(n: int, pairs: Ints) -> Floats:
    """Return positions for the graph's nodes by stress majorisation, or on a circle if there are very many."""
    from scipy.sparse import coo_array, csgraph

    turns = 2 * np.pi * np.arange(n) / n
    places = np.column_stack([np.cos(turns), np.sin(turns)])
    if not 2 < n <= _MOST_LAID_OUT:
        return places
    hops = csgraph.shortest_path(
        coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (n, n)), directed=False, unweighted=True
    )
    hops[np.isinf(hops)] = 1 + hops[np.isfinite(hops)].max()
    centred = (np.eye(n) - 1 / n) @ hops**2 @ (np.eye(n) - 1 / n)
    places = np.linalg.eigh(centred)[1][:, :2] + places / n
    for _ in range(60):
        pulls = hops / np.maximum(np.hypot(*(places[:, None] - places).T), 1e-9)
        places = (pulls.sum(axis=1)[:, None] * places - pulls @ places) / n
    return places
