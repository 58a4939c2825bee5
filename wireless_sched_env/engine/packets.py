"""Tracking individual packets through first-in, first-out queues, to measure each one's delay."""

from __future__ import annotations

import numpy as np

from .compiler import inline
from .records import EXACT_DELAY_BITS, Array, Index, Record, State


@inline
def enqueue(state: State, row: int, link: Index, count: int, slot: int) -> None:
    """Record a new batch of packets. Call it before the queue's length is raised."""
    run, ledger, pool = state.runs[row], state.ledgers[row, link], state.pool[0]
    index = pool.free
    if pool.in_use < pool.unused:
        pool.free = state.batches[index].next
    else:
        index = np.uint32(pool.unused)
        pool.unused += 1
    pool.in_use += 1
    batch = state.batches[index]
    batch.slot, batch.count = slot, count
    if state.queues[row, link]:
        state.batches[ledger.tail].next = index
    else:
        ledger.head, ledger.place = index, run.n_waiting
        state.waiting[row, np.uint64(run.n_waiting)] = link
        run.n_waiting += 1
    ledger.tail = index
    ledger.stamps += count * slot


@inline
def dequeue(state: State, row: int, link: Index, count: int, delivered: bool) -> None:
    """Deliver the `count` oldest packets, or let them expire. Call it after the queue's length is lowered."""
    run, ledger, pool = state.runs[row], state.ledgers[row, link], state.pool[0]
    if not delivered:
        ledger.expired += count
    else:
        ledger.served += count
        if state.window:
            ledger.throughput = throughput(ledger, run.slot + 1, state.window) + count / state.window
            ledger.throughput_slot = run.slot + 1
    while count:
        index = ledger.head
        batch = state.batches[index]
        sent, delay = min(count, batch.count), run.slot - batch.slot
        if delivered:
            state.delays[np.uint64(run.first_bin + _delay_bin(delay))] += sent
            ledger.delay_sum += sent * delay
        ledger.stamps -= sent * batch.slot
        count -= sent
        batch.count -= sent
        if not batch.count:
            ledger.head, batch.next, pool.free = batch.next, pool.free, index
            pool.in_use -= 1
    if not state.queues[row, link]:
        run.n_waiting -= 1
        last = state.waiting[row, np.uint64(run.n_waiting)]
        state.waiting[row, ledger.place] = last
        state.ledgers[row, last].place = ledger.place


@inline
def discard(state: State, row: int) -> None:
    """Discard all tracked packets of a run, and clear its per-link records."""
    pool = state.pool[0]
    for link in range(state.ledgers.shape[1]):
        ledger = state.ledgers[row, link]
        left = state.queues[row, link]
        while left:
            index = ledger.head
            batch = state.batches[index]
            left -= batch.count
            ledger.head, batch.next, pool.free = batch.next, pool.free, index
            pool.in_use -= 1
        ledger.served = ledger.delay_sum = ledger.stamps = ledger.throughput_slot = ledger.dropped = ledger.expired = 0
        ledger.throughput = 0.0


@inline
def has_room(state: State, slots: int) -> bool:
    """Return whether the memory pool has room for every batch of packets that this many slots might bring."""
    if not state.tracked:
        return True
    return state.pool[0].in_use + slots * state.most_batches <= len(state.batches)


@inline
def head_of_line(state: State, row: int, link: Index, skipped: int) -> int:
    """Return a link's head-of-line delay, which is the delay that its oldest packet would have if it left now.

    The `skipped` oldest packets are ignored. If no others are queued, the result is 0.
    """
    if state.queues[row, link] <= skipped:
        return 0
    batch = state.batches[state.ledgers[row, link].head]
    while skipped >= batch.count:
        skipped -= batch.count
        batch = state.batches[batch.next]
    return state.runs[row].slot - batch.slot


@inline
def aged(state: State, row: int, link: Index, delay: int) -> int:
    """Return how many packets would have at least this delay if they left in this slot."""
    count, index = 0, state.ledgers[row, link].head
    while count < state.queues[row, link] and state.runs[row].slot - state.batches[index].slot >= delay:
        count += state.batches[index].count
        index = state.batches[index].next
    return count


@inline
def throughput(ledger: Record, slot: int, window: float) -> float:
    """Return the exponential moving average of the packets that a link sends in a slot.

    The stored average is updated only when the link is served, so this applies the decay since that update.
    """
    return ledger.throughput * (1 - 1 / window) ** float(slot - ledger.throughput_slot)


@inline
def _delay_bin(delay: int) -> int:
    shift = 0
    while delay >> EXACT_DELAY_BITS:
        delay >>= 1
        shift += 1
    return (shift << (EXACT_DELAY_BITS - 1)) + delay


def longest_delay_in(bins: Array) -> Array:
    """Return the longest delay that falls in each of these bins of the histogram."""
    shift = np.maximum((bins >> (EXACT_DELAY_BITS - 1)) - 1, 0)
    return ((bins - (shift << (EXACT_DELAY_BITS - 1)) + 1) << shift) - 1
