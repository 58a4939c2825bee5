"""All the independent sets of a conflict graph as one diagram, in which a single pass finds the heaviest.

A node stands for a set of links. It names one of them, and has three children: the rest of that link's connected
component `without` it, what remains of the component `along` with it, and the links `beside` the component. So

    best(node) = best(beside) + max(best(without), weight(link) + best(along)).

Equal sets share a node. Links are taken in the reverse of an elimination order, which keeps the number of nodes
within about N x 2^treewidth.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from ..checks import Floats, TooLargeError, frozen

NODE = np.dtype([("link", "u4"), ("without", "u4"), ("along", "u4"), ("beside", "u4")])
"""A node of the diagram. Node 0 is the empty set, the last is the whole graph, and children precede their parents."""

MAX_NODES = 500_000
MAX_LINKS = 10_000
_MAX_STEPS = 8_000_000  # A few seconds. Counting steps refuses the same graphs on every machine.
_HOPELESS = 64**2  # So many conflicts missing around the easiest link tell that there would be too many nodes.


def diagram(n_links: int, conflicts: tuple[tuple[int, int], ...]) -> np.ndarray:
    if (nodes := _built(n_links, conflicts)) is None:
        raise TooLargeError(
            f"a graph of {n_links:,} links and {len(conflicts):,} conflicts is too tangled for an exact heaviest "
            f"schedule, whose diagram may have {MAX_NODES:,} nodes"
        )
    return nodes


def heaviest_sets(nodes: np.ndarray) -> Callable[[Floats], np.ndarray]:
    """Return a function that marks a maximum-weight independent set, for each column of a table of weights."""
    link, without, along, beside = (nodes[field].astype(np.intp) for field in NODE.names or ())
    heights = [0]
    for _, *children in nodes[1:].tolist():
        heights.append(1 + max(heights[child] for child in children))
    levels = np.split(np.argsort(heights, kind="stable"), np.cumsum(np.bincount(heights))[:-1])[1:]

    def choose(weights: Floats) -> np.ndarray:
        best, takes = np.zeros((len(nodes), weights.shape[1])), np.zeros((len(nodes), weights.shape[1]), np.bool_)
        for level in levels:
            left, taken = best[without[level]], best[along[level]] + weights[link[level]]
            takes[level], best[level] = taken > left, np.maximum(taken, left) + best[beside[level]]
        chosen = np.zeros(weights.shape, np.bool_)
        case = np.arange(weights.shape[1])
        at = np.full_like(case, len(nodes) - 1)
        while len(at):
            chosen[link[at], case] = take = takes[at, case]
            at = np.concatenate([np.where(take, along[at], without[at]), beside[at]])
            at, case = at[at > 0], np.concatenate([case, case])[at > 0]
        return chosen

    return choose


@lru_cache(maxsize=8)
def _built(n_links: int, conflicts: tuple[tuple[int, int], ...]) -> np.ndarray | None:
    if n_links > MAX_LINKS or len(conflicts) > _MAX_STEPS // 10:
        return None
    try:
        return _Builder(n_links, conflicts).nodes()
    except TooLargeError:
        return None


class _Builder:
    """Builds the decision diagram. A set of links is stored as the bits of an integer."""

    def __init__(self, n_links: int, conflicts: tuple[tuple[int, int], ...]) -> None:
        self._steps_left = _MAX_STEPS // (1 + n_links // 2_000)
        self._order = self._elimination_order(_neighbours(n_links, conflicts))
        rank = {link: place for place, link in enumerate(self._order)}
        self._near = _neighbours(n_links, tuple((rank[first], rank[second]) for first, second in conflicts))

    def nodes(self) -> np.ndarray:
        number, nodes = {0: 0}, [(0, 0, 0, 0)]
        pending: list[tuple[int, tuple[int, ...]]] = [(2 ** len(self._order) - 1, ())]
        while pending:
            links, children = pending.pop()
            top = links.bit_length() - 1
            if children:
                number[links] = len(nodes)
                nodes.append((self._order[top], number[children[0]], number[children[1]], number[children[2]]))
                if len(nodes) > MAX_NODES:
                    raise TooLargeError
            elif links not in number:
                component = self._component(top, links)
                without = component ^ (1 << top)
                children = without, without & ~self._near[top], links ^ component
                pending += [(links, children), *((child, ()) for child in children)]
        return frozen(np.array(nodes, NODE))

    def _component(self, link: int, within: int) -> int:
        found = fringe = 1 << link
        while fringe and found != within:
            reached = 0
            for member in self._members(fringe):
                reached |= self._near[member]
            fringe = reached & within & ~found
            found |= fringe
        return found

    def _elimination_order(self, near: list[int]) -> list[int]:
        """Return the min-fill elimination order of the conflict graph.

        Each step removes the link whose neighbours need the fewest added edges to form a clique.
        """

        def lacking(link: int) -> tuple[int, int, int]:
            count = sum((near[link] & ~near[other]).bit_count() - 1 for other in self._members(near[link]))
            return count, near[link].bit_count(), link

        keys = {link: lacking(link) for link in range(len(near))}
        queue, order = sorted(keys.values()), []
        while queue:
            link = (key := heapq.heappop(queue))[-1]
            if keys.get(link) == key:
                if key[0] > _HOPELESS:
                    raise TooLargeError
                order.append(link)
                del keys[link]
                others = list(self._members(near[link]))
                for other in others:
                    near[other] = (near[other] | near[link]) & ~(1 << other | 1 << link)
                for other in others if len(others) < 64 else ():  # Among many, one fewer hardly changes the order.
                    keys[other] = lacking(other)
                    heapq.heappush(queue, keys[other])
        return order

    def _members(self, links: int) -> Iterator[int]:
        self._steps_left -= links.bit_count()
        if self._steps_left < 0:
            raise TooLargeError
        while links:
            yield (top := links.bit_length() - 1)
            links ^= 1 << top


def _neighbours(n_links: int, conflicts: tuple[tuple[int, int], ...]) -> list[int]:
    near = [0] * n_links
    for first, second in conflicts:
        near[first] |= 1 << second
        near[second] |= 1 << first
    return near
