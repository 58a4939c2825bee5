"""The model itself.

In a slot, links are picked, each sends min(Q, S) unless it fails, late packets expire and new ones arrive. In the
paper's model that is Q_i(t + 1) = Q_i(t) - min(Q_i(t), S_i(t)) [i is chosen] + A_i(t).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import packets
from .compiler import inline
from .fading import fade
from .lanes import WIDTH, load, store, total
from .records import EXPIRING, FIRST_STATIC, HEAD_OF_LINE, START_QUEUE, THROUGHPUT, Index, Model, Record, State
from .sampling import move, place_point, sample, set_clocks, tosses
from .streams import ARRIVAL_MOVES, ARRIVALS, CHANNEL_MOVES, CHANNELS, FAILURES, N_STREAMS, draw, stream_key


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
    set_keys(run)
    run.slot = run.backlog = run.n_waiting = run.arrived = run.dropped = run.overridden = 0
    run.last_link = -1
    _forget_picks(state.picks, row)
    set_clocks(model.clocks, model, state, row)
    _move_channels(model, state, row)


@inline
def set_keys(run: Record) -> None:
    for stream in range(N_STREAMS):
        run.keys[stream] = stream_key(run.root, run.episode, stream)


@inline
def n_bands(terms: Any, model: Model) -> int:
    return 1 if terms is None else model.bands


@inline
def channel(model: Model, state: State, row: int, band: int, link: Index) -> int:
    """S_i(t) on a band."""
    run, bands = state.runs[row], n_bands(model.terms, model)
    at, time = row * bands + band, run.slot * bands + band
    return sample(model, model.channels, state.channel_phases, at, run.keys[CHANNELS], time, link)


@inline
def look_at_channels(model: Model, state: State, row: int, band: int) -> None:
    """Put S(t) of every link on a band into `state.rates`."""
    run, bands = state.runs[row], n_bands(model.terms, model)
    if model.channels.only_coins:
        n, key, time = model.n_links, run.keys[CHANNELS], run.slot * bands + band
        for link in range(0, n, WIDTH):
            rates = tosses(model.channels, key, time * n, link, n - link)
            store(state.rates, (row * bands + band) * n + link, n - link, rates)
    else:
        for link in range(model.n_links):
            state.rates[row * bands + band, link] = channel(model, state, row, band, np.uint32(link))


@inline
def feature(model: Model, state: State, row: int, link: Index, which: int) -> np.float32:
    """One of `FEATURES`, rounded as an observation holds it. Packets that earlier picks will send count as gone."""
    if which == HEAD_OF_LINE:
        return np.float32(min(packets.head_of_line(state, row, link, granted(state.picks, row, link)), 2**24))
    if which == THROUGHPUT:
        return np.float32(packets.throughput(state.ledgers[row, link], state.runs[row].slot, state.window))
    if which == EXPIRING:
        return np.float32(min(max(_due(model.terms, state, row, link) - granted(state.picks, row, link), 0), 2**24))
    if which == START_QUEUE:
        return np.float32(min(state.queues[row, link], 2**24))
    return model.statistics[which - FIRST_STATIC, link]


@inline
def granted(picks: Any, row: int, link: Index) -> int:
    """The packets that this slot's picks so far will send from a link."""
    return 0 if picks is None else picks.granted[row, link]


@inline
def is_open(picks: Any, state: State, row: int, link: Index) -> bool:
    """Whether a link may still be picked in this slot."""
    return True if picks is None else picks.closed[row, link] <= state.runs[row].slot


@inline
def grant(model: Model, state: State, row: int, link: Index, rate: int) -> int:
    """Give the slot's next pick to `link`, whose channel is `rate`. Returns the packets that it will send for that."""
    terms, picks, run = model.terms, state.picks, state.runs[row]
    turn, count = picks.turns[row], min(state.queues[row, link] - picks.granted[row, link], rate)
    picks.granted[row, link] += count
    picks.picked[row, turn.pick] = np.int64(link) if count else -1
    turn.pick += 1
    if model.bands == 1:
        picks.closed[row, link] = run.slot + 1
    if terms.graph:
        for at in range(terms.starts[link], terms.starts[link + np.uint32(1)]):
            picks.closed[row, terms.neighbours[at]] = run.slot + 1
    return count


@inline
def transmit(model: Model, state: State, row: int) -> int:
    """Send what the picks were granted, and let late packets expire. Returns the packets delivered."""
    terms, picks, run = model.terms, state.picks, state.runs[row]
    turn, delivered = picks.turns[row], 0
    turn.expired = turn.failed = turn.lost_cost = 0
    for pick in range(turn.pick):
        link = np.uint32(max(picks.picked[row, pick], 0))
        count, picks.granted[row, link] = picks.granted[row, link], 0
        if (
            count
            and terms.errors[link]
            and draw(run.keys[FAILURES], run.slot * model.n_links + link) < terms.errors[link]
        ):
            turn.failed += 1
        else:
            delivered += serve(state, row, link, count, True)
    for link in terms.timed:
        late = serve(state, row, link, _due(terms, state, row, link), False)
        turn.expired += late
        turn.lost_cost += terms.weights[link] * late
    run.overridden += turn.overridden
    turn.last_picks, turn.pick, turn.overridden = turn.pick, 0, 0
    return delivered


