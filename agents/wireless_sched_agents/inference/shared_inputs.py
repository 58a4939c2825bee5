"""What the shared network sees of a link. Training and the compiled rule both read it from here.

It sees the queues and the channels as they are now, and the system's structure. No input depends on a law.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import LINK, Array, Record, inline, kernel
from wireless_sched_env.scenarios.per_link import spread

from .link_inputs import Batch, empty_batch
from .priced_inputs import DEADLINE_FEATURES, quick_log

INPUTS = (
    "queue", "rate", "weight", "sent", "mean_queue", "fill", "emptied", "connected", "one",
    "age", "urgency", "expiring",
    "share", "rivals_shares", "lead", "few_rivals",
)  # fmt: skip
N_INPUTS = len(INPUTS)

# The table has a row of these for each link, and then each link's rivals. `survey` fills in the last two.
_LOG_WEIGHT, _WEIGHT, _DEADLINE, _FIRST_RIVAL, _END_OF_RIVALS, _CLAIM, _SHARE, _ROW = range(8)
_TINY = 1e-6


class Structure(Protocol):
    """What a `Scenario` and a benchmark's `Task` both tell."""

    @property
    def n_links(self) -> int: ...
    @property
    def senders(self) -> int: ...
    @property
    def bands(self) -> int: ...
    @property
    def conflicts(self) -> Any: ...
    @property
    def weights(self) -> float | tuple[float, ...] | None: ...
    @property
    def deadline(self) -> int | tuple[int | None, ...] | None: ...


def features_read(system: Structure | None) -> tuple[str, ...]:
    return () if system is None or system.deadline is None else DEADLINE_FEATURES


def table_of(n_links: int, conflicts: Any, weights: Any, deadline: Any) -> Floats:
    pairs = np.array(conflicts or (), np.int64).reshape(-1, 2)
    ends, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    degrees, rows = np.bincount(ends, minlength=n_links), np.zeros((n_links, _ROW))
    weights, deadline = (tuple(value) if isinstance(value, list) else value for value in (weights, deadline))
    relative = spread(weights, n_links, 1.0) / (spread(weights, n_links, 1.0).max() or 1)
    rows[:, _WEIGHT], rows[:, _LOG_WEIGHT] = relative, np.log(relative + _TINY)
    rows[:, _DEADLINE] = spread(deadline, n_links, 0)
    rows[:, _END_OF_RIVALS] = rows.size + np.cumsum(degrees)
    rows[:, _FIRST_RIVAL] = rows[:, _END_OF_RIVALS] - degrees
    return np.append(rows, _ROW * others[np.argsort(ends, kind="stable")])


@inline
def survey(links: Array, n_links: int, table: Array) -> float:
    """Pass two rounds of messages on the graph, and return the input that all links share.

    A link's claim is weight x Q x min(Q, S), and its share is that over the claims of itself and its rivals.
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
    return quick_log(1 + backlog / n_links)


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


@inline
def _rivals(row: int, table: Array) -> tuple[float, float, float, int]:
    """Of the rivals that can send: the sums of their claims and shares, the largest claim, and their number."""
    claims, shares, largest, count = 0.0, 0.0, 0.0, 0
    for at in range(int(table[row + _FIRST_RIVAL]), int(table[row + _END_OF_RIVALS])):
        rival = int(table[at])
        claim = table[rival + _CLAIM]
        claims, shares = claims + claim, shares + table[rival + _SHARE]
        largest, count = max(largest, claim), count + (claim > 0)
    return claims, shares, largest, count


@inline
def gather(blocks: Array, row: int, links: Array) -> int:
    """Put an observation's non-empty queues first in `links`, and count them."""
    size, last = 0, blocks.shape[1] - 1
    for index in range(blocks.shape[2]):
        link = links[size]
        link.index, link.queue, link.rate = index, blocks[row, 0, index], blocks[row, 1, index]
        link.head_of_line, link.expiring = blocks[row, last - 1, index], blocks[row, last, index]  # with deadlines
        size += link.queue > 0
    return size


def in_blocks(obs: NDArray[Any], n_links: int) -> NDArray[np.float32]:
    return np.ascontiguousarray(obs, np.float32).reshape(len(obs), -1, n_links)


def encode(obs: NDArray[Any], table: Floats, n_links: int) -> Batch:
    """The inputs for a batch of observations whose blocks are Q, S and, with deadlines, DEADLINE_FEATURES."""
    blocks = in_blocks(obs, n_links)
    batch = empty_batch(blocks, N_INPUTS, slice(0, 0))
    _encode(blocks, table, np.zeros(n_links, LINK), batch.inputs, batch.rows, batch.links, batch.allowed)
    return batch


@kernel
def _encode(
    blocks: Array, table: Array, scratch: Array, inputs: Array, rows: Array, indices: Array, allowed: Array
) -> None:
    entry = 0
    for row in range(len(blocks)):
        links = scratch[: gather(blocks, row, scratch)]
        mean_queue = survey(links, len(scratch), table)
        for link in links:
            describe(link, mean_queue, table, inputs[entry])
            rows[entry], indices[entry], allowed[entry] = row, link.index, link.rate > 0
            entry += 1
