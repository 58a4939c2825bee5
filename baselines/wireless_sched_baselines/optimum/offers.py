"""Every state of the channels, and what each schedule offers the links in it."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints, TooLargeError

from .link_states import costly_links

MAX_OUTCOMES, MAX_CHOICES = 2_000, 100_000


class Offers(NamedTuple):
    """An offer is a rate for each costly link."""

    rates: Ints  # a row for each offer
    outcomes: Ints  # a row for each state of the channels: the offer of each schedule
    probabilities: Floats  # of each state


@lru_cache(maxsize=4)
def offers_of(s: Scenario) -> Offers:
    links = costly_links(s)
    if s.channels.joint:
        table, weights = s.channels.joint.table()
        rates, index = np.unique(table[:, links], axis=0, return_inverse=True)
        probabilities = np.bincount(index.ravel(), weights).astype(np.float64)
    else:
        pmfs = [s.channels[link].marginal() for link in links]
        _check(math.prod(len(pmf.values) for pmf in pmfs), MAX_OUTCOMES, "channel states")
        rates = np.stack(np.meshgrid(*(pmf.values for pmf in pmfs), indexing="ij"), axis=-1).reshape(-1, len(links))
        probabilities = np.prod(np.meshgrid(*(pmf.probabilities for pmf in pmfs), indexing="ij"), axis=0).ravel()
    states = math.comb(len(rates) + s.bands - 1, s.bands)  # The order of the bands does not matter.
    _check(states, MAX_OUTCOMES, "channel states")
    sets = _schedules(s, links)
    _check(states * len(sets) ** s.bands, MAX_CHOICES, "pairs of a channel state and a schedule")
    bands = np.array(list(itertools.combinations_with_replacement(range(len(rates)), s.bands)))
    orders = [math.factorial(s.bands) / math.prod(map(math.factorial, Counter(row).values())) for row in bands.tolist()]
    offered = np.einsum("obl,sbl->osl", rates[bands], np.array(list(itertools.product(sets, repeat=s.bands))))
    distinct, index = np.unique(offered.reshape(-1, len(links)), axis=0, return_inverse=True)
    return Offers(distinct, index.reshape(states, -1), probabilities[bands].prod(axis=1) * orders)


def _schedules(s: Scenario, links: Ints) -> list[Ints]:
    """The largest sets of links that may share a band, as rows of 0 and 1. Sending more never does harm."""
    if s.conflicts is None:
        sets = [set(chosen) for chosen in itertools.combinations(links, min(s.senders, len(links)))]
    else:
        pairs, sets = set(s.conflicts), [set()]
        for link in links:
            sets += [chosen | {link} for chosen in sets if not any((other, link) in pairs for other in chosen)]
        known = set(map(frozenset, sets))
        sets = [chosen for chosen in sets if not any(chosen | {link} in known for link in set(links) - chosen)]
    return [np.isin(links, list(chosen)).astype(np.int64) for chosen in sets]


def _check(count: int, most: int, what: str) -> None:
    if count > most:
        size = f"{count:,}" if count < 10**15 else "far more"
        raise TooLargeError(f"the exact optimum takes up to {most:,} {what}, got {size}.")
