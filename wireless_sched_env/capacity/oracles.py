"""The capacity region's support function, h(w) = the mean weight of the best schedule, on one band with no errors.

An oracle is a function that takes a weight for each class of identical links, and returns the rate that the best
schedules offer each class. The weighted sum of those rates is h(w). An oracle may also be given a toll for each class.
A pick is then worth its weight x rate minus its toll, and is made only if that is positive, and the result has a second
row with each class's picks a slot.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Pmf
from ..processes.process_list import ProcessList
from .independent_sets import diagram, heaviest_sets
from .sharing import Sharing


class Oracle(Protocol):
    def __call__(self, weights: Floats, tolls: Floats | None = None) -> Floats: ...


Chooser = Callable[[Floats], np.ndarray]
"""A function that marks the links of the best schedule, given weights with a row for each link and a column a case."""

_MOST_OUTCOMES, _MOST_WORK = 20_000, 100_000


def like_links(channels: ProcessList, rates: Floats, sharing: Sharing, powers: Floats | None = None) -> Ints:
    """Return a class number for each link, or -1 if it has no traffic. Links of one class are interchangeable."""
    used = np.flatnonzero(rates > 0)
    keys = [used] if channels.joint else [channels.classes[used], np.unique(rates[used], return_inverse=True)[1]]
    if powers is not None:
        keys.append(np.unique(powers[used], return_inverse=True)[1])
    if sharing.conflicts:
        near: list[set[int]] = [set() for _ in rates]
        for first, second in sharing.conflicts:
            near[first].add(second)
            near[second].add(first)
        places: dict[frozenset[int], int] = {}
        keys.append(np.array([places.setdefault(frozenset(near[link]), len(places)) for link in used]))
    joined = np.zeros(len(used), np.int64)
    for key in keys:
        joined = np.unique(joined * len(rates) + key, return_inverse=True)[1]
    classes = np.full(len(rates), -1)
    classes[used] = joined
    return classes


def exact_oracle(channels: ProcessList, classes: Ints, sharing: Sharing) -> Oracle | None:
    """Return an exact oracle for the support function, or None if that function can only be sampled."""
    used = np.flatnonzero(classes >= 0)
    if channels.joint:
        return over_outcomes(*channels.joint.table(), classes, sharing)
    _, first, sizes = np.unique(classes[used], return_index=True, return_counts=True)
    pmfs = [channels[link].marginal() for link in used[first]]
    if sharing.conflicts is None and sharing.senders == 1:
        return _best_one(pmfs, sizes)
    if sharing.conflicts is None:
        work = sum(len(pmf.values) for pmf in pmfs) * len(pmfs) * sharing.senders
        return _best_few(pmfs, sizes, sharing.senders) if work <= _MOST_WORK else None
    if sizes @ [math.log(len(pmf.values)) for pmf in pmfs] > math.log(_MOST_OUTCOMES):
        return None
    outcomes, probabilities = np.zeros((1, len(classes)), np.int64), np.ones(1)
    for link in used:
        values, chances = pmfs[classes[link]]
        outcomes, probabilities = outcomes.repeat(len(values), axis=0), np.outer(probabilities, chances).ravel()
        outcomes[:, link] = np.tile(values, len(outcomes) // len(values))
    return over_outcomes(outcomes, probabilities, classes, sharing)


def best_schedules(n_links: int, sharing: Sharing) -> tuple[Chooser, int]:
    """Return a function that finds maximum-weight schedules, and roughly its operations for one vector of weights."""
    if sharing.conflicts is not None:
        nodes = diagram(n_links, sharing.conflicts)
        return heaviest_sets(nodes), len(nodes)

    def largest(weights: Floats) -> np.ndarray:
        chosen = np.zeros(weights.shape, np.bool_)
        np.put_along_axis(chosen, np.argpartition(-weights, sharing.senders - 1, axis=0)[: sharing.senders], True, 0)
        return chosen

    return largest, n_links


def over_outcomes(outcomes: Ints, probabilities: Floats, classes: Ints, sharing: Sharing) -> Oracle:
    """Return the oracle for channels that are given as a table, with a row of rates for each outcome."""
    (choose, _), rates, used = best_schedules(len(classes), sharing), outcomes.T.astype(np.float64), classes >= 0
    offered = rates * probabilities

    def by_class(by_link: Floats) -> Floats:
        return np.bincount(classes[used], by_link[used]).astype(np.float64)

    def oracle(weights: Floats, tolls: Floats | None = None) -> Floats:
        worth = rates * (weights[classes] * used)[:, None]
        if tolls is None:
            return by_class((choose(worth) * offered).sum(axis=1))
        worth = np.maximum(worth - tolls[classes, None], 0)
        chosen = choose(worth) & (worth > 0)
        return np.array([by_class((chosen * offered).sum(axis=1)), by_class(chosen @ probabilities)])

    return oracle


def _atoms(pmfs: list[Pmf]) -> tuple[Ints, Ints]:
    """Return the class and the rate of every atom, which is one possible value of one class's channel."""
    owner = np.repeat(np.arange(len(pmfs)), [len(pmf.values) for pmf in pmfs])
    return owner, np.concatenate([pmf.values for pmf in pmfs])


