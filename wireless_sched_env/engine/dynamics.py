"""The queue dynamics of one slot.

In a slot, links are picked, each sends min(Q, S) unless it fails, late packets expire and new ones arrive. In the
paper's model that is Q_i(t + 1) = Q_i(t) - min(Q_i(t), S_i(t)) [i is chosen] + A_i(t).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import packets
from . import records as r
from .bundles import of_row
from .compiler import inline
from .fading import fade
from .lanes import WIDTH, load, store, total
from .records import Index, Model, Record, State
from .reports import count_rate, expected_rate, meet_true_channels, receive_reports
from .sampling import move, place_point, sample, set_clocks, tosses
from .streams import (
    ARRIVAL_MOVES,
    ARRIVALS,
    CHANNEL_MOVES,
    CHANNELS,
    FAILURES,
    N_STREAMS,
    PHASE_STARTS,
    draw,
    splitmix,
    stream_key,
)


@inline
def begin(model: Model, state: State, row: int) -> None:
    """Start a run's next episode, with empty queues."""
    run = state.runs[row]
    if state.tracked:
        packets.discard(state, row)
    for link in range(state.queues.shape[1]):
        state.queues[row, link] = 0
        if state.sums is not None:
            sums = state.sums[row, link]
            sums.arrived = sums.rates = sums.n_rates = 0
        if state.models is not None:
            for band in range(model.bands):
                state.rates[row * model.bands + band, link] = 0
    for link in range(state.ledgers.shape[1]):
        state.ledgers[row, link].last_hit = -1
    run.episode += 1
    set_keys(run)
    run.slot = run.backlog = run.n_waiting = run.arrived = run.dropped = run.overridden = 0
    run.last_link = -1
    _forget_picks(state.picks, row)
    set_clocks(model.clocks, model, state, row, run.keys[CHANNEL_MOVES])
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
    """Return S_i(t) on a band as the scheduler knows it, which under delayed CSI is the newest report."""
    run, copies = state.runs[row], 1 if model.terms is None else model.copies
    copy = band * (copies > 1)
    at, time = row * copies + copy, run.slot * copies + copy
    if model.reporting is not None:
        return state.reports[at, link].rate
    return sample(model, model.channels, state.channel_phases, at, run.keys[CHANNELS], time, link)


@inline
def look_at_channels(model: Model, state: State, row: int, band: int) -> None:
    """Write every link's channel rate on one band, as the scheduler knows it, into `state.rates`."""
    run, bands = state.runs[row], n_bands(model.terms, model)
    if model.reporting is None and model.channels.only_coins:
        n, key, time = model.n_links, run.keys[CHANNELS], run.slot * bands + band if model.copies > 1 else run.slot
        for link in range(0, n, WIDTH):
            rates = tosses(model.channels, key, time * n, link, n - link)
            store(state.rates, (row * bands + band) * state.rates.shape[1] + link, n - link, rates)
    else:
        for link in range(model.n_links):
            state.rates[row * bands + band, link] = channel(model, state, row, band, np.uint32(link))


@inline
def feature(model: Model, state: State, row: int, link: Index, rate: int, which: int) -> np.float32:
    """Return the value of one of `FEATURES` for a link, rounded as in an observation.

    Packets that the slot's earlier picks will send count as gone. `rate` is the observed channel.
    """
    if which >= r.FIRST_STATIC:
        return model.statistics[which - r.FIRST_STATIC, link]
    if which == r.HEAD_OF_LINE:
        return np.float32(min(packets.head_of_line(state, row, link, granted(state.picks, row, link)), 2**24))
    if which == r.THROUGHPUT:
        return np.float32(packets.throughput(state.ledgers[row, link], state.runs[row].slot, state.window))
    if which == r.EXPIRING:
        return np.float32(min(max(_due(model.terms, state, row, link) - granted(state.picks, row, link), 0), 2**24))
    if which == r.START_QUEUE:
        return np.float32(min(state.queues[row, link], 2**24))
    if which == r.PICKS_LEFT:
        return np.float32(1 if model.terms is None else model.terms.picks - state.picks.turns[row].pick)
    if state.sums is not None:
        sums = state.sums[row, link]
        if which == r.SEEN_ARRIVAL_RATE:
            return np.float32(sums.arrived / min(max(state.runs[row].slot, 1), state.seen_window))
        if which == r.SEEN_MEAN_RATE:
            return np.float32(sums.rates / max(sums.n_rates, 1))
    if model.phase is not None and which == r.PHASE:
        return np.float32(model.phase.index)
    if model.budget is not None and which == r.DEBT:
        return np.float32(min(state.picks.turns[row].debt, model.budget.largest_debt))
    if model.reporting is not None:
        slot, at = state.runs[row].slot, row * model.copies + state.picks.turns[row].pick % model.copies
        if which == r.REPORT_AGE:
            return np.float32(min(slot - state.reports[at, link].slot, 2**24))
        if which == r.EXPECTED_RATE:
            return np.float32(expected_rate(model, state, at, slot, link) * is_open(state.picks, state, row, link))
    return np.float32(rate if which == r.EXPECTED_RATE else 0)


@inline
def granted(picks: Any, row: int, link: Index) -> int:
    """Return the packets that this slot's picks so far will send from a link."""
    return 0 if picks is None else picks.granted[row, link]


@inline
def is_open(picks: Any, state: State, row: int, link: Index) -> bool:
    """Return whether a link may still be picked in this slot."""
    return True if picks is None else picks.closed[row, link] <= state.runs[row].slot


