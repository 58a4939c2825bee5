"""The guard's promise, against a policy that does its worst."""

import numba
import numpy as np
import pytest

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.rules.compiled import CompiledPolicy
from wireless_sched_env import bounds
from wireless_sched_env.scenarios.named import NAMED

IID = [name for name in NAMED if bounds.multi_rate(name).applies]


@numba.njit
def _worst_allowed(links, slot, parameters):
    heaviest = 0
    for link in links:
        heaviest = max(heaviest, link.queue * link.rate)
    for link in links:
        weight = link.queue * link.rate
        barred = slot.guard_slack >= 0 and weight < heaviest - slot.guard_slack
        link.score = -np.inf if barred else -weight - parameters[0] * (min(link.queue, link.rate) + link.p_off)


class Worst(CompiledPolicy):
    """The allowed link of least weight. With `spite`, first the one that sends least and is most often ON."""

    name, features = "worst", ("p_off",)

    def __init__(self, spite):
        super().__init__()
        self.spite = spite

    def rule(self):
        return _worst_allowed

    def parameters(self, scenario, n_links):
        return np.array([1e6 * self.spite])


def ceiling(name, slack):
    found = [bound(name, slack=slack) for bound in (bounds.linear, bounds.general, bounds.multi_rate)]
    return min(bound.backlog for bound in found if bound.applies)


@pytest.mark.parametrize("slack", [0, 5, 50])
@pytest.mark.parametrize("name", IID)
def test_the_worst_allowed_link_stays_under_the_bound(name, slack):
    for spite in False, True:
        result = evaluate(Worst(spite), name, guard_slack=slack, slots=320_000)
        assert result.override_rate == 0
        assert result.backlog_interval[1] < ceiling(name, slack)


def test_the_guard_and_its_term_in_the_bound_are_both_needed():
    assert len(IID) >= 9
    assert evaluate(Worst(True), "Asymmetric", slots=320_000).verdict == "unstable"
    assert evaluate(Worst(True), "Asymmetric", guard_slack=50, slots=320_000).backlog > ceiling("Asymmetric", 0)


def test_a_policy_that_ignores_the_mask_is_held_by_the_guard():
    result = evaluate(lambda obs: np.full(len(obs), 2), "Asymmetric", guard_slack=5, slots=64_000)
    assert result.override_rate > 0.1
    assert result.backlog_interval[1] < ceiling("Asymmetric", 5)
