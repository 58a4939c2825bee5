"""The data structures of the compiled simulator. A `Model` never changes, and a `State` holds any number of runs of it.

Indices are unsigned where possible, which avoids Numba's test for a negative index.

Features beyond Neely's basic model are in fields such as `Model.terms` and `State.picks`, which are otherwise None. A
function that gets None is compiled without the branches that use it, so the basic model pays nothing for them.
"""

from __future__ import annotations

from dataclasses import field
from typing import Any

import numpy as np

from .bundles import PYTHON_ONLY, Bundle
from .streams import N_STREAMS

Array = Any
Record = Any
Index = Any


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


COIN = -1
"""A code in place of a distribution's index, for a Bernoulli draw of one packet or none."""
TABLE, SHARED_TABLE, CHAIN, REPLAY, CLOCKED = range(5)

LAW = _record(kind="i8", start="i8", size="i8")
"""A TABLE is `size` atoms from `start`, and a SHARED_TABLE is one that all links read with the same draw. A REPLAY is
`size` replayed values, and a CLOCKED one starts where `Model.clocks` says. A CHAIN has `size` states, whose tables
follow from the distribution `start`: each state's emissions, then each state's next state, then the first state. A
fading gain is a CHAIN with emissions only, whose state is set by `Side.fading`.
"""

CLOCK = _record(is_channel="i8", link="i8", clock="i8")
"""A CLOCKED replay. Those with one `clock` start at the same offset."""

FADER = _record(link="i8", spacing="u8", predictor="u8", interpolator="u8", floors="u8")
"""A link with Clarke fading: the slots between its knots, and its first row in each table of `Fading`."""

BIN = _record(edge="f8", own="u4", alias="u4")
"""One bin of Walker's alias table, which assigns an arrival to one of the links with little traffic."""

STATIC_FEATURES = ("arrival_rate", "mean_rate", "p_off", "weight", "error_rate", "deadline")
FEATURES = (
    "head_of_line", "throughput", "expiring", "start_queue", "picks_left", "seen_arrival_rate", "seen_mean_rate",
    "report_age", "expected_rate", "debt", "phase", *STATIC_FEATURES,
)  # fmt: skip
HEAD_OF_LINE, THROUGHPUT, EXPIRING, START_QUEUE, PICKS_LEFT, SEEN_ARRIVAL_RATE, SEEN_MEAN_RATE = range(7)
REPORT_AGE, EXPECTED_RATE, DEBT, PHASE, FIRST_STATIC = range(7, 12)
PHASE_FEATURES = ("phase", "arrival_rate", "mean_rate", "p_off")
"""The features that change when a new phase begins, and at no other time."""
RUNNING_MEANS = ("seen_arrival_rate", "seen_mean_rate")
REPORT_FEATURES = ("report_age", "expected_rate")
"""The features that describe the channel report of the band that is being assigned."""
THROUGHPUT_WINDOW = 100.0
NO_GUARD = -1.0


class Fading(Bundle):
    """The links whose arrivals or channels have Clarke fading, and the filters of `processes.clarke`."""

    links: Array
    predictors: Array
    interpolators: Array
    floors: Array  # the least power of each level, padded with infinity


class Side(Bundle):
    """The arrival processes, or the channels, of all links."""

    law: Array  # int32 for each link: an index into `Model.laws`, or COIN
    coin: Array  # int64 for each link: a COIN's probability
    starts: Array  # int32 for each link: the first atom of its TABLE, which spares a look at `laws`, or else -1
    moving: Array  # the links with a chain or a replay
    only_coins: bool
    fading: Any  # a Fading, or None


class Terms(Bundle):
    """How the links share a slot, and their weights, deadlines and error rates.

    The arrays have an entry for each link.
    """

    picks: int  # in a slot: the senders, the bands, or on a graph at most N
    graph: bool
    starts: Array  # where a link's conflicts begin in `neighbours`, and one more entry
    neighbours: Array
    weights: Array
    deadlines: Array  # 0 for none
    timed: Array  # the links that have one
    errors: Array  # the chance of a failure
    priorities: Array  # weight x (1 - error rate) x `priority_scale`
    priority_scale: float


FORECAST = _record(first_value="i8", n_values="i8", first_mean="i8", oldest="i8", first_mode="i8", n_modes="i8")
"""A link's tables of `processes.forecasts`: its part of `Reporting.values`, and for each value a row of `means` and
`n_modes` rows of `modes`."""


class Reporting(Bundle):
    """The delay of the channel reports, and the tables that forecast a channel from its report."""

    delay: int  # 0 for never
    forecasts: Array  # for each link
    values: Array
    means: Array
    modes: Array


class Budget(Bundle):
    limit: float
    powers: Array  # for each link
    largest_debt: float  # that the feature `debt` shows


