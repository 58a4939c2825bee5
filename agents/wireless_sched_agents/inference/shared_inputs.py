"""The shared network's input features. Training and the compiled rule both compute them here.

They come from the current queues and channels and from the system's structure, and never from its distributions.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.engine import LINK, Array, Record, inline, kernel
from wireless_sched_env.observations import FIRST_FEATURE
from wireless_sched_env.scenarios.per_link import power_unit, spread

from .link_inputs import Batch, empty_batch
from .priced_inputs import quick_log

INPUTS = (
    "queue", "rate", "weight", "sent", "mean_queue", "fill", "emptied", "connected", "one",
    "age", "urgency", "expiring",
    "share", "rivals_shares", "lead", "few_rivals",
    "fresh", "stale", "fresh_rate", "stale_connected",
    "seen_arrival_rate", "seen_mean_rate", "good_channel", "work",
)  # fmt: skip
N_INPUTS, N_USUAL_INPUTS = len(INPUTS), INPUTS.index("fresh")
"""A network has the usual ones alone, unless the CSI is delayed or it is for a family."""

USUAL_DEBT = 200.0
"""In picks of the mean power. At this length of the virtual queue, a network scores as it was trained to."""
_DEBT_STEP = 0.01  # what each further pick in the virtual queue takes off a score

# The table has a row of these for each link, and then each link's rivals. `survey` fills in the last two.
_LOG_WEIGHT, _WEIGHT, _DEADLINE, _POWER, _MEAN_POWER, _FIRST_RIVAL, _END_OF_RIVALS, _CLAIM, _SHARE, _ROW = range(10)
_TINY = 1e-6
_OLDEST = 100.0  # All reports that are older count as this old.


def table_of(n_links: int, conflicts: Any, weights: Any, deadline: Any, powers: Floats | None) -> Floats:
    """Return a system's conflicts, weights, deadlines and transmit powers as one flat array.

    The compiled functions of this module take this array as `table`. `powers` is None if there is no power budget.
    """
    pairs = np.array(conflicts or (), np.int64).reshape(-1, 2)
    ends, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    degrees, rows = np.bincount(ends, minlength=n_links), np.zeros((n_links, _ROW))
    weights, deadline = (tuple(value) if isinstance(value, list) else value for value in (weights, deadline))
    relative = spread(weights, n_links, 1.0) / (spread(weights, n_links, 1.0).max() or 1)
    rows[:, _WEIGHT], rows[:, _LOG_WEIGHT] = relative, np.log(relative + _TINY)
    rows[:, _DEADLINE] = spread(deadline, n_links, 0)
    rows[:, _MEAN_POWER] = power_unit(powers)
    rows[:, _POWER] = 0 if powers is None else powers / power_unit(powers)
    rows[:, _END_OF_RIVALS] = rows.size + np.cumsum(degrees)
    rows[:, _FIRST_RIVAL] = rows[:, _END_OF_RIVALS] - degrees
    return np.append(rows, _ROW * others[np.argsort(ends, kind="stable")])


def table_for_family(n_links: int, *, graph: bool) -> Floats:
    """Return an array like that of `table_of` for a family of systems.

    If `graph` is True, it has room for any conflict graph, which `enter_system` copies in from each observation.
    """
    return np.append(table_of(n_links, None, None, None, None), np.zeros(n_links**2 + 1 if graph else 0))


@inline
def may_send(link: Record) -> bool:
    """Return whether the link may be able to send. Under delayed CSI it may be ON whatever its report says."""
    return (link.rate > 0) | (link.report_age > 0)


@inline
def debt_penalty(link: Record, table: Array) -> float:
    """Return the penalty on a link's score under a power budget.

    The penalty rises with the budget's virtual queue, so that any network keeps the budget.
    """
    row = link.index * _ROW
    return _DEBT_STEP * table[row + _POWER] * (link.debt / table[row + _MEAN_POWER] - USUAL_DEBT)


@inline
def survey(links: Array, n_links: int, real_links: int, table: Array) -> float:
    """Run two rounds of message passing on the conflict graph, and return the input that is common to all links.

    A link's claim is weight x Q x min(Q, S). Its share is its claim divided by the total claim of itself and the links
    that it conflicts with.
    """
    backlog = 0
    for link in links:
        backlog += link.queue
    if len(table) > n_links * _ROW:
        for index in range(n_links):
            table[index * _ROW + _CLAIM] = table[index * _ROW + _SHARE] = 0
        for link in links:
            row = link.index * _ROW
            table[row + _CLAIM] = table[row + _WEIGHT] * link.queue * min(link.queue, link.rate)
        for link in links:
            row = link.index * _ROW
            table[row + _SHARE] = table[row + _CLAIM] / (table[row + _CLAIM] + _rivals(row, table)[0] + _TINY)
    return quick_log(1 + backlog / real_links)


@inline
def describe(link: Record, mean_queue: float, table: Array, out: Array) -> None:
    row, queue, rate = link.index * _ROW, float(link.queue), float(link.rate)
    sent, deadline = min(queue, rate), table[row + _DEADLINE]
    out[0], out[1], out[2] = quick_log(1 + queue), quick_log(1 + rate), table[row + _LOG_WEIGHT]
    out[3], out[4] = quick_log(1 + sent), mean_queue
    out[5], out[6], out[7], out[8] = sent / max(rate, 1.0), sent / queue, min(rate, 1.0), 1
    for place in range(9, N_INPUTS):
        out[place] = 0
    if deadline:
        slack = max(deadline - link.head_of_line, 0.0)
        out[9], out[10], out[11] = 1 - slack / deadline, -quick_log(1 + slack), quick_log(1 + min(link.expiring, sent))
    if table[row + _END_OF_RIVALS] > table[row + _FIRST_RIVAL] and rate:
        _, shares, largest, count = _rivals(row, table)
        claim = table[row + _CLAIM] + _TINY
        out[12], out[13] = quick_log(table[row + _SHARE] + 1e-3), quick_log(1 + 2 * shares)
        out[14], out[15] = 2 * claim / (claim + largest) - 2, 2 / (1 + count) - 2
    if link.report_age:
        fresh, stale = 1 / link.report_age, quick_log(min(link.report_age, _OLDEST))
        out[16], out[17], out[18], out[19] = fresh, stale, fresh * out[1], stale * out[7]
    if link.seen_mean_rate:
        usual = link.seen_mean_rate
        out[20], out[21] = quick_log(link.seen_arrival_rate / usual + 0.01) / 2, quick_log(1 + usual)
        out[22], out[23] = 4 * rate / (rate + usual) - 2, quick_log(1 + queue / usual)


@inline
def _rivals(row: int, table: Array) -> tuple[float, float, float, int]:
    """Return the total claim, total share, largest claim and number of the conflicting links that can send."""
    claims, shares, largest, count = 0.0, 0.0, 0.0, 0
    for at in range(int(table[row + _FIRST_RIVAL]), int(table[row + _END_OF_RIVALS])):
        rival = int(table[at])
        claim = table[rival + _CLAIM]
        claims, shares = claims + claim, shares + table[rival + _SHARE]
        largest, count = max(largest, claim), count + (claim > 0)
    return claims, shares, largest, count


@inline
def gather(blocks: Array, row: int, features: Array, links: Array) -> int:
    """Copy an observation's non-empty queues to the start of the array `links`, and return how many there are."""
    size = 0
    for index in range(blocks.shape[2]):
        link = links[size]
        link.index, link.queue, link.rate = index, blocks[row, 0, index], blocks[row, 1, index]
        for place in range(len(features)):
            link.features[features[place]] = blocks[row, FIRST_FEATURE + place, index]
        size += link.queue > 0
    return size


