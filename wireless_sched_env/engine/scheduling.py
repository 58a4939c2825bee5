"""The kernels that schedule by a compiled rule, with no return to Python between slots.

A rule is `rule(links, slot, parameters)`. It gets the non-empty queues as LINK records, in no order, and writes
a score into each. The link with the highest score among those that can send is served. Rules are passed by
address, so one compiled loop serves them all.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaExperimentalFeatureWarning

from . import records as r
from .compiler import inline, kernel
from .dynamics import channel, feature, finish_slot, serve
from .hints import pick, prefetch
from .packets import has_room
from .records import Array, Model, Record, State
from .sampling import count_points, place_point, point_position
from .stepping import DONE, NEEDS_ROOM, allowed
from .streams import ONE, POLICY, TIES, draw, stream_key

BAD_SCORE = 3
TIE_RULES = ("random", "first", "last")
_RANDOM, _FIRST = 0, 1
_NONE, _NAN = -1, -2
_WORK = 300_000
"""How many links a call looks at before it returns, so that progress shows and Ctrl-C is heard."""

_CACHED_LINKS, _AHEAD = 4_096, 16

RULE_SIGNATURE = numba.void(numba.from_dtype(r.LINK)[::1], numba.from_dtype(r.SLOT), numba.float64[::1])


class Scheduler(NamedTuple):
    """How a rule is applied, and its scratch space."""

    parameters: Array
    features: Array  # those that the rule reads
    queue_blind: bool  # the rule sees every link, and may pick an empty queue
    ties: int
    guard_slack: float
    links: Array
    slot: Array


def scheduler(
    n_links: int, parameters: Array, features: tuple[str, ...], queue_blind: bool, ties: str, slack: float | None
) -> Scheduler:
    codes = np.array([r.FEATURES.index(name) for name in features], dtype=np.int64)
    guard = r.NO_GUARD if slack is None else slack
    slot = np.array([(n_links, 0, -1, 0.0, guard)], dtype=r.SLOT)
    return Scheduler(parameters, codes, queue_blind, TIE_RULES.index(ties), guard, np.zeros(n_links, r.LINK), slot)


def bound_to_rule(dispatcher: Any, rule: Any, *arguments: Any) -> Callable[..., int]:
    """Like `compiler.bound`, for `run` or `decide`. The rule is typed by its signature and not by its identity."""
    types = numba.types.FunctionType(RULE_SIGNATURE), *(numba.typeof(argument) for argument in arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
        rule.compile(RULE_SIGNATURE)
        return partial(dispatcher.compile(types), rule)


@kernel
def run(rule: Any, how: Scheduler, model: Model, state: State, until: int) -> int:
    """Take the state's one run towards slot `until`. It may return DONE before it is there."""
    this, slot, work = state.runs[0], how.slot[0], 0
    while this.slot < until and work < _WORK:
        if not has_room(model, state, 1):
            return NEEDS_ROOM
        if len(model.bins) > _CACHED_LINKS and this.slot % _AHEAD == 0:
            _look_ahead(model, state)
        seen = model.n_links if how.queue_blind else this.n_waiting
        work += 1 + seen + len(model.heavy)
        links = how.links[:seen]
        for place in range(seen):
            link, index = links[place], np.uint32(place) if how.queue_blind else state.waiting[0, place]
            link.index, link.queue, link.rate = index, state.queues[0, index], channel(model, state, 0, index)
        for which in how.features:
            for link in links:
                _set_feature(link, which, feature(model, state, 0, np.uint32(link.index), which))
        slot.backlog, slot.last_link = this.backlog, this.last_link
        place = _choose(rule, how, links, this.keys[TIES], this.keys[POLICY], this.slot)
        if place == _NAN:
            return BAD_SCORE
        if how.guard_slack != r.NO_GUARD:
            asked, place = place, _guarded(how, links, place, this.keys[TIES], this.slot)
            this.overridden += place != asked
        index, rate = 0, 0
        if place != _NONE:
            index, rate = links[place].index, links[place].rate
            this.last_link = index
        serve(state, 0, np.uint32(index), rate)
        finish_slot(model, state, 0)
    return DONE


