"""A greedy schedule of a path. It cannot see ahead, so what it does may shape a penalty. It need not be good."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine import Array, inline, kernel
from .kernels import Course

QUANTILES = 1_024
_FRESH = 0.1  # what a new packet with a deadline counts for, beside one that is about to expire


class Pilot(NamedTuple):
    """What the schedule goes by, for each link. `starts` and `cliques` list each link's cliques."""

    values: Array
    limits: Array
    deadlines: Array
    starts: Array
    cliques: Array
    room: Array


class Ghosts(NamedTuple):
    """For each slot, a `number` of other draws of the channels, from their law given the slots before."""

    number: int
    tables: Array  # a row of QUANTILES for each law
    rows: Array  # by link, slot and band. Below 0 where the law is not known: there a ghost has the true channel.
    firsts: Array  # the first ghost's quantile
    strides: Array  # and how far on each next one's is


class Log(NamedTuple):
    """What the schedule did, by link and slot."""

    queues: Array
    losses: Array
    gains: Array  # of the picks that were made, for each band
    shocks: Array  # the packets sent, the picks and the gains, each less its mean over the ghosts


LANE = np.dtype(
    [(name, "i8") for name in ("queue", "rest", "rate", "oldest", "since")]
    + [(name, "f8") for name in ("urgency", "score", "won")]
    + [("totals", "f8", 3), ("true", "f8", 3)]
)
"""A link while the pilot flies. `since` counts its arrivals from slot `oldest` on."""


@inline
def _pick(pilot: Pilot, lanes: Array, taken: Array) -> None:
    """Give out one band. Each link that is picked gets its gain as `won`."""
    for i in range(len(lanes)):
        lane = lanes[i]
        q = min(lane.rest, pilot.values.shape[1] - 1)
        saving = pilot.values[i, np.uint64(q)] - pilot.values[i, np.uint64(max(q - lane.rate, 0))]
        lane.score, lane.won = lane.urgency * saving, 0
    for c in range(len(taken)):
        taken[c] = 0
    while len(taken) > 1 or taken[0] < pilot.room[0]:
        best, top = 0, 0.0
        for i in range(len(lanes)):
            best, top = (i, lanes[i].score) if lanes[i].score > top else (best, top)
        if not top:
            break
        free = True
        for entry in range(pilot.starts[best], pilot.starts[best + 1]):
            free &= taken[pilot.cliques[entry]] < pilot.room[pilot.cliques[entry]]
        for entry in range(pilot.starts[best], pilot.starts[best + 1]):
            taken[pilot.cliques[entry]] += free
        lanes[best].won, lanes[best].score = top * free, 0


@inline
def _serve(
    pilot: Pilot, course: Course, ghosts: Ghosts, log: Log, lanes: Array, taken: Array, t: int, ghost: int
) -> None:
    """Give out a slot on a ghost's channels, or for ghost 0 on the true ones, and add up each link's `totals`."""
    for lane in lanes:
        lane.rest = lane.queue
        lane.totals[1] = lane.totals[2] = 0
    for band in range(course.rates.shape[2]):
        for i in range(len(lanes)):
            lanes[i].rate = course.rates[i, t, band]
            if ghost > 0 and ghosts.rows[i, t, band] >= 0:
                place = ghosts.firsts[i, t, band] + ghost * ghosts.strides[i, t, band]
                lanes[i].rate = ghosts.tables[ghosts.rows[i, t, band], place & (QUANTILES - 1)]
        _pick(pilot, lanes, taken)
        for i in range(len(lanes)):
            lane = lanes[i]
            lane.rest -= min(lane.rest, lane.rate) * (lane.won > 0)
            lane.totals[0] = lane.queue - lane.rest
            lane.totals[1] += lane.won > 0
            lane.totals[2] += lane.won
            if not ghost:
                log.gains[i, t, band] = lane.won


@inline
def _age(pilot: Pilot, course: Course, lanes: Array, t: int) -> None:
    for i in range(len(lanes)):
        lane = lanes[i]
        lane.urgency = 1
        if pilot.deadlines[i] and lane.queue:
            while lane.since - course.arrivals[i, lane.oldest] >= lane.queue:
                lane.since -= course.arrivals[i, lane.oldest]
                lane.oldest += 1
            lane.urgency = _FRESH ** (1 - (t - lane.oldest) / pilot.deadlines[i])


@kernel
def fly(pilot: Pilot, course: Course, ghosts: Ghosts, log: Log, lanes: Array, taken: Array) -> None:
    """`course` has a row for each link. `lanes` start at 0, and `taken` has an entry for each clique."""
    for t in range(course.rates.shape[1]):
        _age(pilot, course, lanes, t)
        for ghost in range(ghosts.number + 1):
            _serve(pilot, course, ghosts, log, lanes, taken, t, ghost)
            for i in range(len(lanes) if ghosts.number else 0):
                for kind in range(3):
                    if not ghost:
                        lanes[i].true[kind] = lanes[i].totals[kind]
                    # A sum of differences is exactly 0 where no ghost differs. Rounding would pass for a surprise.
                    log.shocks[kind, i, t] += (lanes[i].true[kind] - lanes[i].totals[kind]) / ghosts.number
        for i in range(len(lanes)):
            lane, arrived = lanes[i], course.arrivals[i, t]
            sent = int(lane.true[0] if ghosts.number else lane.totals[0]) * (not course.failures[i, t])
            following = min(min(lane.queue - sent, course.fresh[i, t]) + arrived, pilot.limits[i])
            log.queues[i, t], log.losses[i] = lane.queue, log.losses[i] + lane.queue - sent + arrived - following
            lane.queue, lane.since = following, lane.since + arrived
