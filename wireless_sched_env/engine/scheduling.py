"""The kernels that schedule by scores, with no return to Python between picks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from . import records as r
from .bundles import of_row
from .choosing import NAN, NONE, best, guarded, mark_max_weight_set, max_weight_score, next_winner, start_tournament
from .compiler import inline, kernel
from .dynamics import channel, feature, finish_slot, forgo, grant, granted, is_open, serve, transmit
from .hints import pick, prefetch
from .packets import has_room
from .records import Array, Model, Scheduler, State
from .sampling import count_points, place_point, point_position
from .streams import ONE, POLICY, TIES, draw, stream_key

_WORK = 300_000
"""How many links a call handles before it returns to Python, so that progress shows and Ctrl-C works."""

_CACHED_LINKS, _AHEAD = 4_096, 16
_LAST = -1e300
"""Divided by a queue's length, this gives a score below those of any rule, which is higher for a longer queue."""


@kernel
def run(rule: Any, how: Scheduler, model: Model, terms: Any, state: State, until: int) -> int:
    """Advance the state's only run towards slot `until` under a rule, and return a status code.

    The code is NEEDS_ROOM if the memory for packets must grow, BAD_SCORE if a score was NaN, and otherwise DONE. The
    work in one call is limited, so DONE does not mean that slot `until` was reached.
    """
    this, work = state.runs[0], 0
    while this.slot < until and work < _WORK:
        if not has_room(state, 1):
            return r.NEEDS_ROOM
        own = of_row(model, state.models, 0)
        if len(own.bins) > _CACHED_LINKS and this.slot % _AHEAD == 0:
            _look_ahead(own, state)
        points = count_points(own, this, this.slot)  # Drawn early, so that it is ready when its loop needs it.
        links = how.links[: model.n_links if how.queue_blind else this.n_waiting]
        work += 1 + len(links) + len(own.heavy) + (0 if model.reporting is None else model.n_links)
        for place in range(len(links)):
            link, index = links[place], np.uint32(place) if how.queue_blind else state.waiting[0, place]
            link.index, link.queue, link.rate = index, state.queues[0, index], channel(own, state, 0, 0, index)
        _describe(how, own, state, 0, links)
        if terms is None:
            if not _serve_one(rule, how, state, links):
                return r.BAD_SCORE
        else:
            if not pick_all(rule, None, how, own, state, 0, links):
                return r.BAD_SCORE
            work += len(how.diagram.nodes) + (0 if how.separable else len(links) * state.picks.turns[0].pick)
            transmit(own, state, 0)
        finish_slot(own, state, 0, points)
    return r.DONE


@inline
def _serve_one(rule: Any, how: Scheduler, state: State, links: Array) -> bool:
    """Serve the best link in the paper's model, with one pick a slot. Return False if a score was NaN."""
    this = state.runs[0]
    place = _choose(rule, how, links, this.keys[TIES], this.keys[POLICY], this.slot)
    if place == NAN:
        return False
    if how.guard_slack != r.NO_GUARD:
        for link in links:
            link.max_weight_score = max_weight_score(link.queue, link.rate, 1.0, None)
        first = this.slot * how.slot[0].n_links
        asked, place = place, guarded(links, place, how.guard_slack, this.keys[TIES], first)
        this.overridden += place != asked
    if place != NONE:
        this.last_link = links[place].index
        serve(state, 0, np.uint32(links[place].index), links[place].rate, True)
    return True


