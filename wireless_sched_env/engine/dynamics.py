"""The model itself: Q_i(t + 1) = Q_i(t) - min(Q_i(t), S_i(t)) [i is chosen] + A_i(t)."""

from __future__ import annotations

import numpy as np

from . import packets
from .compiler import inline
from .records import ARRIVAL_RATE, HEAD_OF_LINE, THROUGHPUT, Index, Model, State
from .sampling import count_points, move, place_point, sample, toss
from .streams import ARRIVAL_MOVES, ARRIVALS, CHANNEL_MOVES, CHANNELS, N_STREAMS, stream_key


@inline
def begin(model: Model, state: State, row: int) -> None:
    """Start a run's next episode, with empty queues."""
    run = state.runs[row]
    if state.tracked:
        packets.discard(state, row)
    for link in range(model.n_links):
        state.queues[row, link] = 0
    for link in range(state.ledgers.shape[1]):
        state.ledgers[row, link].last_hit = -1
    run.episode += 1
    for stream in range(N_STREAMS):
        run.keys[stream] = stream_key(run.root, run.episode, stream)
    run.slot = run.backlog = run.n_waiting = run.arrived = run.dropped = run.overridden = 0
    run.last_link = -1
    _move_processes(model, state, row)


@inline
def channel(model: Model, state: State, row: int, link: Index) -> int:
    """S_i(t)."""
    run = state.runs[row]
    return sample(model, model.channels, state.channel_phases, row, run.keys[CHANNELS], run.slot, link)


@inline
def look_at_channels(model: Model, state: State, row: int) -> None:
    """Put S(t) of every link into `state.rates`."""
    if model.channels.only_coins:  # This loop vectorises.
        key, first = state.runs[row].keys[CHANNELS], state.runs[row].slot * model.n_links
        for link in range(model.n_links):
            state.rates[row, link] = toss(model.channels, key, first, link)
    else:
        for link in range(model.n_links):
            state.rates[row, link] = channel(model, state, row, link)


@inline
def feature(model: Model, state: State, row: int, link: Index, which: int) -> np.float32:
    """One of `FEATURES`, rounded as an observation holds it."""
    if which == HEAD_OF_LINE:
        return np.float32(min(packets.head_of_line(state, row, link), 2**24))
    if which == THROUGHPUT:
        return np.float32(packets.throughput(state.ledgers[row, link], state.runs[row].slot))
    return model.statistics[which - ARRIVAL_RATE, link]


@inline
def serve(state: State, row: int, link: Index, rate: int) -> int:
    """The first half of a slot: send from `link`, whose channel is `rate`. Returns the packets sent."""
    run = state.runs[row]
    sent = min(state.queues[row, link], rate)
    state.queues[row, link] -= sent
    run.backlog -= sent
    if state.tracked and sent:
        packets.dequeue(state, row, link, sent)
    return sent


@inline
def finish_slot(model: Model, state: State, row: int) -> None:
    """The second half: add the arrivals, and move on to the next slot."""
    _arrive(model, state, row)
    state.runs[row].slot += 1
    _move_processes(model, state, row)


@inline
def admit(model: Model, state: State, row: int, link: Index, count: int, slot: int) -> None:
    """Add packets that arrived in `slot` to a queue, and drop those that do not fit."""
    run = state.runs[row]
    run.arrived += count
    if len(model.buffers):
        excess = max(state.queues[row, link] + count - model.buffers[link], 0)
        run.dropped += excess
        count -= excess
    if state.tracked and count:
        packets.enqueue(state, row, link, count, slot)
    state.queues[row, link] += count
    run.backlog += count


@inline
def _arrive(model: Model, state: State, row: int) -> None:
    run = state.runs[row]
    key, slot = run.keys[ARRIVALS], run.slot
    if model.arrivals.only_coins and len(model.heavy) == model.n_links and not (state.tracked or len(model.buffers)):
        # With nothing to drop or to follow, `admit` is a plain sum, in a loop that vectorises.
        arrived = 0
        for link in range(model.n_links):
            count = toss(model.arrivals, key, slot * model.n_links, link)
            state.queues[row, link] += count
            arrived += count
        run.arrived += arrived
        run.backlog += arrived
        return
    for link in model.heavy:
        admit(model, state, row, link, sample(model, model.arrivals, state.arrival_phases, row, key, slot, link), slot)
    if not len(model.bins):
        return
    for point in range(count_points(model, run, slot)):
        link = place_point(model, run, slot, point)
        ledger = state.ledgers[row, link]
        if ledger.last_hit != slot or model.poisson[link]:
            ledger.last_hit = slot
            count = 1
            if not model.arrivals.only_coins:
                count = sample(model, model.arrivals, state.arrival_phases, row, key, slot, link)
            admit(model, state, row, link, count, slot)


@inline
def _move_processes(model: Model, state: State, row: int) -> None:
    run = state.runs[row]
    move(model, model.arrivals, state.arrival_phases, row, run.keys[ARRIVAL_MOVES], run.slot)
    move(model, model.channels, state.channel_phases, row, run.keys[CHANNEL_MOVES], run.slot)
