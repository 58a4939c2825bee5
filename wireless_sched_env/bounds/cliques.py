"""Scheduling constraints as sets of links with capacities.

Several senders, bands and conflict graphs all take this form.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats, Ints
from ..scenarios.scenario import Scenario

_MAX_SEARCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Cliques:
    """Sets of links with capacities: on each band, at most `room[c]` of the links in row c of `members` are picked."""

    members: Any
    room: Floats

    @classmethod
    def of(cls, s: Scenario, links: Ints, alone: Any = False) -> Cliques:
        """Return the constraints among `links`, in their order.

        Each link that is marked in `alone` also gets a set of its own.
        """
        from scipy import sparse

        if s.conflicts is None:
            rows, room = [np.arange(len(links))], [float(s.senders)]
        else:
            place = np.full(s.n_links, -1)
            place[links] = np.arange(len(links))
            pairs = place[s.sharing.pairs]
            rows = [np.array(clique) for clique in _grown(pairs[(pairs >= 0).all(axis=1)])]
            room = [1.0] * len(rows)
        own = np.flatnonzero(alone)
        starts = np.cumsum([0, *map(len, rows), *[1] * len(own)])
        members = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate([*rows, own]), starts), shape=(len(starts) - 1, len(links))
        )
        return cls(members, np.array(room + [1.0] * len(own)))

    def alike(self, kinds: Ints, most: int) -> tuple[Ints, Ints]:
        """Return a class number for each link and for each clique, so that symmetric ones can be solved only once.

        The links start in the classes that `kinds` gives. Colour refinement (the Weisfeiler-Leman algorithm) then
        splits each class by the cliques that its links are in. It stops early if another round would give more than
        `most` classes of links.
        """
        members, rng = self.members.astype(np.uint64), np.random.default_rng(0)

        def split(groups: Ints, matrix: Any, by: Ints) -> Ints:
            marks = rng.integers(2**64, size=by.max(initial=0) + 1, dtype=np.uint64)
            return numbered(groups, matrix @ marks[by])

        sets = numbered(self.room)
        links = split(kinds, members.T, sets)
        for _ in range(20):
            finer_sets = split(sets, members, links)
            finer = split(links, members.T, finer_sets)
            if finer.max() >= most or (finer_sets == sets).all():
                break
            links, sets = finer, finer_sets
        return links, sets


def numbered(*columns: Any) -> Ints:
    """Return a number for each row, from 0 up, which is the same for equal rows."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if len(column) and (column != column[0]).any():
            numbers = np.unique(numbers * len(column) + np.unique(column, return_inverse=True)[1], return_inverse=True)[
                1
            ]
    return numbers


def _grown(pairs: Ints) -> list[tuple[int, ...]]:
    """Return maximal cliques, each grown from one conflict. Missing a clique only weakens the lower bound."""
    edges = pairs[: _MAX_SEARCH // 10].tolist()
    neighbours, covered = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    for first, second in edges:
        neighbours[first].add(second)
        neighbours[second].add(first)
    found, work = set(), 0
    for again, (first, second) in itertools.product((False, True), edges):
        if work > _MAX_SEARCH:
            break
        if again or second not in covered[first]:
            clique, common = [first, second], neighbours[first] & neighbours[second]
            while common:
                work += len(common)
                clique.append(max(common) if again else min(common))
                common &= neighbours[clique[-1]]
            for link in clique:
                covered[link].update(clique)
            work += 10 + len(clique) ** 2 + min(len(neighbours[first]), len(neighbours[second]))
            found.add(tuple(sorted(clique)))
    return sorted(found)
