"""The link network's input features. Training and the compiled rule both compute them here.

No input depends on a link's index or on the number of links, so one network runs on systems of any size.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wireless_sched_env.engine import LINK, NO_GUARD, Array, Record, inline, kernel, within_slack
from wireless_sched_env.observations import Blocks

FEATURES = ("arrival_rate", "mean_rate", "p_off")
_BLOCKS = Blocks(1, features=FEATURES).names
_ARRIVAL_RATE, _MEAN_RATE, _P_OFF = map(_BLOCKS.index, FEATURES)
N_INPUTS = 20
N_TRAFFIC = 3
"""How many numbers `sum_up_traffic` gives."""
MODIFIED_MAX_WEIGHT = np.eye(1, N_INPUTS) * 2
"""The weights on the inputs that rank links by Q x min(Q, S). All training starts from them."""
SYSTEM = slice(15, N_INPUTS)
"""The inputs that are the same for all links."""

_RARE = 1e-3


class Crowd(NamedTuple):
    """Aggregate statistics of the non-empty queues in one slot."""

    size: int
    backlog: int
    most_sent: int
    heaviest: int


class Batch(NamedTuple):
    """The non-empty queues of many observations, with one entry for each queue."""

    inputs: Array
    rows: Array
    links: Array
    shares: Array  # the queue's weight when the critic pools
    allowed: Array
    systems: Array  # the SYSTEM inputs, with one entry for each observation


def empty_batch(blocks: Array, n_inputs: int, system: slice) -> Batch:
    size = np.count_nonzero(blocks[:, 0] >= 1)
    return Batch(
        inputs=np.empty((size, n_inputs), np.float32),
        rows=np.empty(size, np.int64),
        links=np.empty(size, np.int64),
        shares=np.empty(size, np.float32),
        allowed=np.empty(size, np.bool_),
        systems=np.empty((len(blocks), system.stop - system.start), np.float32),
    )


@inline
def crowd_of(links: Array) -> Crowd:
    backlog, most_sent, heaviest = 0, 1, 0
    for link in links:
        backlog += link.queue
        most_sent = max(most_sent, min(link.queue, link.rate))
        heaviest = max(heaviest, link.queue * link.rate)
    return Crowd(len(links), backlog, most_sent, heaviest)


@inline
def is_allowed(link: Record, crowd: Crowd, slack: float) -> bool:
    return (link.rate > 0) & within_slack(link.queue * link.rate, crowd.heaviest, slack)


@inline
def describe_link(link: Record, crowd: Crowd, traffic: Array, out: Array) -> None:
    sent = min(link.queue, link.rate)
    out[0] = math.log(1.0 + link.queue * sent)
    out[1] = math.log(link.queue)
    out[2] = math.log(1.0 + link.rate) - 1
    out[3] = math.log(1.0 + sent) - 1
    out[4] = 2 * sent / max(link.rate, 1) - 1
    out[5] = 2 * sent / link.queue - 1
    out[6] = 2 * sent / crowd.most_sent - 1
    out[7] = 2 * link.queue / crowd.backlog - 1
    out[8] = math.log(link.mean_rate + _RARE)
    out[9] = 4 * link.p_off - 2
    out[10] = math.log(1 - link.p_off + _RARE) + 1
    out[11] = 4 * min(link.arrival_rate / (link.mean_rate + _RARE), 1.0) - 1
    out[12] = 4 * link.arrival_rate / (traffic[0] + _RARE) - 1
    out[13] = math.log(link.arrival_rate + _RARE) / 2 + 1
    out[14] = 2 / link.queue - 1


@inline
def describe_system(crowd: Crowd, traffic: Array, out: Array) -> None:
    out[0] = math.log(1.0 + crowd.backlog) - 2
    out[1] = 2 / max(crowd.size, 1) - 1
    out[2] = math.log(1 + traffic[0]) - 1
    out[3] = 4 * min(traffic[1], 2.0) - 3
    out[4] = 4 * traffic[2] - 1


@kernel
def sum_up_traffic(rates: Array, mean_rates: Array, p_off: Array, out: Array) -> None:
    """Write three traffic statistics to `out`.

    They are the total arrival rate, the share of slots that it needs at the mean ON rates, and its concentration (the
    sum of the links' squared shares).
    """
    total = busy = squares = 0.0
    for link in range(len(rates)):
        total += rates[link]
        busy += rates[link] * (1 - p_off[link]) / max(mean_rates[link], 1e-30)
        squares += rates[link] ** 2
    out[0], out[1], out[2] = total, busy, squares / max(total**2, 1e-30)


def encode(obs: Array, guard_slack: float | None) -> Batch:
    """Return the network's inputs for a batch of observations whose blocks are Q, S and FEATURES."""
    blocks = np.ascontiguousarray(obs, np.float32).reshape(len(obs), len(_BLOCKS), -1)
    batch = empty_batch(blocks, N_INPUTS, SYSTEM)
    slack = NO_GUARD if guard_slack is None else float(guard_slack)
    _encode(blocks, slack, np.empty(blocks.shape[2], LINK), np.empty(N_TRAFFIC), batch)
    return batch


@kernel
def _encode(blocks: Array, slack: float, scratch: Array, traffic: Array, batch: Batch) -> None:
    entry = 0
    for row in range(len(blocks)):
        links = scratch[: _gather(blocks[row], scratch)]
        crowd = crowd_of(links)
        sum_up_traffic(blocks[row, _ARRIVAL_RATE], blocks[row, _MEAN_RATE], blocks[row, _P_OFF], traffic)
        describe_system(crowd, traffic, batch.systems[row])
        for link in links:
            describe_link(link, crowd, traffic, batch.inputs[entry])
            for column in range(batch.systems.shape[1]):
                batch.inputs[entry, N_INPUTS - batch.systems.shape[1] + column] = batch.systems[row, column]
            batch.rows[entry], batch.links[entry] = row, link.index
            batch.shares[entry] = link.queue / (crowd.backlog + 10)
            batch.allowed[entry] = is_allowed(link, crowd, slack)
            entry += 1


@inline
def _gather(blocks: Array, scratch: Array) -> int:
    """Copy the non-empty queues to the start of `scratch`, and return their number."""
    size = 0
    for index in range(blocks.shape[1]):
        if blocks[0, index] >= 1:
            link = scratch[size]
            link.index, link.queue, link.rate = index, blocks[0, index], blocks[1, index]
            link.arrival_rate, link.mean_rate = blocks[_ARRIVAL_RATE, index], blocks[_MEAN_RATE, index]
            link.p_off = blocks[_P_OFF, index]
            size += 1
    return size
