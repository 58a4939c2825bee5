"""The compiled dynamic program for one link on a known sample path, and the subgradient step on the prices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine import Array, inline, kernel

_MOMENTUM, _MOST_EXCESS = 0.8, 3.0
_MEMORY, _SPREAD = 1 - 1 / 8, 6.0


class Terms(NamedTuple):
    """The costs in a link's dynamic program, and its scratch space. Each array has an entry for each queue length."""

    holding: float  # for a packet and slot
    expiry: float
    overflow: float
    table: Array  # a fixed penalty, in a row for each outcome
    values: Array
    after: Array
    spare: Array


class Inputs(NamedTuple):
    """One link's sample path.

    `rates` is indexed by slot and band. `fresh[t]` is the number of recent arrivals that are not yet due in slot t,
    which is the most packets that can stay in the queue after that slot without expiring.
    """

    arrivals: Array
    rates: Array
    failures: Array
    fresh: Array


@inline
def _penalty(basis: Array, row: np.uint64, c: tuple[float, float, float, float], q: np.uint64) -> float:
    return c[0] * basis[row, 0, q] + c[1] * basis[row, 1, q] + c[2] * basis[row, 2, q] + c[3] * basis[row, 3, q]


@inline
def _factors(row: Array, t: int, holding: float) -> tuple[float, float, float, float]:
    return row[t, 0] + holding, row[t, 1] + 0.0, row[t, 2] + 0.0, row[t, 3] + 0.0


@inline
def _before_arrivals(terms: Terms, values: Array, after: Array, arrived: int, fresh: int) -> None:
    """Compute the values after this slot's service from those at the start of the next slot."""
    cap = len(values) - 1
    plain = min(fresh, cap - arrived) + 1
    for y in range(np.uint64(max(plain, 0))):
        after[y] = values[y + np.uint64(arrived)]
    full = values[min(fresh + arrived, cap)]
    for left in range(max(plain, 0), cap + 1):
        kept = min(left, fresh)
        after[np.uint64(left)] = full + terms.expiry * (left - kept) + terms.overflow * max(kept + arrived - cap, 0)


@inline
def _before_pick(later: Array, earlier: Array, rate: np.uint64, price: float, picked: Array, row: np.uint64) -> None:
    emptied = later[0] + price
    for q in range(rate):
        picked[row + q], earlier[q] = emptied < later[q], min(emptied, later[q])
    for y in range(np.uint64(len(later)) - rate):
        sends, waits = later[y] + price, later[y + rate]
        picked[row + y + rate], earlier[y + rate] = sends < waits, min(sends, waits)


@kernel
def plan(
    terms: Terms,
    inputs: Inputs,
    prices: Array,
    basis: Array,
    on_queue: Array,
    on_rest: Array,
    outcomes: Array,
    picked: Array,
) -> float:
    """Return a link's least total cost on a known sample path from an empty queue, and write its picks to `picked`.

    The fitted penalty is a linear combination of four basis functions of the queue length, which `basis` gives either
    for each slot or once for all slots. Their coefficients are `on_queue` for the queue at a slot's start, and
    `on_rest` for the queue after service. Without a deadline the first basis function is the queue length itself.

    A fixed penalty is added from `terms.table`. In slot t, row `outcomes[0, t]` of that table applies to the queue at
    the slot's start, and row `outcomes[1, t]` to the queue after service.
    """
    values, spare, after = terms.values, terms.spare, terms.after
    size, (slots, bands) = np.uint64(len(values)), inputs.rates.shape
    for q in range(size):
        values[q] = terms.holding * q
    for t in range(slots - 1, -1, -1):
        _before_arrivals(terms, values, after, inputs.arrivals[t], inputs.fresh[t])
        later, earlier, failed = values, spare, 1.0 if inputs.failures[t] else 0.0
        early, late = np.uint64(outcomes[0, t]), np.uint64(outcomes[1, t])
        c, row = _factors(on_rest, t, 0.0), np.uint64(min(t, len(basis) - 1))
        for q in range(size):
            later[q] = terms.table[late, q] + _penalty(basis, row, c, q) + (1 - failed) * after[q]
        for band in range(bands - 1, -1, -1):
            rate = np.uint64(min(int(inputs.rates[t, band]), len(after)))
            if rate > 0:
                _before_pick(later, earlier, rate, prices[t, band], picked, np.uint64(t * bands + band) * size)
                later, earlier = earlier, later
        c = _factors(on_queue, t, terms.holding)
        for q in range(size):
            earlier[q] = later[q] + terms.table[early, q] + _penalty(basis, row, c, q) + failed * after[q]
        values, spare = earlier, later
    return values[0]


@kernel
def follow(inputs: Inputs, cap: int, picked: Array, picks: Array, queues: Array, rests: Array) -> None:
    """Simulate a link's optimal plan, and record its picks and its queue before and after each slot's service."""
    queue, (slots, bands) = 0, inputs.rates.shape
    for t in range(slots):
        queues[t] = rest = queue
        for band in range(bands):
            rate = inputs.rates[t, band]
            picks[t, band] = sends = (rate > 0) & picked[(t * bands + band) * (cap + 1) + rest]
            rest = max(rest - sends * rate, 0)
        rests[t] = rest
        queue = min(min(queue if inputs.failures[t] else rest, inputs.fresh[t]) + inputs.arrivals[t], cap)


@kernel
def adjust(prices: Array, velocities: Array, excess: Array, scales: Array, step: float, trend: Array) -> None:
    """Update the prices by a subgradient step with momentum.

    The step is smoothed over time, because the best prices rise and fall over whole busy periods.
    """
    cliques, slots, bands = prices.shape
    for c in range(cliques):
        level = 0.0
        for t in range(slots):
            pull = 0.0
            for b in range(bands):
                push = min(excess[c, t, b], _MOST_EXCESS) * ((prices[c, t, b] > 0) | (excess[c, t, b] > 0))
                velocities[c, t, b] = _MOMENTUM * velocities[c, t, b] + (1 - _MOMENTUM) * push
                pull += velocities[c, t, b] * scales[c, t, b]
            trend[t] = level = _MEMORY * level + (1 - _MEMORY) * pull / bands
        level = 0.0
        for t in range(slots - 1, -1, -1):
            level = _MEMORY * level + (1 - _MEMORY) * trend[t]
            for b in range(bands):
                prices[c, t, b] = max(
                    prices[c, t, b] + step * (velocities[c, t, b] + _SPREAD * level * scales[c, t, b]), 0
                )


@kernel
def difference(basis: Array, queues: Array, others: Array, out: Array) -> None:
    for t in range(len(queues)):
        row = min(t, len(basis) - 1)
        for k in range(4):
            out[t, k] = basis[row, k, queues[t]] - basis[row, k, others[t]]
