"""Verdicts and costs where a link weighs nothing, or far less than another."""

import math

import numpy as np
import pytest

from wireless_sched_baselines import compare, evaluate
from wireless_sched_env import Bernoulli, Scenario

ALONE = 0.45 * 0.55 / (0.9 - 0.45)  # link 0's mean queue if it always goes first


def two_links(weights, second_rate=0.4):
    return Scenario.on_off([0.45, second_rate], [0.9, 0.5], weights=weights)


@pytest.mark.parametrize("second_rate", [0.4, 0.9], ids=["starved", "overloaded"])
def test_a_link_of_weight_0_makes_the_backlog_infinite_and_not_the_cost(second_rate):
    result = evaluate("max-weight", two_links([1, 0], second_rate))
    assert (result.verdict, result.backlog, result.delay) == ("unstable", math.inf, math.inf)
    assert result.cost == pytest.approx(ALONE, rel=0.01)
    assert result.cost_interval[0] < result.cost == pytest.approx(result.link_backlogs[0])
    assert np.isnan(result.link_backlogs[1])
    assert "weight 0" in repr(result)


def test_the_cost_is_infinite_where_a_link_of_weight_0_drags_another_with_it():
    assert evaluate("lcq", two_links([1, 0], 0.9).replace(channels=[Bernoulli(1)] * 2)).cost == math.inf


def test_a_run_that_a_link_of_weight_0_cuts_short_still_has_its_cost(monkeypatch):
    monkeypatch.setattr("wireless_sched_baselines.evaluation.runs.MAX_WAITING", 5_000)
    result = evaluate("max-weight", two_links([1, 0]))
    assert "piled up" in result.reason
    assert result.cost == pytest.approx(ALONE, rel=0.05)


def test_a_starved_link_of_weight_0_does_not_hide_the_optimum():
    result = compare(["lcq"], two_links([1, 0]))
    assert result.optimum.cost == pytest.approx(ALONE, rel=1e-3)
    assert result["max-weight"].gap == pytest.approx(0, abs=1e-3)
    assert result["lcq"].gap_interval[0] > 1


def test_the_default_run_is_long_enough_for_a_large_ratio_of_weights():
    """M-LWDF is throughput optimal at any weights (Andrews and others, 2004)."""
    assert evaluate("m-lwdf", two_links([3_000, 1])).verdict == "stable"


@pytest.mark.parametrize("ratio", [1e4, 1e6])
def test_a_light_link_that_has_yet_to_catch_up_is_not_called_unstable(ratio):
    def heaviest(obs):
        return (obs[:, :2] * obs[:, 2:] * [ratio, 1]).argmax(axis=1)

    result = evaluate(heaviest, two_links([ratio, 1]), slots=160_000)
    assert (result.verdict, "weight" in result.reason) == ("undecided", True)


def test_strict_priority_is_unstable_once_the_weights_cannot_explain_it():
    """Link 1 is then served in 0.55 x 0.5 of the slots, and needs 0.4."""

    def first_link_first(obs):
        return (obs[:, 0] * obs[:, 2] == 0).astype(int)

    assert evaluate(first_link_first, two_links([5, 1]), slots=160_000).verdict == "unstable"