@kernel
def decide(
    rule: Any, how: Scheduler, obs: Array, blocks: Array, root: Array, time: int, last: Array, actions: Array
) -> int:
    """The rule's choice for each observation. `blocks[f]` is where feature f stands in one.

    Row i draws as replication i of the evaluator does in slot `time`.
    """
    slot = how.slot[0]
    n = slot.n_links
    for row in range(len(obs)):
        seen = slot.backlog = 0
        for index in range(n):
            if how.queue_blind or obs[row, index] > 0:
                link = how.links[seen]
                link.index, link.queue, link.rate = index, obs[row, index], obs[row, n + index]
                for which in how.features:
                    _set_feature(link, which, obs[row, blocks[which] * n + index])
                slot.backlog += link.queue
                seen += 1
        slot.last_link = last[row]
        keys = stream_key(root[0], row, TIES), stream_key(root[0], row, POLICY)
        place = _choose(rule, how, how.links[:seen], keys[0], keys[1], time)
        if place == _NAN:
            return BAD_SCORE
        if how.guard_slack != r.NO_GUARD:
            place = _guarded(how, how.links[:seen], place, keys[0], time)
        actions[row] = 0
        if place != _NONE:
            actions[row] = last[row] = how.links[place].index
    return DONE


@inline
def _look_ahead(model: Model, state: State) -> None:
    """Fetch the links that are about to get packets. Among very many, each would stall the slot that meets it."""
    this = state.runs[0]
    for slot in range(this.slot + _AHEAD, this.slot + 2 * _AHEAD):
        for point in range(2):  # The bins that the next call will probably read.
            prefetch(model.bins, int(point_position(model, this, slot + _AHEAD, point)))
        for point in range(count_points(model, this, slot)):
            link = place_point(model, this, slot, point)
            prefetch(state.ledgers, link)
            prefetch(state.ledgers, link + 1)  # A ledger may end in the cache line where the next begins.
            prefetch(state.queues, link)
            prefetch(model.channels.coin, link)


@inline
def _set_feature(link: Record, which: int, value: float) -> None:
    if which == r.HEAD_OF_LINE:
        link.head_of_line = value
    elif which == r.THROUGHPUT:
        link.throughput = value
    elif which == r.ARRIVAL_RATE:
        link.arrival_rate = value
    elif which == r.MEAN_RATE:
        link.mean_rate = value
    else:
        link.p_off = value


@inline
def _choose(rule: Any, how: Scheduler, links: Array, ties: np.uint64, policy: np.uint64, time: int) -> int:
    """The place in `links` of the one to serve."""
    slot = how.slot[0]
    connected, only = 0, _NONE
    for place in range(len(links)):
        connected += links[place].rate > 0
        only = pick(links[place].rate > 0, place, only)
    if connected < 2:
        return only
    slot.uniform = draw(policy, time) / ONE
    rule(links, slot, how.parameters)
    best, highest, luckiest, broken = _NONE, -math.inf, -ONE, False
    for place in range(len(links)):
        link = links[place]
        if how.ties == _RANDOM:
            luck = draw(ties, time * slot.n_links + link.index)
        else:
            luck = -link.index if how.ties == _FIRST else link.index
        broken |= (link.rate > 0) & math.isnan(link.score)
        wins = (link.rate > 0) & ((link.score > highest) | ((link.score == highest) & (luck > luckiest)))
        best, highest, luckiest = pick(wins, place, best), pick(wins, link.score, highest), pick(wins, luck, luckiest)
    return _NAN if broken else best


@inline
def _guarded(how: Scheduler, links: Array, asked: int, ties: np.uint64, time: int) -> int:
    """The place that was asked for if the guard allows it, or else max-weight's."""
    best, largest, luckiest = asked, 0, -1
    for place in range(len(links)):
        weight = links[place].queue * links[place].rate
        if weight and weight >= largest:
            luck = draw(ties, time * how.slot[0].n_links + links[place].index)
            if weight > largest or luck > luckiest:
                best, largest, luckiest = place, weight, luck
    if asked != _NONE and allowed(links[asked].queue * links[asked].rate, largest, how.guard_slack):
        return asked
    return best
