"""The inputs of the "priced" network, which knows the model. Training and inference both compute them here.

Most inputs are logarithms, so that a linear map of them ranks links by a product of powers, as the classical rules do.
No input identifies a link, so one network runs on any system.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wireless_sched_baselines.evaluation.pace import longest_trace, memory
from wireless_sched_baselines.rules.priced import PricedIndex, priced_index
from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import LINK, NO_GUARD, SLOT, Array, Record, inline, kernel, within_slack
from wireless_sched_env.observations import FIRST_FEATURE
from wireless_sched_env.scenarios.scenario import known_load

from .link_inputs import Batch, empty_batch

_NOW = (
    "index", "index_share", "queue", "rate", "sent", "fill", "emptied", "work", "work_share", "queue_share", "short",
    "left", "index_over_rivals", "index_over_best_rival", "rivals_shares", "weight_over_rivals", "few_rivals",
    "urgency", "expiring", "slack",
)  # fmt: skip
_FIXED = (
    "on_rate", "p_off", "p_on", "arrival_rate", "use", "priority", "dual_weight", "holding", "error_rate", "degree",
    "timed", "spread",
)  # fmt: skip
_SYSTEM = ("backlog", "choices", "workload", "load", "links", "bands", "senders", "memory", "channel_memory", "one")
DEADLINE_FEATURES = ("head_of_line", "expiring")
INPUTS = (*_NOW, *_FIXED, *_SYSTEM)
N_INPUTS = len(INPUTS)
SYSTEM = slice(len(_NOW) + len(_FIXED), N_INPUTS)
"""The inputs that are the same for all links."""

# The tables are a header, a row for each link, each link's neighbours, and the parameters of the priced index.
_INDEX_AT, _GRAPH, _CONSTANTS = range(3)
_N_NOW, _N_FIXED, _FIRST_SYSTEM, _N_CONSTANTS = len(_NOW), len(_FIXED), SYSTEM.start, len(_SYSTEM) - 3
ROW = np.dtype(
    [(name, "f8") for name in ("unit", "priority", "work", "deadline", "index", "weight", "share")]
    + [("first_rival", "u8"), ("end_of_rivals", "u8"), ("inputs", "f4", _N_FIXED)]
)
"""A link. `survey` notes its index, its score under max-weight and its share of the indices around it."""
FIRST_ROW, ROW_SIZE = _CONSTANTS + _N_CONSTANTS, ROW.itemsize // 8
_TINY = 1e-9


def tables(s: Scenario) -> Floats:
    """Return the scenario's constants from which the inputs are computed, as one flat array."""
    n, rates, success, load = s.n_links, s.arrival_rates, 1 - s.link_error_rates, known_load(s)
    p_on = s.channels.p_positive
    on_rates = np.maximum(s.channels.means / np.maximum(p_on, _TINY), 1)
    duals = 1 / (on_rates * success) if load is None else s.capacity_region.dual_weights
    duals = duals / max(duals.max(), _TINY) + 0.02
    priorities = s.link_weights * success
    ends, others = np.concatenate([s.sharing.pairs, s.sharing.pairs[:, ::-1]]).T
    degrees = np.bincount(ends, minlength=n)

    def relative(values: Floats) -> Floats:
        logs = np.log(np.maximum(values, 1e-3 * values.max() + _TINY))
        return logs - np.average(logs, weights=rates + _TINY)

    fixed = [
        relative(on_rates),
        2 * (1 - p_on) - 1,
        relative(p_on),
        relative(rates),
        4 * np.minimum(rates / (s.bands * s.channels.means * success + _TINY), 1) - 1,
        relative(priorities),
        relative(duals),
        relative(s.link_weights / duals),
        2 * s.link_error_rates,
        np.log1p(degrees) / 2,
        s.link_deadlines > 0,
        2 * np.sqrt(np.maximum(s.channels.second_moments / np.maximum(p_on, _TINY) / on_rates**2 - 1, 0)),
    ]
    rows, last = np.zeros(n, ROW), FIRST_ROW + n * ROW_SIZE + np.cumsum(degrees)
    rows["unit"], rows["priority"], rows["work"], rows["deadline"] = (
        1 / on_rates,
        priorities,
        duals * success,
        s.link_deadlines,
    )
    rows["first_rival"], rows["end_of_rivals"], rows["inputs"] = last - degrees, last, np.column_stack(fixed)
    slow = np.log(max(memory(s), min(longest_trace(s), 1_000))) / 3
    constants = [4 * min(0.8 if load is None else load, 1.2) - 3, np.log(n) - 2, np.log(s.bands), np.log(s.senders)]
    header = [last[-1], s.conflicts is not None, *constants, slow, not s.channels.iid, 1]
    rivals = others[np.argsort(ends, kind="stable")]
    return np.concatenate([header, rows.view(np.float64), rivals, PricedIndex().parameters(s, n)])


