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
from .shared_inputs import (
    N_INPUTS,
    N_USUAL_INPUTS,
    debt_penalty,
    describe,
    enter_system,
    gather,
    in_blocks,
    may_send,
    survey,
    table_of,
)
from .structure import features_read as features_read

READS_LAWS = False
EMBEDDING = 4
SHAPES = {
    "first.weight": (WIDTH, None),
    "first.bias": (WIDTH,),
    "last.weight": (1, WIDTH),
    "direct.weight": (1, None),
    "own.weight": (None, None),
}
"""The scorer's tensors. `own` has a row for each link: a linear path of its own, and then its embedding.

A network for a family has one such row for all links, and so fits any number of them."""

# Where each part starts in the rule's parameters. The links' own rows and the table of the structure come last.
_OWN_ROW = N_INPUTS + EMBEDDING
_LAST = (_OWN_ROW + 1) * WIDTH
_INPUTS = _LAST + WIDTH
_HIDDEN = _INPUTS + _OWN_ROW
_N_LINKS = _HIDDEN + WIDTH
_OWN = _N_LINKS + 1


def blank(scenario: Scenario) -> Floats:
    """Return the parameter array of `score_links`, with all network weights at 0.

    It uses only the system's structure.
    """
    s = scenario
    powers = None if s.power_budget is None else s.link_powers
    return blank_for(s.n_links, table_of(s.n_links, s.conflicts, s.weights, s.deadline, powers))


def blank_for(n_links: int, table: Floats) -> Floats:
    parameters = np.append(np.zeros(_OWN + n_links * _OWN_ROW), table)
    parameters[_N_LINKS] = n_links
    return parameters


def install(parameters: Floats, weights: Mapping[str, NDArray[Any]]) -> None:
    """Copy the network's weights into the parameter array. Inputs that the network lacks get weights of 0."""
    first, direct, own = (weights[f"{name}.weight"] for name in ("first", "direct", "own"))
    n_inputs = direct.shape[1]
    if n_inputs not in (N_USUAL_INPUTS, N_INPUTS) or not first.shape[1] == own.shape[1] == n_inputs + EMBEDDING:
        raise ValueError(f"the shared network's tensors must be for {N_USUAL_INPUTS} or {N_INPUTS} inputs.")
    own = own + np.append(direct, np.zeros(EMBEDDING))
    first, own = (np.insert(each, [n_inputs] * (N_INPUTS - n_inputs), 0, axis=1) for each in (first, own))
    parameters[:_INPUTS] = np.concatenate([first.T.ravel(), weights["first.bias"], weights["last.weight"][0]])
    parameters[_OWN : _OWN + int(parameters[_N_LINKS]) * _OWN_ROW].reshape(-1, _OWN_ROW)[:] = own


@inline
def _score(links: Array, n_links: int, real_links: int, parameters: Array) -> None:
    inputs, hidden = parameters[_INPUTS:_HIDDEN], parameters[_HIDDEN:_N_LINKS]
    table = parameters[_OWN + n_links * _OWN_ROW :]
    mean_queue = survey(links, n_links, real_links, table)
    for link in links:
        link.score = -math.inf
        if may_send(link):
            own = parameters[_OWN + link.index * _OWN_ROW :]
            describe(link, mean_queue, table, inputs)
            for place in range(N_INPUTS, _OWN_ROW):
                inputs[place] = own[place]
            layer(parameters, inputs, _OWN_ROW, hidden)
            link.score = dot(parameters[_LAST:], hidden) + dot(own, inputs[:N_INPUTS]) - debt_penalty(link, table)


@kernel
def score_links(links: Array, slot: Record, parameters: Array) -> None:
    _score(links, slot.n_links, slot.n_links, parameters)


def action_scores(obs: NDArray[Any], features: Ints, parameters: Floats, n_links: int, n_actions: int) -> Floats:
    """Return each action's score for each observation. A link that cannot send has -inf, and sending nothing has 0."""
    scores = np.zeros((len(obs), n_actions))
    _action_scores(in_blocks(obs, n_links), features, parameters, np.zeros(n_links, LINK), scores)
    return scores


@kernel
def _action_scores(blocks: Array, features: Array, parameters: Array, scratch: Array, scores: Array) -> None:
    n_links = len(scratch)
    table = parameters[_OWN + n_links * _OWN_ROW :]
    for row in range(len(blocks)):
        links = scratch[: gather(blocks, row, features, scratch)]
        _score(links, n_links, enter_system(blocks, row, features, table), parameters)
        for index in range(n_links):
            scores[row, index] = -math.inf
        for link in links:
            scores[row, link.index] = link.score
