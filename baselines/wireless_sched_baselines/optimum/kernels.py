"""The compiled parts of the optimum: the two halves of a Bellman step, and the policy that a table gives.

A table holds one value for each vector of the links' states, in C order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wireless_sched_env.engine import Array, Record, inline, kernel

BLOCK = 256
"""How many states are worked on together, so that the inner loops vectorise and stay in the first cache."""


class Choices(NamedTuple):
    """The scheduler's possible choices, as flat arrays for the compiled Bellman step.

    A move is one link sending at one rate. An offer is a schedule in one channel state, and so gives each link a rate.
    With transmission errors an offer has several outcomes, called terms, each of which is the list of moves that
    succeed.
    """

    links: Array  # of each move
    drops: Array  # a row for each move: how far back in the table it leads from each of its link's states
    moves: Array  # a row for each term, filled up with -1
    chances: Array  # of each term
    first_terms: Array  # of each offer, and one more entry
    outcomes: Array  # a sorted row for each state of the channels: the offer of each schedule
    shared: Array  # how many leading schedules each state has in common with the one before
    probabilities: Array  # of each state
    tolls: Array  # what each offer pays for its power


@kernel
def add_arrivals(values: Array, out: Array, stride: int, following: Array, probabilities: Array) -> None:
    """Take the expectation of `values` over one link's arrivals, and write it to `out`.

    `stride` is the stride of that link's axis in the flat table. The k-th possible number of arrivals has probability
    `probabilities[k]`, and takes the link from state x to state `following[k, x]`.
    """
    size = following.shape[1]
    for start in range(0, len(values), size * stride):
        source, target = values[start : start + size * stride], out[start : start + size * stride]
        for i in range(len(target)):
            target[i] = 0.0
        for atom in range(len(probabilities)):
            p = probabilities[atom]
            if stride == 1:
                for state in range(size):
                    target[state] += p * source[following[atom, state]]
                continue
            for state in range(size):
                here, there = target[state * stride :], source[following[atom, state] * stride :]
                for i in range(stride):
                    here[i] += p * there[i]


@kernel
def serve_best(
    after: Array, out: Array, sizes: Array, strides: Array, choices: Choices, scratch: Array, shifts: Array
) -> None:
    """Compute the scheduling half of a Bellman step, and write it to `out`.

    `after` is the value function after service. For each state, `out` gets the expectation, over channel states, of the
    least such value that any schedule reaches. `scratch` and `shifts` are work arrays: `scratch` has a row for each
    offer and each schedule, and `shifts` has a row for each move and one more. `Choices` defines these terms.
    """
    n, n_offers = choices.outcomes.shape[1], len(choices.first_terms) - 1
    for start in range(0, len(after), BLOCK):
        idle, total = after[start : start + BLOCK], out[start : start + BLOCK]
        for move in range(len(choices.links)):
            link = choices.links[move]
            _spread(choices.drops[move], shifts[move, : len(idle)], start, sizes[link], strides[link])
        for offer in range(n_offers):
            _after_offer(after, scratch[offer, : len(idle)], start, choices, offer, shifts)
        for i in range(len(idle)):
            total[i] = 0.0
        for outcome in range(len(choices.outcomes)):
            # Row n_offers + k keeps the best of the schedules up to k, for the next outcomes to build on.
            for schedule in range(choices.shared[outcome], n):
                before = scratch[n_offers + schedule - 1] if schedule else idle
                own, best = scratch[choices.outcomes[outcome, schedule]], scratch[n_offers + schedule]
                if schedule < n - 1:
                    for i in range(len(idle)):
                        best[i] = before[i] if before[i] < own[i] else own[i]
                else:
                    p = choices.probabilities[outcome]
                    for i in range(len(idle)):
                        total[i] += p * (before[i] if before[i] < own[i] else own[i])


@inline
def _spread(drops: Array, out: Array, start: int, size: int, stride: int) -> None:
    """Broadcast `drops`, which is indexed by one link's state, over a block of the flat table of joint states.

    `out[i]` gets the entry for that link's state in joint state `start + i`. `size` and `stride` describe the link's
    axis of the table.
    """
    state, within, i = start // stride % size, start % stride, 0
    while i < len(out):
        run = out[i : i + (stride - within if stride > 1 else size - state)]
        for j in range(len(run)):
            run[j] = drops[np.uint64(state + (j if stride == 1 else 0))]
        i, state, within = i + len(run), (state + 1 if state + 1 < size and stride > 1 else 0), 0


@inline
def _after_offer(after: Array, out: Array, start: int, choices: Choices, offer: int, shifts: Array) -> None:
    shift = shifts[-1]
    toll = choices.tolls[offer]
    for i in range(len(out)):
        out[i] = toll
    for term in range(choices.first_terms[offer], choices.first_terms[offer + 1]):
        for i in range(len(out)):
            shift[i] = start + i
        for move in choices.moves[term]:
            own = shifts[move]
            for i in range(len(out) if move >= 0 else 0):
                shift[i] -= own[i]
        for i in range(len(out)):
            out[i] += choices.chances[term] * after[np.uint32(shift[i])]


@kernel
def by_table(links: Array, slot: Record, parameters: Array) -> None:
    """Score links by the optimal value function, which is tabulated for queues up to a cap.

    If a queue is above its cap, the scores are max-weight's, which brings the queues back within the table.
    """
    n = slot.n_links
    caps, strides, successes, after = parameters[:n], parameters[n : 2 * n], parameters[2 * n :], parameters[3 * n :]
    inside, state = True, 0
    for link in links:
        inside &= (link.queue <= caps[link.index]) | (strides[link.index] == 0)
        state += link.queue * int(strides[link.index])
    for link in links:
        link.score = link.queue * link.rate * link.priority
        if inside:
            served = state - min(link.queue, link.rate) * int(strides[link.index])
            link.score = -after[served] + (1 - successes[link.index]) * (after[served] - after[state])