class Crowd(NamedTuple):
    """Aggregate statistics of the non-empty queues at one pick. The maxima are over the links that can send."""

    backlog: int
    log_mean_queue: float
    top_index: float
    work: float
    weight: float


@inline
def survey(links: Array, slot: Record, table: Array, rows: Array, out: Array) -> Crowd:
    """Write the system-wide network inputs to `out`, and return the `Crowd` of statistics of the non-empty queues.

    Each link's priority index and max-weight score are also stored in its record in `rows`. On a conflict graph, so is
    its index as a share of the total of itself and its neighbours. The neighbours' inputs are computed from these.
    """
    priced_index(links, slot, table[np.uint64(table[_INDEX_AT]) :])
    backlog, choices, workload, index, work, weight = 0, 0, 0.0, _TINY, _TINY, 0.0
    for link in links:
        row = rows[np.uint64(link.index)]
        row.index, row.weight = link.score, link.queue * link.rate * row.priority
        backlog, choices, workload = backlog + link.queue, choices + (link.rate > 0), workload + link.queue * row.work
        index, weight = max(index, link.score), max(weight, row.weight)
        work = max(work, min(link.queue, link.rate) * row.work)
    for link in links[: len(links) if table[_GRAPH] else 0]:
        row = rows[np.uint64(link.index)]
        row.share = row.index / (row.index + _rivals_of(row, table, rows)[0])
    out[_FIRST_SYSTEM] = quick_log(backlog / slot.n_links + 0.1)
    out[_FIRST_SYSTEM + 1] = quick_log(choices + 0.5) - 1
    out[_FIRST_SYSTEM + 2] = quick_log(workload + 1) - 2
    for place in range(_N_CONSTANTS):
        out[_FIRST_SYSTEM + 3 + place] = table[_CONSTANTS + place]
    return Crowd(backlog, quick_log(backlog / max(len(links), 1) + _TINY), index, work, weight)


@inline
def forget(links: Array, table: Array, rows: Array) -> None:
    """Clear the values that `survey` stored in `rows`, because other queues may be non-empty at the next pick."""
    for link in links[: len(links) if table[_GRAPH] else 0]:
        row = rows[np.uint64(link.index)]
        row.index = row.weight = row.share = 0


@inline
def is_allowed(link: Record, crowd: Crowd, rows: Array, slack: float) -> bool:
    return (link.rate > 0) & within_slack(rows[np.uint64(link.index)].weight, crowd.weight, slack)


