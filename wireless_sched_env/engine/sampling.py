"""Drawing arrivals and channels from a model's tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from .compiler import inline
from .hints import pick
from .lanes import WIDTH, first_set, load
from .records import CHAIN, COIN, REPLAY, SHARED_TABLE, Array, Index, Model, Record, Side, State
from .streams import ONE, POINTS, draw, draws


@inline
def look_up(model: Model, law: int, u: int) -> int:
    """Return a table's value at the uniform draw `u`, by inverse transform sampling without unpredictable branches."""
    table = model.laws[np.uint64(law)]
    at, size = table.start, table.size
    ahead = first_set(u < load(model.edges, at, WIDTH))
    if ahead == WIDTH:
        while size > WIDTH:
            half = size >> 1
            at = pick(model.edges[np.uint64(at + half - 1)] <= u, at + half, at)
            size -= half
        ahead = first_set(u < load(model.edges, at, WIDTH))
    return model.values[np.uint64(at + ahead)]


@inline
def toss(side: Side, key: np.uint64, first: int, link: Index) -> np.int64:
    """Return a link's Bernoulli draw in one slot.

    `first` is the random stream's counter for link 0, which is slot x N.
    """
    return np.int64(draw(key, first + link) < side.coin[np.uint64(link)])


@inline
def tosses(side: Side, key: np.uint64, first: int, link: int, count: int) -> Any:
    """Return the Bernoulli draws of up to `count` consecutive links, starting at `link`, as a SIMD vector."""
    return draws(key, first + link) < load(side.coin, link, count)


@inline
def sample(model: Model, side: Side, phases: Array, row: int, key: np.uint64, slot: int, link: Index) -> int:
    """Draw a link's number of arrivals or its channel rate in this slot, as `side` says.

    For a channel, `row` and `slot` must advance once for each band, so that each band gets its own draw.
    """
    first, at = slot * model.n_links, np.uint64(link)
    if side.only_coins:
        return toss(side, key, first, link)
    start = np.int64(side.starts[at])
    if start >= 0:
        ahead = first_set(draw(key, first + link) < load(model.edges, start, WIDTH))
        if ahead < WIDTH:
            return model.values[np.uint64(start + ahead)]
    if side.law[at] == COIN:
        return toss(side, key, first, link)
    table = np.int64(side.law[at])
    law = model.laws[np.uint64(table)]
    if law.kind >= REPLAY:
        return np.int64(model.replayed[law.start + phases[row, at]])  # type: ignore[return-value]
    if law.kind == CHAIN:
        table = law.start + phases[row, at]
    return look_up(model, table, draw(key, first if law.kind == SHARED_TABLE else first + link))


@inline
def move(
    model: Model, side: Side, links: Array, phases: Array, row: int, key: np.uint64, slot: int, begun: bool
) -> None:
    """Advance the Markov chains and traces of these links to `slot`, or draw their initial states."""
    for link in links:
        law = model.laws[side.law[link]]
        u, phase = draw(key, slot * model.n_links + link), phases[row, link]
        if law.kind == CHAIN:
            phases[row, link] = look_up(model, law.start + law.size + (phase if begun else law.size), u)
        elif begun:
            phases[row, link] = phase + 1 if phase + 1 < law.size else 0
        elif law.kind == REPLAY:
            phases[row, link] = u % law.size


@inline
def set_clocks(clocks: Any, model: Model, state: State, row: int, key: np.uint64) -> None:
    """Draw the start offset of each group of traces that share a clock.

    Each band has its own offset, and arrivals use that of the first band.
    """
    if clocks is None:
        return
    for entry in clocks:
        for band in range(model.copies if entry.is_channel else 1):
            # `move` uses the counters from 0 up. A replay is whole passes long, so one draw is one place in the pass.
            u = draw(key, -2 - entry.clock * model.copies - band)
            if entry.is_channel:
                size = model.laws[model.channels.law[entry.link]].size
                state.channel_phases[row * model.copies + band, entry.link] = u % size
            else:
                state.arrival_phases[row, entry.link] = u % model.laws[model.arrivals.law[entry.link]].size


@inline
def count_points(model: Model, run: Record, slot: int) -> int:
    """Draw how many batches arrive in a slot at the light links, those that rarely get a packet.

    See `records.Model`.
    """
    if not len(model.bins):
        return 0
    return look_up(model, model.points_law, draw(run.keys[POINTS], slot * (model.most_points + 1)))


@inline
def point_position(model: Model, run: Record, slot: int, point: int) -> float:
    """Return the uniform random number that assigns the slot's arrival number `point` to a link with little traffic.

    Its integer part selects a bin of the alias table, and its fraction selects one of that bin's two links.
    """
    return draw(run.keys[POINTS], slot * (model.most_points + 1) + point + 1) * (len(model.bins) / ONE)


@inline
def place_point(model: Model, run: Record, slot: int, point: int) -> int:
    """Return which of the links with little traffic gets the slot's arrival number `point`. See `records.Model`."""
    position = point_position(model, run, slot, point)
    index = min(int(position), len(model.bins) - 1)
    chosen = model.bins[np.uint64(index)]
    return pick(position - index < chosen.edge, chosen.own, chosen.alias)
