"""The index that falls out of the priced floor."""

from __future__ import annotations

import dataclasses

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.bounds.link_values import link_values
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, Rule, inline, kernel

from .base import Baseline

# The parameters are a row of these for each link, and then the tables.
_START, _LAST, _SLOPE, _CURVATURE, _SUCCESS, _DEADLINE, _WIDTH = range(7)
_MOST_AGES = 32


@inline
def _queue_saving(parameters: Array, row: int, queue: int, sent: int) -> float:
    """u(Q) - u(Q - sent)."""
    start, last = int(parameters[row + _START]), int(parameters[row + _LAST])
    high, low = max(queue - last, 0), max(queue - sent - last, 0)
    beyond = (high - low) * (parameters[row + _SLOPE] + parameters[row + _CURVATURE] * (high + low) / 2)
    return parameters[start + min(queue, last)] - parameters[start + min(queue - sent, last)] + beyond


@inline
def _loss_saving(parameters: Array, row: int, link: Record, sent: int) -> float:
    """The values of the packets that would leave. Only the oldest one's age is seen, so the rest are spaced evenly."""
    start, last = int(parameters[row + _START]), int(parameters[row + _LAST])
    total, samples = 0.0, min(sent, _MOST_AGES)
    for sample in range(samples):
        age = 1 + (link.head_of_line - 1) * (1 - sample * sent / samples / link.queue)
        total += parameters[start + min(max(int(parameters[row + _DEADLINE] - age + 0.5), 0), last)]
    return total * sent / max(samples, 1)


@kernel
def priced_index(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        row, sent = link.index * _WIDTH, min(link.queue, link.rate)
        if parameters[row + _DEADLINE]:
            link.score = parameters[row + _SUCCESS] * _loss_saving(parameters, row, link, sent)
        else:
            link.score = parameters[row + _SUCCESS] * _queue_saving(parameters, row, link.queue, sent)


class PricedIndex(Baseline, name="priced-index", scores=priced_index):
    """The largest u(Q) - u(Q - min(Q, S)), where u is the link's value after service at the priced floor's prices.

    Where a scenario has deadlines, `predict` needs the feature `head_of_line`.
    """

    proven_for = ("senders", "bands", "buffer", "weights", "deadline", "error_rate")
    separable = True

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        s = self._needed(scenario)
        values = link_values(s)
        own = values.starts + n_links * _WIDTH, values.sizes - 1, values.slopes, values.curvatures
        return np.append(np.column_stack([*own, 1 - s.link_error_rates, s.link_deadlines]), values.tables)

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        rule = super().compiled(scenario, n_links, slack)
        return (
            rule if self._needed(scenario).deadline is None else dataclasses.replace(rule, features=("head_of_line",))
        )

    def proven_stable(self, scenario: Scenario) -> bool:
        """Its scores are within a constant of a max-weight rule's. On a graph it is only greedy."""
        s = scenario
        return super().proven_stable(s) and bool(
            ((s.link_weights > 0) | (s.link_deadlines > 0) | (s.arrival_rates == 0)).all()
        )