@inline
def grant(model: Model, state: State, row: int, link: Index, rate: int) -> int:
    """Give the slot's next pick to `link`, whose channel is `rate`, and return how many packets that pick will send."""
    terms, picks, run = model.terms, state.picks, state.runs[row]
    turn, count = picks.turns[row], min(state.queues[row, link] - picks.granted[row, link], rate)
    picks.granted[row, link] += count
    picks.picked[row, turn.pick] = np.int64(link) if count else -1
    if model.reporting is not None and is_open(picks, state, row, link):
        picks.picked[row, turn.pick] = link
    turn.pick += 1
    if model.bands == 1:
        picks.closed[row, link] = run.slot + 1
    if terms.graph:
        for at in range(terms.starts[link], terms.starts[link + np.uint32(1)]):
            picks.closed[row, terms.neighbours[at]] = run.slot + 1
    return count


@inline
def forgo(picks: Any, row: int) -> None:
    """Use up the slot's next pick without scheduling any link."""
    turn = picks.turns[row]
    picks.picked[row, turn.pick] = -1
    turn.pick += 1


@inline
def transmit(model: Model, state: State, row: int) -> int:
    """Send the packets of the links that were picked, and let overdue packets expire. Return the number delivered."""
    terms, picks, run = model.terms, state.picks, state.runs[row]
    turn, delivered = picks.turns[row], 0
    turn.expired = turn.failed = turn.lost_cost = 0
    if model.reporting is not None:
        meet_true_channels(model, state, row)
    if model.budget is not None:
        _spend(model.budget, picks, row)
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
    """Add the arrivals, and move on to the next slot.

    `points` is this slot's result of `count_points`, the number of batches that arrive at links with light traffic. The
    next slot may begin a new phase, so the caller must look up the run's model again.
    """
    run = state.runs[row]
    key = run.keys[ARRIVAL_MOVES]
    move(model, model.arrivals, model.arrivals.moving, state.arrival_phases, row, key, run.slot, run.slot > 0)
    fade(model.arrivals.fading, model, state.arrival_gains, state.arrival_phases, row, key, run.slot, run.slot)
    if state.sums is not None and run.slot + 1 > state.seen_window:
        kept = (state.seen_window - 1) / min(run.slot, state.seen_window)
        for link in range(model.n_links):
            state.sums[row, link].arrived *= kept
    _arrive(model, state, row, points)
    if state.sums is not None and model.reporting is None:
        for copy in range(model.copies):
            for link in range(model.n_links):
                count_rate(model, state, row, np.uint32(link), channel(model, state, row, copy, np.uint32(link)))
    run.slot += 1
    if state.cycle is None:
        _move_channels(model, state, row)
        return
    if run.slot == state.cycle.ends[row]:
        state.models[row] = state.cycle.models[model.phase.following]
        _begin_phase(of_row(model, state.models, row), state, row)
    _move_channels(of_row(model, state.models, row), state, row)


@inline
def _begin_phase(model: Model, state: State, row: int) -> None:
    """At the start of a phase, draw a new state for each Markov chain and trace that does not carry over."""
    run, phase = state.runs[row], model.phase
    state.cycle.ends[row] += phase.slots
    key = splitmix(stream_key(run.root, run.episode, PHASE_STARTS), run.slot)
    move(model, model.arrivals, phase.new_arrivals, state.arrival_phases, row, key, model.copies, False)
    for copy in range(model.copies):
        at = row * model.copies + copy
        move(model, model.channels, phase.new_channels, state.channel_phases, at, key, copy, False)
    if model.clocks is not None:
        set_clocks(phase.new_clocks, model, state, row, key)


@inline
def admit(model: Model, state: State, row: int, link: Index, count: int, slot: int) -> None:
    """Add packets that arrived in `slot` to a queue, and drop those that do not fit."""
    run = state.runs[row]
    run.arrived += count
    if state.sums is not None and slot >= 0:
        state.sums[row, link].arrived += count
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
            at, counts = row * state.queues.shape[1] + link, tosses(model.arrivals, key, slot * n, link, n - link)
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
    run, copies = state.runs[row], 1 if model.terms is None else model.copies
    run.unseen = True
    for copy in range(copies):
        at, time, key = row * copies + copy, run.slot * copies + copy, run.keys[CHANNEL_MOVES]
        move(model, model.channels, model.channels.moving, state.channel_phases, at, key, time, run.slot > 0)
        fade(model.channels.fading, model, state.channel_gains, state.channel_phases, at, key, run.slot, time)
    if model.reporting is not None:
        receive_reports(model, state, row)


@inline
def _spend(budget: Any, picks: Any, row: int) -> None:
    """Add up the power of the slot's transmissions, and update the virtual queue Z <- max(Z + power - budget, 0)."""
    turn = picks.turns[row]
    turn.power = 0
    for pick in range(turn.pick):
        if picks.picked[row, pick] >= 0:
            turn.power += budget.powers[picks.picked[row, pick]]
    turn.spent += turn.power
    turn.debt = max(turn.debt + turn.power - budget.limit, 0.0)


@inline
def _due(terms: Any, state: State, row: int, link: Index) -> int:
    """Return the packets that must leave in this slot."""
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
        turn.power = turn.spent = turn.debt = 0
        for link in range(picks.granted.shape[1]):
            picks.granted[row, link] = picks.closed[row, link] = 0
