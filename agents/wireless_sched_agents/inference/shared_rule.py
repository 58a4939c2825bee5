"""The shared network as a compiled scheduling rule, which needs no torch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.engine import LINK, Array, Record, inline, kernel

from .link_rule import WIDTH, dot, layer
from .shared_inputs import N_INPUTS, describe, gather, in_blocks, survey, table_of
from .shared_inputs import features_read as features_read

READS_LAWS = False
EMBEDDING = 4
SHAPES = {
    "first.weight": (WIDTH, N_INPUTS + EMBEDDING),
    "first.bias": (WIDTH,),
    "last.weight": (1, WIDTH),
    "direct.weight": (1, N_INPUTS),
    "own.weight": (None, N_INPUTS + EMBEDDING),
}
"""The scorer's tensors. `own` has a row for each link: a linear path of its own, and then its embedding."""

# Where each part starts in the rule's parameters. The links' own rows and the table of the structure come last.
_OWN_ROW = N_INPUTS + EMBEDDING
_LAST = (_OWN_ROW + 1) * WIDTH
_INPUTS = _LAST + WIDTH
_HIDDEN = _INPUTS + _OWN_ROW
_OWN = _HIDDEN + WIDTH


def blank(scenario: Scenario) -> Floats:
    """The parameters of `score_links` for one scenario, with no weights yet. Only its structure is read."""
    s = scenario
    return blank_for(s.n_links, table_of(s.n_links, s.conflicts, s.weights, s.deadline))


def blank_for(n_links: int, table: Floats) -> Floats:
    return np.append(np.zeros(_OWN + n_links * _OWN_ROW), table)


def install(parameters: Floats, weights: Mapping[str, NDArray[Any]]) -> None:
    parameters[:_INPUTS] = np.concatenate([weights[name].T.ravel() for name in list(SHAPES)[:3]])
    own = weights["own.weight"] + np.append(weights["direct.weight"], np.zeros(EMBEDDING))
    parameters[_OWN : _OWN + own.size] = own.ravel()


@inline
def _score(links: Array, n_links: int, parameters: Array) -> None:
    inputs, hidden = parameters[_INPUTS:_HIDDEN], parameters[_HIDDEN:_OWN]
    table = parameters[_OWN + n_links * _OWN_ROW :]
    mean_queue = survey(links, n_links, table)
    for link in links:
        link.score = -math.inf
        if link.rate:
            own = parameters[_OWN + link.index * _OWN_ROW :]
            describe(link, mean_queue, table, inputs)
            for place in range(N_INPUTS, _OWN_ROW):
                inputs[place] = own[place]
            layer(parameters, inputs, _OWN_ROW, hidden)
            link.score = dot(parameters[_LAST:], hidden) + dot(own, inputs[:N_INPUTS])


@kernel
def score_links(links: Array, slot: Record, parameters: Array) -> None:
    _score(links, slot.n_links, parameters)


def sample(obs: NDArray[Any], parameters: Floats, noise: Floats) -> Ints:
    """For each observation, the link with the largest sum of its score and its noise.

    With Gumbel noise that is a draw from the softmax of the scores.
    """
    picks, n_links = np.zeros(len(obs), np.int64), noise.shape[1]
    _sample(in_blocks(obs, n_links), parameters, noise, np.empty(n_links, LINK), picks)
    return picks


@kernel
def _sample(blocks: Array, parameters: Array, noise: Array, scratch: Array, picks: Array) -> None:
    for row in range(len(blocks)):
        links, best = scratch[: gather(blocks, row, scratch)], -math.inf
        _score(links, len(scratch), parameters)
        for link in links:
            if link.score + noise[row, link.index] > best:
                picks[row], best = link.index, link.score + noise[row, link.index]