class Phase(Bundle):
    """A model's position in a cycle of phases, and the Markov chains and traces that restart when its phase begins."""

    index: int
    following: int  # the index of the next phase
    slots: int
    new_arrivals: Array  # links
    new_channels: Array
    new_clocks: Array  # of CLOCK


class Cycle(Bundle):
    """Where each run is in a cycle of phases."""

    models: Array  # the address of each phase's Model
    ends: Array  # for each run, the slot at which its next phase begins


class Model(Bundle):
    """A scenario as arrays for the compiled simulator.

    Links that rarely get a packet are called light links, and their arrivals are sampled together. In each slot a
    Poisson number of points is drawn, and each point is assigned to a light link with a probability proportional to
    -log Pr[A = 0], where A is the link's arrivals. A link that gets a point receives a batch of packets from its
    `arrivals` distribution. The distribution is unchanged, but it takes a draw for each arrival and not for each link.

    A scenario with phases has a model for each phase, all of one Numba type. The first holds the data that they share.
    """

    n_links: int
    bands: int
    copies: int  # of each channel: one for each band, unless the bands are flat
    arrivals: Side
    channels: Side
    laws: Array
    edges: Array  # of each atom. A draw gives the value of its table's first atom whose edge is above it.
    values: Array
    replayed: Array
    heavy: Array  # the links that draw their arrivals in every slot
    bins: Array
    points_law: int
    most_points: int
    poisson: Array  # bool for each link: every point is a packet, however many hit
    buffers: Array  # empty if there are none
    statistics: Array  # float32, a row for each of STATIC_FEATURES
    terms: Any
    clocks: Any  # an array of CLOCK, or None
    reporting: Any  # a Reporting, or None
    budget: Any  # a Budget, or None
    may_idle: bool  # as in `Scenario`
    phase: Any = None  # a Phase, or None
    later: tuple[Model, ...] = field(default=(), metadata=PYTHON_ONLY)  # in the first phase's model, all the others

    @property
    def phases(self) -> tuple[Model, ...]:
        """The model of each phase, or this one alone."""
        return self, *self.later


RUN = _record(
    root="u8",
    keys=("u8", N_STREAMS),
    episode="i8",
    slot="i8",
    backlog="i8",
    n_waiting="i8",
    last_link="i8",
    unseen="i8",
    first_bin="i8",
    arrived="i8",
    dropped="i8",
    overridden="i8",
)
"""One run. `unseen` says that `State.rates` is out of date, and `first_bin` is where the run's histogram begins in
`State.delays`. The last three fields are totals since the run began."""

LEDGER = _record(head="u4", tail="u4", place="u8", served="i8", delay_sum="i8", stamps="i8", last_hit="i8",
                 throughput="f8", throughput_slot="i8", dropped="i8", expired="i8")  # fmt: skip
"""One link of one run: the ends of its list of batches, its place among the waiting links, and its totals.
`stamps` sums the arrival slots of the packets that wait, and `last_hit` is the last slot with a point."""

BATCH = _record(slot="i8", count="i4", next="u4")
"""Packets that arrived together and still wait."""

POOL = _record(free="u4", unused="i8", in_use="i8")
"""The free list of batches: the first one that was released, if any, and the first that was never used."""


TURN = _record(pick="i8", last_picks="i8", overridden="i8", expired="i8", failed="i8", lost_cost="f8",
               power="f8", spent="f8", debt="f8")  # fmt: skip
"""One run's present slot: its picks, those of the slot before, and its failures and losses.

Under a budget, `power` is the last slot's spending, `spent` that of the whole run, and `debt` the virtual queue.
"""

REPORT = _record(rate="i8", slot="i8")
"""The newest known value of a channel, and the slot in which it held. Before any report they are 0 and -1."""

SUMS = _record(arrived="f8", rates="f8", n_rates="f8")
"""What a scheduler has seen of one link, for the features that are running means."""


class Picks(Bundle):
    """The picks of the present slot, with a row for each run. Nothing is sent before the slot's last pick."""

    turns: Array
    granted: Array  # for each link, what this slot's picks will send, or under delayed CSI what they seem to
    closed: Array  # for each link, the slot until which it may not be picked
    picked: Array  # the link of each pick, or -1 for a useless one


