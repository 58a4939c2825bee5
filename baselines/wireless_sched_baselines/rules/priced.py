"""The priced index, a Whittle-like index policy that comes from the Lagrangian relaxation."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.bounds.link_values import link_values
from wireless_sched_env.bounds.pick_values import PickTable, PickValues, pick_values
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, Rule, inline, kernel
from wireless_sched_env.processes.forecasts import has_law

from .base import Baseline
from .beyond import checked_step, power_step

# The parameters are a row of these for each link, and then the tables.
_START, _LAST, _SLOPE, _CURVATURE, _SUCCESS, _DEADLINE, _WIDTH = range(7)
_MOST_AGES = 32
_UNLESS_NO_OTHER = 1e-12  # A link that is reported OFF may be ON by now, but comes after all that are reported ON.


@inline
def _queue_saving(parameters: Array, row: int, queue: int, sent: int) -> float:
    """Return the fall in the link's value function u if it sends these packets, u(Q) - u(Q - sent)."""
    start, last = int(parameters[row + _START]), int(parameters[row + _LAST])
    high, low = max(queue - last, 0), max(queue - sent - last, 0)
    beyond = (high - low) * (parameters[row + _SLOPE] + parameters[row + _CURVATURE] * (high + low) / 2)
    return parameters[start + min(queue, last)] - parameters[start + min(queue - sent, last)] + beyond


@inline
def _loss_saving(parameters: Array, row: int, link: Record, sent: int) -> float:
    """Return the value of sending a link's `sent` oldest packets, on a link with a deadline.

    Only the oldest packet's age is known, so the ages of the others are assumed to be evenly spaced below it.
    """
    start, last = int(parameters[row + _START]), int(parameters[row + _LAST])
    total, samples = 0.0, min(sent, _MOST_AGES)
    for sample in range(samples):
        age = 1 + (link.head_of_line - 1) * (1 - sample * sent / samples / link.queue)
        total += parameters[start + min(max(int(parameters[row + _DEADLINE] - age + 0.5), 0), last)]
    return total * sent / max(samples, 1)


@inline
def _saving(parameters: Array, link: Record, rate: int) -> float:
    row, sent = link.index * _WIDTH, min(link.queue, rate)
    if parameters[row + _DEADLINE]:
        return parameters[row + _SUCCESS] * _loss_saving(parameters, row, link, sent)
    return parameters[row + _SUCCESS] * _queue_saving(parameters, row, link.queue, sent)


