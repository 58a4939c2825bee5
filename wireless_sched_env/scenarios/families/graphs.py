"""The random systems of the family Graphs. Their load is known by construction, so drawing one needs no solver.

A greedy proportional-fair scheduler serves queues that never empty, over a sample of the channels. The arrival rates
are its throughputs times a drawn load. As a scheduler reaches those throughputs, the true load is at most the drawn
one, up to sampling error. It is lower where that scheduler is not optimal.

A set of slots is stored as the bits of an integer, so that one operation handles many slots.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import combinations
from random import Random

import numpy as np

from ...processes.process_list import POISSON, ProcessList
from ..scenario import Scenario
from .cells import _KINDS, _SHAPES, HIGHEST_PEAK, _channel

LOADS, LIGHT_LOADS = (0.55, 0.9), (0.08, 0.3)
LIGHT_SHARE = 1 / 8
"""The fraction of systems whose links are all alike, with a high peak rate and light traffic."""
_DEGREES = 2, 6
_SPREAD = 8  # of one system's peaks. Max-weight's mixing time grows with its square.
_ROUNDS, _SLOTS = 12, 1_000

Uniform = Callable[[], float]
Edges = list[tuple[int, int]]
Levels = tuple[tuple[int, int], ...]  # each rate above 0, and the slots that have it


def draw(seed: int, fewest: int, most: int, name: str) -> Scenario:
    """Draw a system on one of four kinds of random conflict graph, with Poisson traffic and varied channels."""
    uniform = Random(seed).random  # Python promises that this method's numbers never change.
    n_links = _between(uniform, fewest, most)
    edges = _GRAPHS[_between(uniform, 0, len(_GRAPHS) - 1)](uniform, n_links)
    light = uniform() < LIGHT_SHARE
    if light:
        peaks = [_between(uniform, HIGHEST_PEAK // 2, HIGHEST_PEAK)]
    else:
        highest = 2 * (HIGHEST_PEAK / 2) ** uniform()
        below = [min(highest, _SPREAD) ** uniform() for _ in range(_between(uniform, *_KINDS) - 1)]
        peaks = [round(highest / factor) for factor in (1, *below)]
    catalogue = [(peak, _between(uniform, 0, len(_SHAPES) - 1)) for peak in peaks]
    kinds = [catalogue[_between(uniform, 0, len(catalogue) - 1)] for _ in range(n_links)]
    shares = [1.0 if light else 0.5 + uniform() for _ in kinds]
    throughputs = _throughputs(uniform, edges, [_levels(*kind) for kind in kinds], shares)
    low, high = LIGHT_LOADS if light else LOADS
    rates = (low + (high - low) * uniform()) * np.array([min(throughputs)] * n_links if light else throughputs)

    own = [_channel(*kind)[0] for kind in kinds]
    distinct = list(dict.fromkeys(own))
    codes = np.array([distinct.index(channel) for channel in own])
    channels = ProcessList(codes, np.array([channel.mean for channel in distinct])[codes], tuple(distinct))
    return Scenario(ProcessList(np.full(n_links, POISSON), rates), channels, conflicts=edges, name=name)


def _between(uniform: Uniform, low: int, high: int) -> int:
    return low + int(uniform() * (high - low + 1))


def _star(uniform: Uniform, n_links: int) -> Edges:
    return [(0, leaf) for leaf in range(1, n_links)]


def _barabasi_albert(uniform: Uniform, n_links: int) -> Edges:
    """Draw a Barabasi-Albert graph: each new link conflicts with one to three earlier ones, chosen by their degrees."""
    degree = min(_between(uniform, 1, 3), n_links - 1)
    edges = _star(uniform, degree + 1)
    for link in range(degree + 1, n_links):
        others: set[int] = set()
        while len(others) < degree:
            edge, end = divmod(_between(uniform, 0, 2 * len(edges) - 1), 2)
            others.add(edges[edge][end])
        edges += [(other, link) for other in sorted(others)]
    return edges


def _erdos_renyi(uniform: Uniform, n_links: int) -> Edges:
    chance = _mean_degree(uniform) / (n_links - 1)
    return [pair for pair in combinations(range(n_links), 2) if uniform() < chance]


def _geometric(uniform: Uniform, n_links: int) -> Edges:
    """Draw a random geometric graph in a square, with the interference range that gives the wanted mean degree."""
    places = np.array([uniform() for _ in range(2 * n_links)]).reshape(2, n_links)
    first, second = np.triu_indices(n_links, 1)
    across, down = places[:, first] - places[:, second]
    nearest = np.argsort(across * across + down * down, kind="stable")[: round(_mean_degree(uniform) * n_links / 2)]
    return list(zip(first[nearest].tolist(), second[nearest].tolist(), strict=True))


def _mean_degree(uniform: Uniform) -> float:
    return _DEGREES[0] + (_DEGREES[1] - _DEGREES[0]) * uniform()


_GRAPHS = _star, _barabasi_albert, _erdos_renyi, _geometric


@cache
def _levels(peak: int, shape: int) -> Levels:
    """Return a pair for each rate of a channel: the rate, and a bit mask of the sampled slots that have it.

    Each rate has exactly its share of the slots. The mask holds two copies of the pattern, so that a bit shift rotates
    it.
    """
    found, start = [], 0
    for rate, chance in _channel(peak, shape)[1]:
        count = round(chance * _SLOTS)
        slots = sum(1 << slot for slot in _shuffled_slots()[start : start + count])
        found.append((rate, slots << _SLOTS | slots))
        start += count
    return tuple(found)


@cache
def _shuffled_slots() -> list[int]:
    uniform = Random(0).random
    return sorted(range(_SLOTS), key=lambda _: uniform())


def _throughputs(uniform: Uniform, edges: Edges, levels: list[Levels], shares: list[float]) -> list[float]:
    """Return the links' throughputs under a greedy proportional-fair scheduler, with queues that never empty.

    A link's score is its entry of `shares` times its rate, divided by the packets that it has sent so far plus a
    constant.
    """
    near: list[list[int]] = [[] for _ in levels]
    for first, second in edges:
        near[first].append(second)
        near[second].append(first)
    sent = [0] * len(levels)
    for _ in range(_ROUNDS):
        offers = []
        for link, own in enumerate(levels):
            # Each link enters its round at a place of its own, which makes the channels independent.
            place, weight = int(uniform() * _SLOTS), shares[link] / (sent[link] + own[0][0] * _SLOTS / 10)
            offers += [(weight * rate, link, rate, slots >> place) for rate, slots in own]
        free = [(1 << _SLOTS) - 1] * len(levels)
        for _, link, rate, slots in sorted(offers, reverse=True):
            if taken := slots & free[link]:
                sent[link] += rate * taken.bit_count()
                others = ~taken
                for other in near[link]:
                    free[other] &= others
    return [packets / (_ROUNDS * _SLOTS) for packets in sent]