@inline
def enter_system(blocks: Array, row: int, features: Array, table: Array) -> int:
    """Return the number of real links in the padded observation `blocks[row]`.

    If the observation includes a conflict graph, the graph is copied into `table`, the array of `table_for_family`.
    """
    n, present = blocks.shape[2], FIRST_FEATURE + len(features)
    if blocks.shape[1] == present:
        return n
    real, end = 0, n * _ROW
    for index in range(n):
        real += blocks[row, present, index] > 0
    for index in range(real if blocks.shape[1] > present + 1 else 0):
        table[index * _ROW + _FIRST_RIVAL] = end
        for rival in range(real):
            table[end] = rival * _ROW
            end += blocks[row, present + 1 + index, rival] > 0
        table[index * _ROW + _END_OF_RIVALS] = end
    return real


def in_blocks(obs: NDArray[Any], n_links: int) -> NDArray[np.float32]:
    return np.ascontiguousarray(obs, np.float32).reshape(len(obs), -1, n_links)


def encode(obs: NDArray[Any], features: Ints, table: Floats, n_links: int) -> Batch:
    """Return the network's inputs for a batch of flat observations, and each link's `debt_penalty` for a power budget.

    The observations hold Q, S and the features. Those of a family also hold a mask of the links, and any conflicts.
    """
    blocks = in_blocks(obs, n_links)
    batch = empty_batch(blocks, len(INPUTS), slice(0, 0))
    _encode(blocks, features, table, np.zeros(n_links, LINK), batch)
    return batch


@kernel
def _encode(blocks: Array, features: Array, table: Array, scratch: Array, batch: Batch) -> None:
    entry = 0
    for row in range(len(blocks)):
        links = scratch[: gather(blocks, row, features, scratch)]
        mean_queue = survey(links, len(scratch), enter_system(blocks, row, features, table), table)
        for link in links:
            describe(link, mean_queue, table, batch.inputs[entry])
            batch.rows[entry], batch.links[entry], batch.allowed[entry] = row, link.index, may_send(link)
            batch.shares[entry] = debt_penalty(link, table)
            entry += 1