@kernel
def priced_index(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = _saving(parameters, link, link.rate)


# The other kernels' parameters begin with each link's step x power.


@kernel
def _by_report(links: Array, slot: Record, parameters: Array) -> None:
    tables = parameters[slot.n_links :]
    for link in links:
        gain = _saving(tables, link, max(link.rate, 1)) - link.debt * parameters[link.index]
        link.score = gain if link.rate or gain < 0 else gain * _UNLESS_NO_OTHER


@kernel
def _by_expected_rate(links: Array, slot: Record, parameters: Array) -> None:
    tables = parameters[slot.n_links :]
    for link in links:
        whole = int(link.expected_rate)
        low, high = _saving(tables, link, whole), _saving(tables, link, whole + 1)
        link.score = low + (link.expected_rate - whole) * (high - low) - link.debt * parameters[link.index]


@kernel
def _by_chain_state(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        at = int(parameters[slot.n_links + link.index])
        n_reports, n_ages, n_queues = int(parameters[at]), int(parameters[at + 1]), int(parameters[at + 2])
        report = 0
        while report + 1 < n_reports and parameters[at + 3 + report] < link.rate:
            report += 1
        age, queue = min(max(int(link.report_age), 1), n_ages) - 1, min(link.queue, n_queues - 1)
        cell = at + 3 + n_reports + (report * n_ages + age) * (2 + n_queues)
        worth = parameters[cell + 2 + queue] + (link.queue - queue) * parameters[cell]
        link.score = worth - link.debt * parameters[link.index] * parameters[cell + 1]


def _packed(values: PickValues) -> Floats:
    """Pack the links' tables of the value of being scheduled into one array, which begins with each table's offset.

    A table holds its three sizes, the possible channel reports, and an entry for each report and age. An entry holds a
    slope, the probability of sending, and the value at each queue length.
    """
    worthless = PickTable(np.zeros(1, np.int64), np.zeros((1, 1, 1)), np.zeros((1, 1)), np.ones((1, 1)))
    tables = [
        np.concatenate([one.worths.shape, one.reports, np.dstack([one.slopes, one.chances, one.worths]).ravel()])
        for one in (*values.tables, worthless)
    ]
    starts = 2 * len(values.groups) + np.cumsum([0, *map(len, tables[:-1])])
    return np.concatenate([starts[values.groups], *tables])


class PricedIndex(Baseline, name="priced-index", scores=priced_index):
    """An index policy from the Lagrangian (Whittle) relaxation. It knows the model, and needs no training.

    It serves the largest u(Q) - u(Q - min(Q, S)), where u is the link's value function after service, at the
    relaxation's best prices. Under a power budget it subtracts step x Z x power, and sends nothing if the result is
    negative. Under delayed CSI the score is the value of a pick given the report and its age, which includes the value
    of what the pick reveals. With phases it uses each phase's own index.

    `predict` needs the feature `head_of_line` with deadlines, `debt` under a budget, and `phase` with phases. Under
    delayed CSI it needs `report_age`, or `expected_rate` if it plans on the stationary distributions.

    Args:
        step: How fast the price of power follows the virtual queue Z. By default it is 0.01 over the square of the
            links' mean power, which is the same rule in any unit.
        channel_model: "stationary" plans on each channel's stationary distribution. Under delayed CSI S is then the
            expected rate, or with traces the report. "chain" plans on the state of each Markov channel. By default it
            is "chain" under delayed CSI, if that can be solved, and otherwise "stationary".
    """

    proven_for = ("senders", "bands", "flat_bands", "buffer", "weights", "deadline", "error_rate")
    separable = may_idle = scores_off_links = True
    step: float | None = None
    channel_model: str | None = None

    def __init__(
        self,
        env: Any = None,
        *,
        ties: str = "random",
        seed: int = 0,
        step: float | None = None,
        channel_model: str | None = None,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.step = checked_step(step)
        if channel_model is not None:
            self.channel_model = checks.choice("channel_model", channel_model, ("stationary", "chain"))

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        """Return the parameter array of the compiled scoring function `priced_index`."""
        s = self._needed(scenario)
        values = link_values(s)
        own = values.starts + n_links * _WIDTH, values.sizes - 1, values.slopes, values.curvatures
        return np.append(np.column_stack([*own, 1 - s.link_error_rates, s.link_deadlines]), values.tables)

    def check_scenario(self, scenario: Scenario) -> None:
        for phase in scenario.systems:
            if self.channel_model == "chain" and isinstance(reason := pick_values(phase), str):
                raise ValueError(f"{self.name} with channel_model='chain' {reason}.")
        if scenario.schedule and scenario.report_delay is not None:  # Its form depends on each phase's channels.
            Rule.of_phases([self.compiled(phase, scenario.n_links, None) for phase in scenario.systems])

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        self.check_scenario(s := self._needed(scenario))
        rule, late, budget = super().compiled(s, n_links, slack), s.report_delay is not None, s.power_budget is not None
        if s.schedule:
            return rule
        features = ["head_of_line"] * (s.deadline is not None) + ["debt"] * budget
        wants_chains = self.channel_model == "chain" or (late and self.channel_model is None)
        if wants_chains and isinstance(values := pick_values(s), PickValues):
            scores, tables = _by_chain_state, _packed(values)
            features += ["report_age"] * late
        elif late and all(map(has_law, s.channels.others)):
            scores, tables = _by_expected_rate, rule.parameters
            features += ["expected_rate"]
        elif late or budget:
            scores, tables = _by_report, rule.parameters
        else:
            return dataclasses.replace(rule, features=tuple(features))
        parameters = np.append(power_step(self.step, s) * s.link_powers * budget, tables)
        return dataclasses.replace(rule, scores=scores, parameters=parameters, features=tuple(features))

    def proven_stable(self, scenario: Scenario) -> bool:
        """Return whether the rule is proven stable. The proof needs scores within a constant of max-weight's."""
        s = scenario
        return super().proven_stable(s) and bool(
            ((s.link_weights > 0) | (s.link_deadlines > 0) | (s.arrival_rates == 0)).all()
        )
