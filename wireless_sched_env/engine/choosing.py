"""Choosing links from their scores: the best link, all in falling order, the max-weight independent set, and the guard.

The links are given as an array of `records.LINK` records, and a chosen link is returned as its index in that array. The
argument `time` is the position in the random stream that breaks ties. It advances once for each band of each slot.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .compiler import inline
from .hints import beats, pick, rank
from .records import FIRST, NO_GUARD, RANDOM, Array, Record, Scheduler
from .streams import ONE, draw

NONE, NAN = -1, -2
_FEW = 4
_LOWEST = -(2**63)  # A rank below that of any score.


@inline
def tie_breaker(how: Scheduler, link: Record, key: np.uint64, time: int) -> int:
    """Return a link's key for ties. Of links with the same score, the one with the largest key wins."""
    if how.ties == RANDOM:
        return draw(key, time * how.slot[0].n_links + link.index)
    return ONE - link.index if how.ties == FIRST else link.index


@inline
def best(how: Scheduler, links: Array, count: int, key: np.uint64, time: int) -> int:
    """Return the index of the highest-scoring link among those listed in `how.tree[:count]`.

    If any of their scores is NaN, return the error code NAN.
    """
    places = how.tree
    broken = False
    if count > _FEW:  # Only those at the top need a tie-breaker. Among few, finding them costs more than it saves.
        top, tied = _LOWEST, 0
        for entry in range(count):
            link = links[places[entry]]
            link.rank = rank(link.score)
            top = max(top, link.rank)
            broken |= math.isnan(link.score)
        for entry in range(count):
            at = places[entry]
            places[np.uint64(tied)] = at
            tied += links[at].rank == top
        count = tied
    found, highest, best_draw = NONE, _LOWEST, 2 * ONE
    for entry in range(count):
        at = places[entry]
        link = links[at]
        own, own_draw = rank(link.score), tie_breaker(how, link, key, time)
        broken |= math.isnan(link.score)
        wins = beats(own, own_draw, highest, best_draw)
        found, highest, best_draw = (
            pick(wins, np.int64(at), found),
            pick(wins, own, highest),
            pick(wins, own_draw, best_draw),
        )
    return NAN if broken else found


@inline
def start_tournament(how: Scheduler, links: Array, key: np.uint64, time: int) -> int:
    """Build the tournament tree from which `next_winner` takes links in falling order of score.

    Return how many links can send, or NAN for a NaN score. Entries `size` to 2 x `size` of the tree are those links,
    and each earlier entry holds the better of its two children.
    """
    size, broken, tree = 0, False, how.tree
    for place in range(len(links)):
        tree[size] = place
        size += links[place].eligible if how.late else links[place].rate > 0
    for leaf in range(size):
        link = links[tree[leaf]]
        tree[size + leaf], link.rank, link.tie_breaker = tree[leaf], rank(link.score), tie_breaker(how, link, key, time)
        broken |= math.isnan(link.score)
    for node in range(size - 1, 0, -1):
        tree[node] = _better(links, tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)])
    return NAN if broken else size


@inline
def next_winner(how: Scheduler, links: Array, size: int) -> int:
    """Return the best link that has not been returned yet."""
    tree, node = how.tree, np.uint64(1)
    winner = tree[node]
    while node < size:
        node = node + node + np.uint64(tree[node + node] != winner)
    links[winner].rank = _LOWEST
    best = winner
    while node > 1:
        best = _better(links, best, tree[node ^ np.uint64(1)])
        node >>= np.uint64(1)
        tree[node] = best
    return winner


@inline
def _better(links: Array, first: np.uint32, second: np.uint32) -> np.uint32:
    a, b = links[first], links[second]
    return pick(beats(a.rank, a.tie_breaker, b.rank, b.tie_breaker), first, second)


@inline
def mark_max_weight_set(diagram: Any, how: Scheduler, links: Array, key: np.uint64, time: int) -> None:
    """Score 1 for the links of the independent set with the largest sum of scores, and 0 for the others."""
    if diagram is None:
        return
    nodes, values, weights, pending = diagram.nodes, diagram.best, diagram.weights, diagram.pending
    if not len(nodes):
        return
    for link in links:
        # A share of 1e-10 breaks ties between sets, and does so alike for what remains of them at a later pick.
        share = tie_breaker(how, link, key, time) / ONE if how.ties == RANDOM else 1 / math.sqrt(link.index + math.pi)
        may_send = link.eligible > 0 if how.late else link.rate > 0
        weights[link.index] = may_send * link.score * (1 + 1e-10 * (share if how.ties <= FIRST else 1 - share))
    for at in range(1, len(nodes)):
        node = nodes[at]
        values[at] = values[node.beside] + max(values[node.without], values[node.along] + weights[node.link])
    pending[0], count = len(nodes) - 1, 1
    while count:
        count -= 1
        node = nodes[pending[count]]
        takes = (weights[node.link] > 0) & (values[node.along] + weights[node.link] > values[node.without])
        weights[node.link] = -1.0 * takes
        for child in (pick(takes, node.along, node.without), node.beside):
            pending[count] = child
            count += child > 0
    for link in links:
        link.score, weights[link.index] = weights[link.index] < 0, 0.0


@inline
def guarded(links: Array, asked: int, slack: float, key: np.uint64, first: int) -> int:
    """Return the index of the requested link if the stability guard allows it, and otherwise that of max-weight's link.

    `first` is link 0's counter in the random stream that breaks ties, which is time x N. A link's `max_weight_score` is
    below 0 if it cannot send.
    """
    leader, largest, best_draw = asked, 0.0, -1
    for place in range(len(links)):
        if links[place].max_weight_score >= largest:
            own = draw(key, first + links[place].index)
            if links[place].max_weight_score > largest or own > best_draw:
                leader, largest, best_draw = place, links[place].max_weight_score, own
    return asked if asked >= 0 and within_slack(links[asked].max_weight_score, largest, slack) else leader


@inline
def within_slack(score: float, largest: float, slack: float) -> bool:
    """Return whether a max-weight score is within the guard's slack of the largest."""
    return (slack == NO_GUARD) | (score >= least_allowed(largest, slack))


@inline
def least_allowed(largest: float, slack: float) -> float:
    return max(largest - slack, 0.0)


@inline
def max_weight_score(queue: int, rate: int, priority: float, late: Any) -> float:
    """Return a link's max-weight score, queue x rate x priority, or -1 if the link cannot send.

    With `late`, which means delayed CSI, a link with packets may be able to send even if its reported rate is 0, so it
    scores 0.
    """
    return pick((queue if late else queue * rate) > 0, queue * rate * priority, -1.0)