@inline
def pick_all(rule: Any, scores: Any, how: Scheduler, model: Model, state: State, row: int, links: Array) -> bool:
    """Make all of a slot's picks by a rule, or by the `scores` of an action. Return False if a score was NaN.

    `links` hold the non-empty queues, and for a rule their features and the first band's channels too.
    """
    terms, this = model.terms, state.runs[row]
    for link in links:
        link.priority = terms.priorities[np.uint64(link.index)]
    if scores is not None or how.late:
        _offer(scores, how, model, state, row, links, 0)
    if terms.picks > model.bands and how.separable and how.guard_slack == r.NO_GUARD:
        return _pick_in_order(rule, scores, how, model, state, row, links)
    for turn in range(terms.picks):
        band = turn if model.bands > 1 else 0
        time = this.slot * model.bands + band
        if turn:
            _offer(scores, how, model, state, row, links, band)
        place = _choose(rule, how, links, this.keys[TIES], this.keys[POLICY], time)
        if place == NAN:
            return False
        if how.guard_slack != r.NO_GUARD and not (how.idles and place == NONE):
            for link in links:
                unsent = state.queues[row, link.index] - granted(state.picks, row, link.index)
                offered = _rate(scores, model, state, row, band, link.index)
                if how.late:
                    unsent *= is_open(state.picks, state, row, np.uint32(link.index))
                link.max_weight_score = max_weight_score(unsent, offered, link.priority, how.late)
            slack = how.slot[0].guard_slack * terms.priority_scale
            asked, place = place, guarded(links, place, slack, this.keys[TIES], time * model.n_links)
            state.picks.turns[row].overridden |= place != asked
        if how.late and place == NONE:
            _pick_none(rule, scores, model, state, row, band)
            if model.bands > 1:
                continue
        if place == NONE and model.bands == 1:
            break
        index, rate = 0, 0
        if place != NONE:
            index = this.last_link = how.slot[0].last_link = links[place].index
            rate = links[place].rate or _rate(scores, model, state, row, band, index)
        count = grant(model, state, row, np.uint32(index), rate)
        if how.late and model.bands == 1:
            useful = links[place].queue > 0
            links = links[: _hide_closed(how, state, row, links)]
            if terms.graph and not (useful and how.slot[0].backlog):
                break
            continue
        how.slot[0].backlog -= count
        if count and not how.exact:
            links[place].queue -= count
            if not (links[place].queue or how.queue_blind):
                links[place] = links[len(links) - 1]
                links = links[:-1]
        if terms.graph and not (count and _any_can_send(state, row, links)):
            break
    return True


@inline
def _pick_in_order(rule: Any, scores: Any, how: Scheduler, model: Model, state: State, row: int, links: Array) -> bool:
    """Make a slot's picks in falling order of scores that are computed only once, in N log N time."""
    this = state.runs[row]
    _score(rule, how, links, this.keys[TIES], this.keys[POLICY], this.slot)
    size = start_tournament(how, links, this.keys[TIES], this.slot)
    for _ in range(size if model.terms.graph else min(size, model.terms.picks)):
        link = links[next_winner(how, links, size)]
        if how.idles and link.score < 0:
            break
        if is_open(state.picks, state, row, np.uint32(link.index)):
            grant(model, state, row, np.uint32(link.index), link.rate)
            this.last_link = link.index
    if how.late and state.picks.turns[row].pick < (1 if model.terms.graph else model.terms.picks):
        _pick_none(rule, scores, model, state, row, 0)
    return size != NAN


@inline
def _pick_none(rule: Any, scores: Any, model: Model, state: State, row: int, band: int) -> None:
    """Make a pick under delayed CSI when, according to the reports, no link can send.

    Such a pick still uses and reveals the link's true channel. A rule picks link 0 unless idling is allowed, because
    its `predict` must return some action. If the agent's action is an array of `scores`, the links with a score of +inf
    are picked. If no link is picked, the pick goes unused.
    """
    turn = state.picks.turns[row]
    made = turn.pick
    if rule is not None and not model.may_idle:
        grant(model, state, row, np.uint32(0), 0)
    if scores is not None:
        room = made + 1 if model.bands > 1 else model.terms.picks
        for index in range(model.n_links):
            asked = scores[row, band * state.queues.shape[1] + index] == math.inf
            if asked and turn.pick < room and is_open(state.picks, state, row, np.uint32(index)):
                grant(model, state, row, np.uint32(index), 0)
    if turn.pick == made:
        forgo(state.picks, row)


@inline
def _hide_closed(how: Scheduler, state: State, row: int, links: Array) -> int:
    """Under delayed CSI, hide the queues of links that can no longer be picked, and return how many links remain."""
    kept = how.slot[0].backlog = 0
    for place in range(len(links)):
        links[place].queue *= is_open(state.picks, state, row, np.uint32(links[place].index))
        how.slot[0].backlog += links[place].queue
        if links[place].queue or how.queue_blind:
            links[kept] = links[place]
            kept += 1
    return kept


@inline
def _offer(scores: Any, how: Scheduler, model: Model, state: State, row: int, links: Array, band: int) -> None:
    """Fill in each link's channel and features for the next pick.

    If the agent's action is an array of `scores`, a link with a score of -inf is marked as unable to send.
    """
    for link in links:
        link.rate = _rate(scores, model, state, row, band, link.index)
        if how.late:
            link.eligible = link.queue + link.rate * how.queue_blind > 0
        if scores is not None:
            link.score = scores[row, band * state.queues.shape[1] + link.index]
            link.rate *= link.score > -math.inf
            link.eligible *= link.score > -math.inf
        elif how.rereads or link.index == how.slot[0].last_link:
            for which in how.features:
                link.features[which] = feature(model, state, row, np.uint32(link.index), link.rate, which)


