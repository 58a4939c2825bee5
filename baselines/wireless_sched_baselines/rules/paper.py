"""The policies of Neely's paper."""

from __future__ import annotations

import dataclasses
import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env import Scenario, checks
from wireless_sched_env.bounds.ceilings import usual_groups
from wireless_sched_env.bounds.hypotheses import has_on_off_channels
from wireless_sched_env.capacity.independent_sets import diagram
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, Rule, kernel
from wireless_sched_env.scenarios.keywords import SHARING

from .base import UNWEIGHTED, Baseline


@kernel
def _lcq(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.queue


class LCQ(Baseline, name="lcq", scores=_lcq):
    """Serves the longest connected queue. On ON/OFF channels this is max-weight."""

    law_free = True
    proven_for = ("senders", "buffer", "weights", "deadline")

    def proven_stable(self, scenario: Scenario) -> bool:
        return super().proven_stable(scenario) and has_on_off_channels(scenario)


@kernel
def _max_weight(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.queue * link.rate * link.priority


class MaxWeight(Baseline, name="max-weight", scores=_max_weight):
    """Serves the schedule with the largest sum of Q x S, times weight x (1 - error rate) where links have those."""

    proven_for = (*SHARING, "flat_bands", "buffer", "weights", "deadline", "error_rate")
    law_free = True
    without_env = f"{UNWEIGHTED}, and is the greedy rule on bands and graphs"

    def check_scenario(self, scenario: Scenario) -> None:
        self._diagram(scenario)

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        rule = super().compiled(scenario, n_links, slack)
        return dataclasses.replace(rule, exact=True, diagram=self._diagram(scenario))

    def _diagram(self, s: Scenario | None) -> NDArray[Any] | None:
        try:
            return None if s is None or s.conflicts is None else diagram(s.n_links, s.conflicts)
        except checks.TooLargeError as refusal:
            raise checks.TooLargeError(f"{self.name} cannot run: {refusal}. Use greedy-max-weight.") from None


class GreedyMaxWeight(Baseline, name="greedy-max-weight", scores=_max_weight):
    """Greedy max-weight: each pick of a slot takes the largest max-weight score, with Q updated between picks."""

    law_free = True
    without_env = UNWEIGHTED
    proven_for = ("senders", "bands", "flat_bands", "buffer", "weights", "deadline", "error_rate")


@kernel
def _modified_max_weight(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.queue * min(link.queue, link.rate) * link.priority


class ModifiedMaxWeight(Baseline, name="modified-max-weight", scores=_modified_max_weight, throughput_optimal=True):
    """Serves the link with the largest Q x min(Q, S)."""

    law_free = True
    without_env = UNWEIGHTED


@kernel
def _largest_group(links: Array, slot: Record, parameters: Array) -> None:
    group_of, backlogs = parameters[: slot.n_links], parameters[slot.n_links :]
    for link in links:
        backlogs[int(group_of[link.index])] = 0
    for link in links:
        backlogs[int(group_of[link.index])] += link.queue
    for link in links:
        link.score = backlogs[int(group_of[link.index])]


class LargestConnectedGroup(Baseline, name="lcg", scores=_largest_group):
    """Splits the links into K groups of balanced traffic, and serves a link of the group with the largest backlog.

    Args:
        k: The number of groups. By default it is the K of Theorem 3 in Neely's paper, or the number of links if that is
            smaller or the system is overloaded.
    """

    separable = False

    def __init__(self, env: Any = None, *, k: int | None = None, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.k = None if k is None else checks.integer("k", k, 1)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        s = self._needed(scenario)
        k = min(self.k or usual_groups(s), n_links)
        groups, group_of = [(0.0, group) for group in range(k)], np.zeros(n_links)
        for link in np.argsort(-s.arrival_rates, kind="stable").tolist():
            traffic, lightest = groups[0]
            group_of[link] = lightest
            heapq.heapreplace(groups, (traffic + s.arrival_rates[link], lightest))
        return np.concatenate([group_of, np.zeros(k)])


@kernel
def _weight_mixture(links: Array, slot: Record, parameters: Array) -> None:
    # Each row holds its cumulative probability, then a weight for each link.
    row, width = 0, 1 + slot.n_links
    while row + width < len(parameters) and parameters[row] <= slot.uniform:
        row += width
    for link in links:
        link.score = parameters[row + 1 + link.index] * link.rate


class StationaryRandomized(Baseline, name="randomized", scores=_weight_mixture):
    """The stationary randomized policy of Neely's Theorem 1, which knows the arrival rates and ignores the queues."""

    proven_for = (*SHARING, "buffer", "weights", "deadline", "error_rate")
    queue_blind = True

    def __init__(self, env: Any = None, *, seed: int = 0) -> None:
        super().__init__(env, seed=seed)

    def check_scenario(self, scenario: Scenario) -> None:
        if scenario.conflicts is not None:
            raise ValueError(f"{self.name} cannot run with conflicts=, where its pick of an empty queue ends the slot.")
        if scenario.schedule:
            raise ValueError(f"{self.name} cannot run with `phases`, as Theorem 1 needs an unchanging system.")

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        self.check_scenario(self._needed(scenario))
        return super().compiled(scenario, n_links, slack)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        self.check_scenario(s := self._needed(scenario))
        # The policy depends only on the mix of the rates, so overload gets that of the region's boundary.
        rates, region = s.arrival_rates * (s.channels.means > 0), s.capacity_region
        with checks.located(self.name):
            mixture = region.randomized_policy(rates / max(1, region.load(rates)))
        return np.column_stack([np.cumsum(mixture.probabilities), mixture.weights]).ravel()

    def proven_stable(self, scenario: Scenario) -> bool:
        """Return whether the rule is proven stable.

        For other rules, links with a deadline do not count in the load. This rule reserves service for their traffic
        too, so the load of all links together must be below 1.
        """
        return super().proven_stable(scenario) and scenario.load < 1