def _down_the_atoms(owner: Ints, values: Ints, wins_in: Callable[[Ints], Floats]) -> Oracle:
    """Return an oracle for the support function that ranks all pairs of a link class and a rate by weight x rate.

    `wins_in` takes that ranking, and returns how many picks in a slot go to each pair on average.
    """

    def oracle(weights: Floats, tolls: Floats | None = None) -> Floats:
        worth = weights[owner] * values if tolls is None else weights[owner] * values - tolls[owner]
        order = np.argsort(-worth, kind="stable")
        wins = wins_in(order) if tolls is None else wins_in(order) * (worth[order] > 0)
        service = np.bincount(owner[order], wins * values[order], len(weights)).astype(np.float64)
        return service if tolls is None else np.array([service, np.bincount(owner[order], wins, len(weights))])

    return oracle


def _best_one(pmfs: list[Pmf], sizes: Ints) -> Oracle:
    owner, values = _atoms(pmfs)
    # The chance that a link is at this value, given that it is at no higher one.
    hazard = np.concatenate([pmf.probabilities / np.cumsum(pmf.probabilities) for pmf in pmfs])
    with np.errstate(divide="ignore"):
        log_miss = sizes[owner] * np.log1p(-hazard)

    def wins_in(order: Ints) -> Floats:
        none_higher = np.exp(np.concatenate([[0.0], np.cumsum(log_miss[order])[:-1]]))
        return none_higher * -np.expm1(log_miss[order])

    return _down_the_atoms(owner, values, wins_in)


def _best_few(pmfs: list[Pmf], sizes: Ints, k: int) -> Oracle:
    """Return the support function's oracle for a system in which the best k links send.

    It uses the mean of min(k, the number of links at or above each rank of weight x rate).
    """
    from scipy.special import gammaln, xlog1py, xlogy

    (owner, values), counts = _atoms(pmfs), np.arange(k)
    at_least = np.concatenate([np.minimum(np.cumsum(pmf.probabilities[::-1])[::-1], 1) for pmf in pmfs])[:, None]
    rest = np.maximum(sizes[owner, None] - counts, 0)
    log_ways = gammaln(sizes[owner, None] + 1) - gammaln(counts + 1) - gammaln(rest + 1)
    laws = np.exp(log_ways + xlogy(counts, at_least) + xlog1py(rest, -at_least)) * (counts <= sizes[owner, None])
    laws = np.vstack([laws, np.eye(1, k)])  # How many of a class are at or above each atom, and last, above all.
    width = 2 ** math.ceil(math.log2(len(pmfs)))

    def wins_in(order: Ints) -> Floats:
        reached = np.full((len(order), width), len(order))
        reached[np.arange(len(order)), owner[order]] = order
        parts = laws[np.minimum.accumulate(reached)]
        while parts.shape[1] > 1:
            spectra = np.fft.rfft(parts, 2 * k)
            parts = np.fft.irfft(spectra[:, ::2] * spectra[:, 1::2], 2 * k)[..., :k]
        return np.maximum(np.diff(k - parts[:, 0] @ (k - counts), prepend=0), 0)

    return _down_the_atoms(owner, values, wins_in)