@inline
def describe(link: Record, crowd: Crowd, table: Array, rows: Array, out: Array) -> None:
    """Write one link's inputs to `out`. Logarithms are clamped, because the critic also sees links that are OFF."""
    row, queue, sent = rows[np.uint64(link.index)], float(link.queue), float(min(link.queue, link.rate))
    index, rate, unit = row.index / crowd.top_index, max(link.rate, 0.1), row.unit
    work = sent * row.work / crowd.work
    out[0], out[1] = quick_log(index + (1e-7 if link.rate else 0.01)), 2 * index - 1
    out[2], out[3], out[4] = quick_log(queue), quick_log(rate * unit), quick_log(max(sent, 0.1) * unit)
    out[5], out[6] = 2 * sent / rate - 1, 2 * sent / queue - 1
    out[7], out[8] = quick_log(work + 0.01), 2 * work - 1
    out[9], out[10], out[11] = out[2] - crowd.log_mean_queue, 2 / queue - 1, min((queue - sent) * unit, 2.0) - 1
    for place in range(12, _N_NOW):
        out[place] = 0
    if table[_GRAPH] and link.rate:
        _, weights, shares, best, count = _rivals_of(row, table, rows)
        out[12], out[13], out[14] = (
            quick_log(row.share + 1e-4),
            2 * row.index / (row.index + best) - 2,
            quick_log(1 + 2 * shares),
        )
        out[15], out[16] = quick_log(row.weight / (row.weight + weights) + 1e-4), 2 / (1 + count) - 2
    if row.deadline:
        slack = max(row.deadline - link.head_of_line, 0.0)
        out[17], out[18], out[19] = -quick_log(1 + slack), min(link.expiring, sent, 3.0), 2 * slack / row.deadline - 1
    for place in range(_N_FIXED):
        out[_N_NOW + place] = row.inputs[place]


@inline
def _rivals_of(row: Record, table: Array, rows: Array) -> tuple[float, float, float, float, int]:
    """Return statistics of the conflicting links that can send.

    They are the sums of those links' priority indices, weights and traffic shares, their largest index, and their
    number.
    """
    indices, weights, shares, best, count = _TINY, _TINY, 0.0, _TINY, 0
    for at in range(row.first_rival, row.end_of_rivals):
        rival = rows[np.uint64(table[at])]
        indices, weights, shares = indices + rival.index, weights + rival.weight, shares + rival.share
        best, count = max(best, rival.index), count + (rival.index > 0)
    return indices, weights, shares, best, count


@inline
def quick_log(value: float) -> float:
    """Return the natural logarithm to within 0.006, from a float's bits.

    It is increasing, and equal on all machines.
    """
    bits = np.float32(value).view(np.int32)
    fraction = (bits & 0x7FFFFF) * 2.0**-23
    return (bits * 2.0**-23 - 127 + 0.3466 * fraction * (1 - fraction)) * 0.6931471805599453


def encode(obs: Array, table: Floats, n_links: int, guard_slack: float | None) -> Batch:
    """Return the inputs for a batch of observations whose blocks are Q, S and, with deadlines, DEADLINE_FEATURES."""
    blocks = np.ascontiguousarray(obs, np.float32).reshape(len(obs), -1, n_links)
    batch, slot = empty_batch(blocks, N_INPUTS, SYSTEM), np.zeros(1, SLOT)
    slot["n_links"], slot["guard_slack"] = n_links, NO_GUARD if guard_slack is None else guard_slack
    rows = table[FIRST_ROW : FIRST_ROW + n_links * ROW_SIZE].view(ROW)
    _encode(blocks, slot, table, rows, np.zeros(n_links, LINK), np.zeros(N_INPUTS, np.float32), batch)
    return batch


@kernel
def _encode(blocks: Array, slot: Array, table: Array, rows: Array, scratch: Array, inputs: Array, batch: Batch) -> None:
    entry = 0
    for row in range(len(blocks)):
        size = 0
        for index in range(blocks.shape[2]):
            link = scratch[size]
            link.index, link.queue, link.rate = index, blocks[row, 0, index], blocks[row, 1, index]
            if blocks.shape[1] > FIRST_FEATURE:
                link.head_of_line = blocks[row, FIRST_FEATURE, index]
                link.expiring = blocks[row, FIRST_FEATURE + 1, index]
            size += link.queue > 0
        crowd = survey(scratch[:size], slot[0], table, rows, inputs)
        for column in range(batch.systems.shape[1]):
            batch.systems[row, column] = inputs[_FIRST_SYSTEM + column]
        for link in scratch[:size]:
            describe(link, crowd, table, rows, inputs)
            for column in range(N_INPUTS):
                batch.inputs[entry, column] = inputs[column]
            batch.rows[entry], batch.links[entry] = row, link.index
            batch.shares[entry] = link.queue / (crowd.backlog + 10)
            batch.allowed[entry] = is_allowed(link, crowd, rows, slot[0].guard_slack)
            entry += 1
        forget(scratch[:size], table, rows)
