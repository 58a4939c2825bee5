"""The data that kernels work on. A `Model` never changes, and a `State` holds any number of runs of it.

Indices are unsigned where it is easy, which spares the test that Numba makes for a negative one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .streams import N_STREAMS

Array = Any
Record = Any
Index = Any


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


COIN = -1
"""In place of a law's index: one packet or none."""
TABLE, SHARED_TABLE, CHAIN, REPLAY = range(4)

LAW = _record(kind="i8", start="i8", size="i8")
"""A TABLE is `size` atoms from `start`, and a SHARED_TABLE is one that all links read with the same draw.
A REPLAY is `size` replayed values. A CHAIN has `size` states, whose tables follow from the law `start`:
each state's emissions, then each state's next state, then the first state."""

ATOM = _record(edge="i8", value="i8")
"""A draw gives the value of the first atom whose edge is above it."""

BIN = _record(edge="f8", own="u4", alias="u4")
"""One bin of Walker's alias table, which sends a point to a light link."""

FEATURES = ("head_of_line", "throughput", "arrival_rate", "mean_rate", "p_off")
HEAD_OF_LINE, THROUGHPUT, ARRIVAL_RATE, MEAN_RATE, P_OFF = range(5)
THROUGHPUT_WINDOW = 100
NO_GUARD = -1.0


class Side(NamedTuple):
    """The arrival processes, or the channels, of all links."""

    law: Array  # int32 for each link: an index into `Model.laws`, or COIN
    coin: Array  # int64 for each link: a COIN's probability
    moving: Array  # the links with a CHAIN or a REPLAY
    only_coins: bool


class Model(NamedTuple):
    """A scenario as tables.

    A light link, one that rarely gets a packet, has no draw of its own in each slot. Instead a Poisson number
    of points falls on the light links, each link's share being its hazard -log Pr[A = 0], and a link that is
    hit gets a batch. That is the same law, at one draw for each arrival. Its `arrivals` law is the batch's.
    """

    n_links: int
    arrivals: Side
    channels: Side
    laws: Array
    atoms: Array
    replayed: Array
    heavy: Array  # the links that draw their arrivals in every slot
    bins: Array
    points_law: int
    most_points: int
    poisson: Array  # bool for each link: every point is a packet, however many hit
    buffers: Array  # empty if there are none
    statistics: Array  # float32, a row for each of ARRIVAL_RATE, MEAN_RATE and P_OFF


RUN = _record(
    root="u8",
    keys=("u8", N_STREAMS),
    episode="i8",
    slot="i8",
    backlog="i8",
    n_waiting="i8",
    last_link="i8",
    arrived="i8",
    dropped="i8",
    overridden="i8",
)
"""One run. The last three fields are totals since it began."""

LEDGER = _record(head="u4", tail="u4", place="u8", served="i8", delay_sum="i8", stamps="i8", last_hit="i8",
                 throughput="f8", throughput_slot="i8")  # fmt: skip
"""One link of one run: the ends of its list of batches, its place among the waiting links, and its totals.
`stamps` sums the arrival slots of the packets that wait, and `last_hit` is the last slot with a point."""

BATCH = _record(slot="i8", count="i4", next="u4")
"""Packets that arrived together and still wait."""

POOL = _record(free="u4", unused="i8", in_use="i8")
"""The first of the released batches, if there are any, and the first that was never used."""


class State(NamedTuple):
    """Arrays with one row for each run. Single packets are followed only if `tracked`."""

    tracked: bool
    averaged: bool  # whether the throughput feature is kept up
    runs: Array
    queues: Array
    rates: Array  # the channels as last observed
    arrival_phases: Array  # a CHAIN's state or a REPLAY's position
    channel_phases: Array
    ledgers: Array
    waiting: Array  # the non-empty links, in no order
    batches: Array
    pool: Array
    delays: Array  # a histogram over all runs


EXACT_DELAY_BITS = 12
N_DELAY_BINS = (54 - EXACT_DELAY_BITS) << (EXACT_DELAY_BITS - 1)
"""Delays below 2**12 have a bin each. Longer ones keep their 12 leading bits."""


class View(NamedTuple):
    """What an env shows and pays. `separate` and `together` are those of a drift reward's Lyapunov function."""

    features: Array
    guard_slack: float
    reward: int
    separate: float
    together: float


REWARDS = ("backlog", "backlog-after-service", "log-backlog", "throughput", "drift")
R_BACKLOG, R_AFTER_SERVICE, R_LOG, R_THROUGHPUT, R_DRIFT = range(5)

BACKLOG, SERVED, DROPPED, OVERRIDDEN = range(4)
"""The rows of a step's `counts`."""

LINK = _record(index="i8", queue="i8", rate="i8", score="f8", **dict.fromkeys(FEATURES, "f8"))
"""What a scheduling rule sees of a link, and where it writes the link's score."""

SLOT = _record(n_links="i8", backlog="i8", last_link="i8", uniform="f8", guard_slack="f8")
"""What a scheduling rule sees of the whole system. `uniform` is a fresh draw from [0, 1)."""