@inline
def _rate(scores: Any, model: Model, state: State, row: int, band: int, link: Any) -> int:
    """Return a link's channel rate, or 0 if it can no longer be picked in this slot.

    If the agent's action is an array of `scores`, the rate is read from `state.rates`, as the agent observed it.
    """
    index = np.uint32(link)
    rate = channel(model, state, row, band, index) if scores is None else state.rates[row * model.bands + band, index]
    return rate if model.bands > 1 else rate * is_open(state.picks, state, row, index)


@inline
def _any_can_send(state: State, row: int, links: Array) -> bool:
    found = False
    for link in links:
        found |= (link.queue * link.rate > 0) & is_open(state.picks, state, row, np.uint32(link.index))
    return found


@kernel
def decide(
    rule: Any, how: Scheduler, obs: Array, blocks: Array, priorities: Array, root: Array, time: int, last: Array,
    actions: Array,
) -> int:  # fmt: skip
    """Write the rule's pick for each observation into `actions`. `blocks[f]` is the position of feature f.

    Row i breaks ties with the same random numbers as replication i of an evaluation at this `time`.
    """
    slot = how.slot[0]
    n = slot.n_links
    for row in range(len(obs)):
        seen = slot.backlog = 0
        for index in range(n):
            if how.queue_blind or obs[row, index] > 0:
                link = how.links[seen]
                link.index, link.queue, link.rate = index, obs[row, index], obs[row, n + index]
                link.priority = priorities[index]
                link.max_weight_score = max_weight_score(link.queue, link.rate, link.priority, how.late)
                link.eligible = link.queue + link.rate > 0
                for which in how.features:
                    link.features[which] = obs[row, blocks[which] * n + index]
                slot.backlog += link.queue
                seen += 1
        slot.last_link = last[row]
        keys = stream_key(root[0], row, TIES), stream_key(root[0], row, POLICY)
        place = _choose(rule, how, how.links[:seen], keys[0], keys[1], time)
        if place == NAN:
            return r.BAD_SCORE
        if how.guard_slack != r.NO_GUARD and not (how.idles and place == NONE):
            place = guarded(how.links[:seen], place, how.guard_slack, keys[0], time * n)
        actions[row] = how.no_pick
        if place != NONE:
            actions[row] = last[row] = how.links[place].index
    return r.DONE


@inline
def _describe(how: Scheduler, model: Model, state: State, row: int, links: Array) -> None:
    for which in how.features:
        for link in links:
            link.features[which] = feature(model, state, row, np.uint32(link.index), link.rate, which)
    how.slot[0].backlog, how.slot[0].last_link = state.runs[row].backlog, state.runs[row].last_link


@inline
def _choose(rule: Any, how: Scheduler, links: Array, ties: np.uint64, policy: np.uint64, time: int) -> int:
    """Return the index in `links` of the link to pick."""
    count = 0
    for place in range(len(links)):
        how.tree[np.uint64(count)] = place
        count += links[place].eligible if how.late else links[place].rate > 0
    if count < (1 if how.idles else 2):
        return pick(count > 0, np.int64(how.tree[0]), NONE)
    _score(rule, how, links, ties, policy, time)
    place = best(how, links, count, ties, time)
    if how.idles and place != NAN and links[place].score < 0:
        return NONE
    return place


@inline
def _score(rule: Any, how: Scheduler, links: Array, ties: np.uint64, policy: np.uint64, time: int) -> None:
    if rule is not None and len(links):
        how.slot[0].uniform = draw(policy, time) / ONE
        parameters = how.parameters
        if len(how.phase_starts):
            phase = int(links[0].phase)
            parameters = how.parameters[how.phase_starts[phase] : how.phase_starts[phase + 1]]
        rule(links, how.slot[0], parameters)
        mark_max_weight_set(how.diagram, how, links, ties, time)
        if how.late and not how.scores_off_links:
            for link in links:
                if not link.rate:
                    link.score = _LAST / max(link.queue, 1)


@inline
def _look_ahead(model: Model, state: State) -> None:
    """Prefetch the links that are about to get packets, which avoids cache misses in very large systems."""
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
