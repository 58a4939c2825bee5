"""The kernels behind `reset` and `step`: actions come from Python, and observations go back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..scenarios.per_link import MAX_QUEUE
from . import records as r
from .bundles import of_row
from .choosing import NONE, guarded, least_allowed, max_weight_score
from .compiler import inline, kernel
from .dynamics import (
    admit,
    begin,
    feature,
    finish_slot,
    forgo,
    grant,
    granted,
    is_open,
    look_at_channels,
    n_bands,
    serve,
    set_keys,
    transmit,
)
from .lanes import WIDTH, first_set, load, places, smaller, store
from .packets import has_room
from .records import Array, Index, Model, State, View
from .sampling import count_points
from .scheduling import pick_all
from .streams import TIES


@kernel
def restart(model: Model, state: State, rows: Array, queues: Array) -> None:
    """Begin the next episode of each run in `rows`. Packets in `queues` count as arrived in slot -1."""
    for row in rows:
        own = of_row(model, state.models, row)
        begin(own, state, row)
        for link in range(min(queues.shape[1], own.n_links)):
            admit(own, state, row, np.uint32(link), queues[row, link], -1)


@kernel
def redraw(runs: Array) -> None:
    """Make each run take all further random draws from its new seed and episode number."""
    for run in runs:
        set_keys(run)


@kernel
def step(model: Model, state: State, view: View, obs: Array) -> int:
    """Take the action in `view` in each run that is not idle, and write all observations.

    Nothing changes unless the result is DONE. In a family's env, `model` holds what all of the systems have in common.
    """
    actions, idle, rewards, counts, outside = view.actions, view.idle, view.rewards, view.counts, False
    rows, shown = len(actions), n_bands(view.scores, model)
    for row in range(rows):
        outside |= (actions[row] < 0) | (actions[row] >= view.n_actions)
    if outside:
        return r.BAD_ACTION
    if not has_room(state, len(actions)):
        return r.NEEDS_ROOM
    for kind in range(1, len(counts)):
        for row in range(rows):
            counts[kind, row] = 0
    # Short passes over all runs overlap in the processor, where one long pass would wait on each run in turn.
    for row in range(rows if view.reward == r.R_DRIFT else 0):
        rewards[row] = _lyapunov(state, view, row)
    for row in range(rows):
        if not idle[row]:
            own = of_row(model, state.models, row)
            _act(own.terms, view.how, view.scores, own, state, view, row, actions[row], counts)
    for row in range(rows):
        if not idle[row] and (model.terms is None or counts[r.SLOT_ENDED, row]):
            _finish(of_row(model, state.models, row), state, view, row, rewards, counts)
        else:
            rewards[row] = 0
        counts[r.BACKLOG, row] = state.runs[row].backlog
    for row in range(rows):
        if state.runs[row].unseen:
            state.runs[row].unseen = False
            for block in range(shown):
                look_at_channels(of_row(model, state.models, row), state, row, _band(state.picks, model, row) + block)
    for row in range(rows):
        for block in range(shown):
            _observe(state.picks, of_row(model, state.models, row), state, view, row, block, obs)
    _observe_features(view.features, model, state, (1 + shown) * state.queues.shape[1], obs)
    return r.DONE


@inline
def _observe_features(features: Any, model: Model, state: State, start: int, obs: Array) -> None:
    if features is None:
        return
    width = state.queues.shape[1]
    for block in range(len(features)):
        which, first = features[block], start + block * width
        for row in range(len(obs)):
            own = of_row(model, state.models, row)
            for link in range(own.n_links):
                rate = np.int64(obs[row, np.uint64(width + link)])
                obs[row, np.uint64(first + link)] = feature(own, state, row, link, rate, which)
            if state.models is not None:
                for link in range(own.n_links, width):
                    obs[row, first + link] = 0


@inline
def _act(
    terms: Any, how: Any, scores: Any, model: Model, state: State, view: View, row: int, action: int, counts: Array
) -> None:
    """Make the picks of one action and, if they end the slot, send the packets."""
    run, link = state.runs[row], np.uint32(action)
    if view.guarded and scores is None and action < state.queues.shape[1]:
        link = np.uint32(_guarded(model, state, view, row, action))
        counts[r.OVERRIDDEN, row] = link != action
    if terms is None:
        counts[r.SERVED, row] = serve(state, row, link, state.rates[row, link], True)
        run.last_link = link
        run.overridden += link != action
        return
    turn = state.picks.turns[row]
    if scores is None:
        turn.overridden |= link != action
        if not _pick(model, state, row, link):
            return
    else:
        waiting, how.slot[0].n_links = 0, model.n_links
        for index in range(model.n_links):
            how.links[waiting].index, how.links[waiting].queue = index, state.queues[row, index]
            waiting += state.queues[row, index] > 0
        pick_all(None, scores, how, model, state, row, how.links[:waiting])
        counts[r.OVERRIDDEN, row] = turn.overridden
    counts[r.SERVED, row] = transmit(model, state, row)
    counts[r.SLOT_ENDED, row], counts[r.EXPIRED, row], counts[r.FAILED, row] = True, turn.expired, turn.failed


@inline
def _pick(model: Model, state: State, row: int, link: Index) -> bool:
    """Make one pick, and say whether it was the slot's last."""
    terms, turn = model.terms, state.picks.turns[row]
    state.runs[row].unseen = model.bands > 1
    if link >= model.n_links:
        forgo(state.picks, row)
        sends_no_more = link == state.queues.shape[1] and model.bands == 1
        return sends_no_more or terms.graph or turn.pick == terms.picks
    useful = terms.graph and _max_weight_score(terms, model, state, row, 0, link) >= 0
    grant(model, state, row, link, _rate(model, state, row, 0, link))
    if not terms.graph:
        return turn.pick == terms.picks
    more = False
    for other in range(model.n_links):
        more |= _max_weight_score(terms, model, state, row, 0, np.uint32(other)) >= 0
    return not (useful and more)