@inline
def serve(state: State, row: int, link: Index, most: int, delivered: bool) -> int:
    """Take up to `most` packets from a queue, oldest first, and return how many."""
    run = state.runs[row]
    count = min(state.queues[row, link], most)
    state.queues[row, link] -= count
    run.backlog -= count
    if state.tracked and count:
        packets.dequeue(state, row, link, count, delivered)
    return count


@inline
def finish_slot(model: Model, state: State, row: int, points: int) -> None:
    """Add the arrivals, and move on to the next slot. `points` is this slot's `count_points`."""
    run = state.runs[row]
    key = run.keys[ARRIVAL_MOVES]
    move(model, model.arrivals, state.arrival_phases, row, key, run.slot, run.slot > 0)
    fade(model.arrivals.fading, model, state.arrival_gains, state.arrival_phases, row, key, run.slot, run.slot)
    _arrive(model, state, row, points)
    run.slot += 1
    _move_channels(model, state, row)


@inline
def admit(model: Model, state: State, row: int, link: Index, count: int, slot: int) -> None:
    """Add packets that arrived in `slot` to a queue, and drop those that do not fit."""
    run = state.runs[row]
    run.arrived += count
    if len(model.buffers):
        excess = max(state.queues[row, link] + count - model.buffers[link], 0)
        run.dropped += excess
        count -= excess
        if state.tracked and excess:
            state.ledgers[row, link].dropped += excess
            _charge_drop(model.terms, state, row, link, excess)
    if state.tracked and count:
        packets.enqueue(state, row, link, count, slot)
    state.queues[row, link] += count
    run.backlog += count


@inline
def _arrive(model: Model, state: State, row: int, points: int) -> None:
    run = state.runs[row]
    key, slot = run.keys[ARRIVALS], run.slot
    if model.arrivals.only_coins and len(model.heavy) == model.n_links and not (state.tracked or len(model.buffers)):
        # With nothing to drop or to follow, `admit` is a plain sum.
        arrived, n = 0, model.n_links
        for link in range(0, n, WIDTH):
            at, counts = row * n + link, tosses(model.arrivals, key, slot * n, link, n - link)
            store(state.queues, at, n - link, load(state.queues, at, n - link) + counts)
            arrived += total(counts)
        run.arrived += arrived
        run.backlog += arrived
        return
    # Drawing all before admitting any leaves no branch on whether a link got packets.
    hit = np.uint64(0)
    for link in model.heavy:
        count = sample(model, model.arrivals, state.arrival_phases, row, key, slot, link)
        state.fresh[0, hit], state.fresh[1, hit] = link, count
        hit += np.uint64(count > 0)
    for place in range(hit):
        admit(model, state, row, state.fresh[0, place], np.int64(state.fresh[1, place]), slot)
    for point in range(points):
        link = place_point(model, run, slot, point)
        ledger = state.ledgers[row, link]
        if ledger.last_hit != slot or model.poisson[link]:
            ledger.last_hit = slot
            count = 1
            if not model.arrivals.only_coins:
                count = sample(model, model.arrivals, state.arrival_phases, row, key, slot, link)
            admit(model, state, row, link, count, slot)


@inline
def _move_channels(model: Model, state: State, row: int) -> None:
    run, bands = state.runs[row], n_bands(model.terms, model)
    run.unseen = True
    for band in range(bands):
        at, time, key = row * bands + band, run.slot * bands + band, run.keys[CHANNEL_MOVES]
        move(model, model.channels, state.channel_phases, at, key, time, run.slot > 0)
        fade(model.channels.fading, model, state.channel_gains, state.channel_phases, at, key, run.slot, time)


@inline
def _due(terms: Any, state: State, row: int, link: Index) -> int:
    """The packets that must leave in this slot."""
    if terms is None:
        return 0
    return packets.aged(state, row, link, terms.deadlines[link]) if terms.deadlines[link] else 0


@inline
def _charge_drop(terms: Any, state: State, row: int, link: Index, count: int) -> None:
    if terms is not None:
        state.picks.turns[row].lost_cost += terms.weights[link] * count * (terms.deadlines[link] > 0)


@inline
def _forget_picks(picks: Any, row: int) -> None:
    if picks is not None:
        turn = picks.turns[row]
        turn.pick = turn.last_picks = turn.overridden = 0
        for link in range(picks.granted.shape[1]):
            picks.granted[row, link] = picks.closed[row, link] = 0
