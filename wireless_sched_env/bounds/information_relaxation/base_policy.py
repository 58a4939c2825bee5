"""The base policy of the information relaxation: a greedy rule whose decisions are used to build the penalties.

The penalties are valid because the rule cannot see the future. It need not be a good rule.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine import Array, inline, kernel
from .kernels import Inputs

QUANTILES = 1_024
_FRESH = 0.1  # what a new packet with a deadline counts for, beside one that is about to expire


class BasePolicy(NamedTuple):
    """The parameters of the base policy for each link. `starts` and `cliques` list each link's cliques."""

    values: Array
    limits: Array
    deadlines: Array
    starts: Array
    cliques: Array
    room: Array


class Redraws(NamedTuple):
    """For each slot, `number` alternative draws of the channels, from their distribution given the earlier slots."""

    number: int
    tables: Array  # a row of QUANTILES for each distribution
    rows: Array  # by link, slot and band. Below 0 for an unknown distribution, where redraws keep the true channel.
    firsts: Array  # the first redraw's quantile
    strides: Array  # and how far on each next one's is


class Log(NamedTuple):
    """The base policy's decisions and queue lengths along a sample path, by link and slot."""

    queues: Array
    losses: Array
    gains: Array  # of the picks that were made, for each band
    innovations: Array  # the packets sent, the picks and the gains, each less its mean over the redraws


LINK_STATE = np.dtype(
    [(name, "i8") for name in ("queue", "rest", "rate", "oldest", "since")]
    + [(name, "f8") for name in ("urgency", "score", "won")]
    + [("totals", "f8", 3), ("true", "f8", 3)]
)
"""A link during a rollout. `since` counts its arrivals from slot `oldest` on."""


@inline
def _pick(policy: BasePolicy, links: Array, taken: Array) -> None:
    """Assign one band greedily, and record each picked link's gain in its field `won`."""
    for i in range(len(links)):
        link = links[i]
        q = min(link.rest, policy.values.shape[1] - 1)
        saving = policy.values[i, np.uint64(q)] - policy.values[i, np.uint64(max(q - link.rate, 0))]
        link.score, link.won = link.urgency * saving, 0
    for c in range(len(taken)):
        taken[c] = 0
    while len(taken) > 1 or taken[0] < policy.room[0]:
        best, top = 0, 0.0
        for i in range(len(links)):
            best, top = (i, links[i].score) if links[i].score > top else (best, top)
        if not top:
            break
        free = True
        for entry in range(policy.starts[best], policy.starts[best + 1]):
            free &= taken[policy.cliques[entry]] < policy.room[policy.cliques[entry]]
        for entry in range(policy.starts[best], policy.starts[best + 1]):
            taken[policy.cliques[entry]] += free
        links[best].won, links[best].score = top * free, 0


@inline
def _serve(
    policy: BasePolicy, inputs: Inputs, redraws: Redraws, log: Log, links: Array, taken: Array, t: int, redraw: int
) -> None:
    """Schedule one slot of the base policy, and overwrite each link's `totals` with its packets, picks and gain.

    With `redraw=0` the slot has the sample path's true channels, and with any other value it has an alternative draw.
    """
    for link in links:
        link.rest = link.queue
        link.totals[1] = link.totals[2] = 0
    for band in range(inputs.rates.shape[2]):
        for i in range(len(links)):
            links[i].rate = inputs.rates[i, t, band]
            if redraw > 0 and redraws.rows[i, t, band] >= 0:
                place = redraws.firsts[i, t, band] + redraw * redraws.strides[i, t, band]
                links[i].rate = redraws.tables[redraws.rows[i, t, band], place & (QUANTILES - 1)]
        _pick(policy, links, taken)
        for i in range(len(links)):
            link = links[i]
            link.rest -= min(link.rest, link.rate) * (link.won > 0)
            link.totals[0] = link.queue - link.rest
            link.totals[1] += link.won > 0
            link.totals[2] += link.won
            if not redraw:
                log.gains[i, t, band] = link.won


@inline
def _age(policy: BasePolicy, inputs: Inputs, links: Array, t: int) -> None:
    for i in range(len(links)):
        link = links[i]
        link.urgency = 1
        if policy.deadlines[i] and link.queue:
            while link.since - inputs.arrivals[i, link.oldest] >= link.queue:
                link.since -= inputs.arrivals[i, link.oldest]
                link.oldest += 1
            link.urgency = _FRESH ** (1 - (t - link.oldest) / policy.deadlines[i])


@kernel
def roll_out(policy: BasePolicy, inputs: Inputs, redraws: Redraws, log: Log, links: Array, taken: Array) -> None:
    """Run the base policy along a sample path, and record its decisions in `log`.

    `inputs` has a row for each link, and `links` must start at 0.
    """
    for t in range(inputs.rates.shape[1]):
        _age(policy, inputs, links, t)
        for redraw in range(redraws.number + 1):
            _serve(policy, inputs, redraws, log, links, taken, t, redraw)
            for i in range(len(links) if redraws.number else 0):
                for kind in range(3):
                    if not redraw:
                        links[i].true[kind] = links[i].totals[kind]
                    # A sum of differences is exactly 0 where no redraw differs. Rounding would pass for an innovation.
                    log.innovations[kind, i, t] += (links[i].true[kind] - links[i].totals[kind]) / redraws.number
        for i in range(len(links)):
            link, arrived = links[i], inputs.arrivals[i, t]
            sent = int(link.true[0] if redraws.number else link.totals[0]) * (not inputs.failures[i, t])
            following = min(min(link.queue - sent, inputs.fresh[i, t]) + arrived, policy.limits[i])
            log.queues[i, t], log.losses[i] = link.queue, log.losses[i] + link.queue - sent + arrived - following
            link.queue, link.since = following, link.since + arrived