@inline
def _finish(model: Model, state: State, view: View, row: int, rewards: Array, counts: Array) -> None:
    run = state.runs[row]
    after_service, dropped = run.backlog, run.dropped
    held = _held(model.terms, state, row) if view.reward == r.R_COST_AFTER_SERVICE else 0
    finish_slot(model, state, row, count_points(model, run, run.slot))
    counts[r.DROPPED, row] = run.dropped - dropped
    if view.reward == r.R_COST:
        rewards[row] = 0 - _held(model.terms, state, row) - _lost(state.picks, row)
    elif view.reward == r.R_COST_AFTER_SERVICE:
        rewards[row] = 0 - held - _lost(state.picks, row)
    elif view.reward == r.R_BACKLOG:
        rewards[row] = -run.backlog
    elif view.reward == r.R_AFTER_SERVICE:
        rewards[row] = -after_service
    elif view.reward == r.R_LOG:
        rewards[row] = -math.log1p(run.backlog)
    elif view.reward == r.R_THROUGHPUT:
        rewards[row] = counts[r.SERVED, row]
    else:
        rewards[row] -= _lyapunov(state, view, row)


@inline
def _held(terms: Any, state: State, row: int) -> float:
    """Return the cost of the packets that wait on links with no deadline."""
    if terms is None:
        return state.runs[row].backlog
    cost = 0.0
    for link in range(len(terms.weights)):
        cost += terms.weights[link] * (terms.deadlines[link] == 0) * state.queues[row, link]
    return cost


@inline
def _lost(picks: Any, row: int) -> float:
    return 0 if picks is None else picks.turns[row].lost_cost


@inline
def _lyapunov(state: State, view: View, row: int) -> float:
    squares = 0.0
    for link in range(state.queues.shape[1]):
        queue = np.float64(state.queues[row, link])
        squares += queue * queue
    backlog = np.float64(state.runs[row].backlog)
    return (view.separate * squares + view.together * (backlog * backlog)) / 2


@inline
def _guarded(model: Model, state: State, view: View, row: int, action: int) -> int:
    run = state.runs[row]
    for link in range(model.n_links):
        view.links[link].index = link
        view.links[link].max_weight_score = _max_weight_score(model.terms, model, state, row, 0, link)
    n, time = model.n_links, run.slot * model.bands + _band(state.picks, model, row)
    slack = view.guard_slack * (1.0 if model.terms is None else model.terms.priority_scale)
    link = guarded(view.links[:n], action if action < n else NONE, slack, run.keys[TIES], time * n)
    return action if link == NONE else link


@inline
def _observe(picks: Any, model: Model, state: State, view: View, row: int, block: int, obs: Array) -> None:
    """Write a run's queues into its observation, with the channels and the action mask of one band.

    With `block=0` that is the band which the next pick assigns, with `block=1` it is the following band, and so on.
    """
    n, useful = state.queues.shape[1], False
    band = row * n_bands(model.terms, model) + _band(picks, model, row) + block
    shown, masked = row * obs.shape[1], row * view.masks.shape[1] + block * n
    for link in range(0, n, WIDTH):
        at, left = row * n + link, n - link
        queues, rates = load(state.queues, at, left), load(state.rates, band * n + link, left)
        if picks is not None:
            still_open = load(picks.closed, at, left) < state.runs[row].slot + 1
            queues, rates = queues - load(picks.granted, at, left), rates * still_open
        if model.reporting is None:
            able = (0 < queues) & (0 < rates)  # noqa: SIM300 - lanes have no >
        else:
            queues = queues * still_open
            able = 0 < queues  # noqa: SIM300
        store(obs, shown + link, left, smaller(queues, MAX_QUEUE))
        store(obs, shown + (1 + block) * n + link, left, rates)
        store(view.masks, masked + link, left, able)
        useful |= first_set(able) < WIDTH
    if not useful and view.n_actions == n:  # The action that sends nothing, if there is one, is never masked.
        for link in range(0, n, WIDTH):
            store(view.masks, masked + link, n - link, places() < model.n_links - link)
    elif view.guarded:
        largest, slack = 0.0, view.guard_slack * (1.0 if model.terms is None else model.terms.priority_scale)
        for link in range(model.n_links):
            largest = max(largest, _max_weight_score(model.terms, model, state, row, block, link))
        for link in range(model.n_links):
            score = _max_weight_score(model.terms, model, state, row, block, link)
            view.masks[row, block * n + link] &= score >= least_allowed(largest, slack)


@inline
def _band(picks: Any, model: Model, row: int) -> int:
    """Return the band that the next pick assigns."""
    return 0 if picks is None else picks.turns[row].pick * (model.bands > 1)


@inline
def _rate(model: Model, state: State, row: int, block: int, link: Index) -> int:
    at = row * n_bands(model.terms, model) + _band(state.picks, model, row) + block
    return state.rates[at, link] * is_open(state.picks, state, row, link)


@inline
def _max_weight_score(terms: Any, model: Model, state: State, row: int, block: int, link: Index) -> float:
    priority = 1.0 if terms is None else terms.priorities[link]
    queue = state.queues[row, link] - granted(state.picks, row, link)
    if model.reporting is not None:
        queue *= is_open(state.picks, state, row, link)
    return max_weight_score(queue, _rate(model, state, row, block, link), priority, model.reporting is not None)
