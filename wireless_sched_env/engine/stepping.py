"""The kernels behind `reset` and `step`: actions come from Python, and observations go back."""

from __future__ import annotations

import math

import numpy as np

from ..scenarios.per_link import MAX_QUEUE
from . import records as r
from .compiler import inline, kernel
from .dynamics import admit, begin, feature, finish_slot, look_at_channels, serve
from .packets import has_room
from .records import Array, Model, State, View
from .streams import TIES, draw

DONE, NEEDS_ROOM, BAD_ACTION = range(3)


@kernel
def restart(model: Model, state: State, rows: Array, queues: Array) -> None:
    """Begin the next episode of each run in `rows`. Packets in `queues` count as arrived in slot -1."""
    for row in rows:
        begin(model, state, row)
        for link in range(queues.shape[1]):
            admit(model, state, row, link, queues[row, link], -1)


@kernel
def step(
    model: Model, state: State, view: View, actions: Array, idle: Array, obs: Array, masks: Array,
    rewards: Array, counts: Array,
) -> int:  # fmt: skip
    """Take one slot in each run that is not `idle`, and observe all. Nothing changes unless it returns DONE."""
    outside = False
    for row in range(len(actions)):
        outside |= (actions[row] < 0) | (actions[row] >= model.n_links)
    if outside:
        return BAD_ACTION
    if not has_room(model, state, len(actions)):
        return NEEDS_ROOM
    # Short passes over all runs overlap in the processor, where one long pass would wait on each run in turn.
    for row in range(len(actions)):
        rewards[row] = counts[r.SERVED, row] = counts[r.DROPPED, row] = counts[r.OVERRIDDEN, row] = 0
        if not idle[row]:
            _act(model, state, view, row, actions[row], rewards, counts)
    for row in range(len(actions)):
        if not idle[row]:
            _finish(model, state, view, row, rewards, counts)
        counts[r.BACKLOG, row] = state.runs[row].backlog
    for row in range(len(actions)):
        look_at_channels(model, state, row)
    for row in range(len(actions)):
        _observe(model, state, view, row, obs, masks)
    for block in range(len(view.features)):
        for row in range(len(actions)):
            for link in range(model.n_links):
                obs[row, (2 + block) * model.n_links + link] = feature(model, state, row, link, view.features[block])
    return DONE


@inline
def _act(model: Model, state: State, view: View, row: int, action: int, rewards: Array, counts: Array) -> None:
    run = state.runs[row]
    link = action if view.guard_slack == r.NO_GUARD else _guarded(model, state, view, row, action)
    if view.reward == r.R_DRIFT:
        rewards[row] = _lyapunov(model, state, view, row)
    counts[r.SERVED, row] = serve(state, row, np.uint32(link), state.rates[row, np.uint32(link)])
    counts[r.OVERRIDDEN, row] = link != action
    run.last_link = link
    run.overridden += link != action


@inline
def _finish(model: Model, state: State, view: View, row: int, rewards: Array, counts: Array) -> None:
    run = state.runs[row]
    after_service, dropped = run.backlog, run.dropped
    finish_slot(model, state, row)
    counts[r.DROPPED, row] = run.dropped - dropped
    if view.reward == r.R_BACKLOG:
        rewards[row] = -run.backlog
    elif view.reward == r.R_AFTER_SERVICE:
        rewards[row] = -after_service
    elif view.reward == r.R_LOG:
        rewards[row] = -math.log1p(run.backlog)
    elif view.reward == r.R_THROUGHPUT:
        rewards[row] = counts[r.SERVED, row]
    else:
        rewards[row] -= _lyapunov(model, state, view, row)


@inline
def _lyapunov(model: Model, state: State, view: View, row: int) -> float:
    squares = 0.0
    for link in range(model.n_links):
        squares += float(state.queues[row, link]) ** 2
    return (view.separate * squares + view.together * float(state.runs[row].backlog) ** 2) / 2


@inline
def _guarded(model: Model, state: State, view: View, row: int, action: int) -> int:
    """The action if the guard allows it, or else max-weight's."""
    run = state.runs[row]
    best, largest, luckiest = action, 0, -1
    for link in range(model.n_links):
        weight = state.queues[row, link] * state.rates[row, link]
        if weight and weight >= largest:
            luck = draw(run.keys[TIES], run.slot * model.n_links + link)
            if weight > largest or luck > luckiest:
                best, largest, luckiest = link, weight, luck
    return action if allowed(state.queues[row, action] * state.rates[row, action], largest, view.guard_slack) else best


@inline
def allowed(weight: int, largest: int, slack: float) -> bool:
    """The guard's test of a link whose Q x S is `weight`."""
    return (weight > 0) & (weight >= largest - slack)


@inline
def _observe(model: Model, state: State, view: View, row: int, obs: Array, masks: Array) -> None:
    n, largest = model.n_links, 0
    for link in range(n):
        queue, rate = state.queues[row, link], state.rates[row, link]
        obs[row, link], obs[row, np.uint64(n + link)] = min(queue, MAX_QUEUE), rate
        largest = max(largest, queue * rate)
    least = 1 if view.guard_slack == r.NO_GUARD else max(1, math.ceil(largest - view.guard_slack))
    least = min(least, largest)  # With no useful link, all are allowed.
    for link in range(n):
        masks[row, link] = state.queues[row, link] * state.rates[row, link] >= least
