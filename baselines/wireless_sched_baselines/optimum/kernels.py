"""The compiled parts of the optimum: the two halves of a Bellman step, and the policy that a table gives.

A table holds one value for each vector of queue lengths up to the caps, in C order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wireless_sched_env.engine import Array, Record, inline, kernel

BLOCK = 256
"""How many states are worked on together, so that the inner loops vectorise and stay in the first cache."""


class Channels(NamedTuple):
    """The law of a slot's channels. An offer is a link with a positive rate."""

    links: Array  # of each offer
    rates: Array  # of each offer
    outcomes: Array  # a sorted row for each outcome: each link's offer, or -1
    shared: Array  # how many leading links each outcome has in common with the one before
    probabilities: Array


@kernel
def add_arrivals(values: Array, out: Array, size: int, stride: int, counts: Array, probabilities: Array) -> None:
    """out(Q) = E values(Q + A on one link), whose axis has this size and stride. A full queue stays full."""
    span = size * stride
    for start in range(0, len(values), span):
        target, full = out[start : start + span], values[start + span - stride : start + span]
        for i in range(span):
            target[i] = 0.0
        for atom in range(len(counts)):
            p, shift = probabilities[atom], min(counts[atom], size) * stride
            source = values[start + shift : start + span]
            for i in range(span - shift):
                target[i] += p * source[i]
            for level in range(span - shift, span, stride):
                capped = target[level : level + stride]
                for i in range(stride):
                    capped[i] += p * full[i]


@kernel
def serve_best(after: Array, out: Array, sizes: Array, strides: Array, channels: Channels, scratch: Array) -> None:
    """out(Q) = E min over links of after(Q - what the link sends). `scratch` has a row for each offer and link."""
    n, n_offers = len(sizes), len(channels.links)
    for start in range(0, len(after), BLOCK):
        idle, total = after[start : start + BLOCK], out[start : start + BLOCK]
        for offer in range(n_offers):
            link = channels.links[offer]
            _after_offer(after, scratch[offer, : len(idle)], start, sizes[link], strides[link], channels.rates[offer])
        for i in range(len(idle)):
            total[i] = 0.0
        for outcome in range(len(channels.outcomes)):
            # Row n_offers + link keeps the best of the links up to that one, for the next outcomes to build on.
            for link in range(channels.shared[outcome], n):
                offer = channels.outcomes[outcome, link]
                before = scratch[n_offers + link - 1] if link else idle
                own, best = scratch[offer] if offer >= 0 else idle, scratch[n_offers + link]
                if link < n - 1:
                    for i in range(len(idle)):
                        best[i] = before[i] if before[i] < own[i] else own[i]
                else:
                    p = channels.probabilities[outcome]
                    for i in range(len(idle)):
                        total[i] += p * (before[i] if before[i] < own[i] else own[i])


@inline
def _after_offer(after: Array, out: Array, start: int, size: int, stride: int, rate: int) -> None:
    queue, within = start // stride % size, start % stride
    for i in range(len(out)):
        out[i] = after[np.uint64(start + i - min(queue, rate) * stride)]
        within += 1
        if within == stride:
            queue, within = queue + 1 if queue + 1 < size else 0, 0


@kernel
def by_table(links: Array, slot: Record, parameters: Array) -> None:
    """The link that leaves the lowest value. Outside the table, max-weight, which always leads back to it."""
    n = slot.n_links
    caps, strides, after = parameters[:n], parameters[n : 2 * n], parameters[2 * n :]
    inside, state = True, 0
    for link in links:
        inside &= link.queue <= caps[link.index]
        state += link.queue * int(strides[link.index])
    for link in links:
        sent = min(link.queue, link.rate)
        link.score = -after[state - sent * int(strides[link.index])] if inside else link.queue * link.rate
