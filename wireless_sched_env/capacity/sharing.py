"""How links share a slot: a number of senders, a number of bands, or a conflict graph."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Ints
from ..io.text import counted
from ..processes.process_list import MAX_LINKS

MAX_BANDS = 1_000
MAX_CONFLICTS = 5_000_000

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Sharing:
    """Which links may send together. At most one field differs from its default, and `conflicts` is sorted."""

    senders: int = 1
    bands: int = 1
    conflicts: Pairs | None = None

    @classmethod
    def checked(cls, n_links: int, senders: Any, bands: Any, conflicts: Any) -> Sharing:
        values = {"senders": senders, "bands": bands, "conflicts": conflicts}
        if len(given := [key for key, value in values.items() if value is not None]) > 1:
            raise ValueError(f"give at most one of senders, bands and conflicts, got {' and '.join(given)}.")
        sharing = cls(
            1 if senders is None else checks.integer("senders", senders, 1, n_links),
            1 if bands is None else checks.integer("bands", bands, 1, MAX_BANDS),
            None if conflicts is None else _checked_pairs(conflicts, n_links),
        )
        if n_links * sharing.bands > MAX_LINKS:
            raise checks.TooLargeError(f"{n_links:,} links on {bands:,} bands are more than {MAX_LINKS:,} channels.")
        return sharing

    @property
    def keywords(self) -> dict[str, Any]:
        """The keyword of `Scenario` that describes this sharing, as a dict that is empty for one link a slot."""
        return {key: value for key, value in vars(self).items() if value not in (None, 1)}

    @property
    def words(self) -> str:
        if self.conflicts is not None:
            return counted(len(self.conflicts), "conflict")
        return counted(self.bands, "band") if self.bands > 1 else counted(self.senders, "sender")

    @property
    def pairs(self) -> Ints:
        """The conflicts as an array, with a row for each pair of links."""
        return np.array(self.conflicts or (), np.int64).reshape(-1, 2)


ONE_LINK = Sharing()


def conflicts_in_range(positions: int | ArrayLike, reach: float, *, seed: int = 0) -> list[tuple[int, int]]:
    """Return the pairs of links that are at most `reach` apart, for `Scenario(..., conflicts=)`.

    Args:
        positions: A row of coordinates for each link, or a number of links to place at random in the unit square.
        reach: The range of interference, in the unit of the positions.
        seed: For the random places.

    Example:
        >>> conflicts_in_range([[0, 0], [1, 0], [2, 0]], reach=1.5)
        [(0, 1), (1, 2)]
    """
    from scipy.spatial import KDTree

    reach, rng = checks.number("reach", reach), np.random.default_rng(checks.integer("seed", seed))
    if isinstance(positions, numbers.Real):
        positions = rng.random((checks.integer("the number of links", positions, 1, MAX_LINKS), 2))
    try:
        points = np.array(positions, np.float64)
    except (ValueError, TypeError):
        points = np.zeros(0)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise ValueError(
            f"positions must be a number of links, or a row of coordinates for each, got {checks.shown(positions)}."
        )
    tree, some = KDTree(points), points[:: max(1, len(points) // 1_000)]
    _check_count(int((tree.query_ball_point(some, reach, return_length=True).mean() - 1) * len(points) / 2))
    return sorted(tree.query_pairs(reach))


def _checked_pairs(given: Any, n_links: int) -> Pairs:
    pairs = _edges(given, n_links) if hasattr(given, "edges") else given
    if not isinstance(pairs, list | tuple | set | frozenset | np.ndarray) or getattr(pairs, "ndim", 1) == 0:
        raise ValueError(f"conflicts must be a list of pairs such as [(0, 1)], or a graph, got {checks.shown(given)}.")
    _check_count(len(pairs))
    found = set()
    for index, pair in enumerate(pairs):
        if not isinstance(pair, list | tuple | set | frozenset | np.ndarray) or len(pair) != 2:
            raise ValueError(f"conflicts[{index}] must be a pair of links such as (0, 1), got {checks.shown(pair)}.")
        first, second = sorted(checks.integer(f"a link in conflicts[{index}]", link, 0, n_links - 1) for link in pair)
        if first == second:
            raise ValueError(f"conflicts[{index}] puts link {first} in conflict with itself. Leave that pair out.")
        found.add((first, second))
    return tuple(sorted(found))


def _edges(graph: Any, n_links: int) -> list[Any]:
    """Return a graph's edges as pairs of links.

    A node that is a link's number is that link, also as text or as a float, which is how edge lists are read from
    files. Nodes with other labels are the links in the graph's own order.
    """
    edges = list(graph.edges() if callable(graph.edges) else graph.edges)
    nodes = list(getattr(graph, "nodes", ()))
    if all(isinstance(node, numbers.Integral) for node in nodes):
        return edges
    spelled = [number for number in map(_whole_number, nodes) if number is not None]
    numbered = len(spelled) == len(nodes)
    if numbered and all(0 <= number < n_links for number in spelled):
        return [(_whole_number(first), _whole_number(second)) for first, second in edges]
    if len(nodes) != n_links:
        raise ValueError(f"conflicts has {len(nodes)} labelled nodes, and there are {n_links} links. Give each a node.")
    if numbered and spelled != sorted(spelled):
        warnings.warn(
            f"The nodes of conflicts are not the link numbers 0 to {n_links - 1}, so they were taken as the links in "
            f"the graph's own order, {checks.shown(nodes)}. To number them by size, pass "
            "networkx.convert_node_labels_to_integers(networkx.relabel_nodes(graph, float), ordering='sorted').",
            stacklevel=6,
        )
    link_of = {node: link for link, node in enumerate(nodes)}
    return [(link_of[first], link_of[second]) for first, second in edges]


def _whole_number(label: Any) -> int | None:
    try:
        number = float(label)
    except (TypeError, ValueError):
        return None
    return int(number) if number.is_integer() else None


def _check_count(pairs: int) -> None:
    if pairs > MAX_CONFLICTS:
        raise checks.TooLargeError(f"a graph may have up to {MAX_CONFLICTS:,} conflicts, got about {pairs:,}.")