class State(Bundle):
    """The state of any number of runs, as arrays with a row for each. Single packets are followed only if `tracked`.

    In a family's env each run has a model of its own, and rows are as wide as its largest system. With phases,
    each run has the model of its present phase.
    """

    tracked: bool | None
    window: float  # of the throughput feature, or 0 if that is not kept up
    seen_window: float  # of the running means, in slots, or infinity
    most_batches: int  # that a slot can bring to one run
    runs: Array
    queues: Array
    rates: Array  # the channels as last observed, a row for each band of each run
    arrival_phases: Array  # a CHAIN's state or a REPLAY's position
    channel_phases: Array  # a row for each copy of each run's channels, as in `channel_gains` and `reports`
    arrival_gains: Any  # the latest knots of each fading link, real and imaginary, or None
    channel_gains: Any
    ledgers: Array
    fresh: Array  # room for one slot's arrivals: a row of links, and one of their packets
    waiting: Array  # the non-empty links, in no order
    batches: Array
    pool: Array
    delays: Array  # a histogram over all runs
    picks: Any
    reports: Any  # an array of REPORT, or None
    recent: Any  # beside the reports: the true channels of this slot and of those not yet reported, in a ring
    sums: Any  # an array of SUMS, or None
    models: Any  # the address of each run's own Model, or None
    cycle: Any  # a Cycle, or None


EXACT_DELAY_BITS = 12
N_DELAY_BINS = (54 - EXACT_DELAY_BITS) << (EXACT_DELAY_BITS - 1)
"""The size of the histogram of delays.

Delays below 2**12 have a bin each, and longer ones keep their 12 leading bits.
"""


LINK = _record(index="i8", queue="i8", rate="i8", score="f8", priority="f8", max_weight_score="f8", rank="i8",
               tie_breaker="i8", eligible="i8", features=("f8", len(FEATURES)))  # fmt: skip
"""What a scheduling rule sees of a link, and where it writes the link's score.

`max_weight_score` is Q x S x `priority`, and is filled in only for the guard. `rank` and `tie_breaker` are for sorting.
A link may be picked if its rate is above 0, or under delayed CSI if it is `eligible`.
Each feature is also a field under its own name.
"""
_FIELDS: Any = dict(LINK.fields or {})
_FIELDS |= {name: ("f8", _FIELDS["features"][1] + 8 * place) for place, name in enumerate(FEATURES)}
LINK = np.dtype(_FIELDS, align=True)

SLOT = _record(n_links="i8", backlog="i8", last_link="i8", uniform="f8", guard_slack="f8")
"""What a scheduling rule sees of the whole system. `uniform` is a fresh draw from [0, 1) for each slot and band."""

TIE_RULES = ("random", "first", "last")
RANDOM, FIRST, LAST = range(3)


class Scheduler(Bundle):
    """How links are chosen by their scores, and the scratch space for it."""

    parameters: Array
    features: Array  # those that the rule reads
    queue_blind: bool  # the rule sees every link, and may pick an empty queue
    separable: bool  # a pick changes no other link's rank, so a slot needs one round of scores
    exact: bool  # the schedule with the largest sum of the scores at the slot's start, and not pick by pick
    late: bool | None  # None unless reports are late
    scores_off_links: bool  # or else those that are reported OFF come last, the longest queue first
    idles: bool | None  # a score below 0 does not send. None unless the system may idle.
    no_pick: int  # the action when there is no link to pick
    rereads: bool  # a pick changes the features of other links
    ties: int
    guard_slack: float  # on the scale of the priorities
    links: Array
    slot: Array
    tree: Array
    diagram: Any  # a Diagram, or None
    phase_starts: Array  # as in `Rule`


class Diagram(Bundle):
    """The decision diagram of `capacity.independent_sets`, which may be empty, and scratch space for evaluating it."""

    nodes: Array
    best: Array  # for each node
    weights: Array  # for each link
    pending: Array


class View(Bundle):
    """The arrays that an env shares with the compiled step: actions, masks, rewards and counts.

    `separate` and `together` are the coefficients of the Lyapunov function in a drift reward. In an env with no
    features, guard or tracked packets, `features`, `guarded` and `State.tracked` are None, and much of `step` is not
    compiled. Either all three are None or none of them is, so that `step` has two variants to compile and not eight.
    """

    features: Any  # an array, or None
    guarded: bool | None
    guard_slack: float
    n_actions: int
    reward: int
    separate: float
    together: float
    links: Array  # the guard's scratch space
    # These have a row for each run, and `counts` a column.
    actions: Array
    scores: Any  # an array that stands in place of the actions, or None
    how: Any  # the Scheduler for the scores, or None
    idle: Array
    masks: Array
    rewards: Array
    counts: Array


REWARDS = ("cost", "cost-after-service", "backlog", "backlog-after-service", "log-backlog", "throughput", "drift")
R_COST, R_COST_AFTER_SERVICE, R_BACKLOG, R_AFTER_SERVICE, R_LOG, R_THROUGHPUT, R_DRIFT = range(7)

COUNTS = ("backlog", "served", "dropped", "overridden", "slot_ended", "expired", "failed")
BACKLOG, SERVED, DROPPED, OVERRIDDEN, SLOT_ENDED, EXPIRED, FAILED = range(7)
"""The rows of a step's `counts`. The paper's model has the first four."""

DONE, NEEDS_ROOM, BAD_ACTION, BAD_SCORE = range(4)
"""The status codes that kernels return."""
