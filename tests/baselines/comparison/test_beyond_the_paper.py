"""Comparisons, reports, maps and sweeps where several links send, or the cost is not the backlog."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from wireless_sched_baselines import compare, decision_map, sweep
from wireless_sched_baselines.reports.decisions import EITHER, FIRST, SECOND, choices
from wireless_sched_baselines.rules.names import resolve
from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario, bounds, get_scenario


@pytest.fixture(scope="module")
def deadlines():
    return compare(["lcq", "edf"], "Deadlines", slots=320_000)


def test_policies_rank_by_cost_though_the_worst_has_the_least_backlog(deadlines):
    assert list(deadlines.ranked()) == ["edf", "max-weight", "lcq"]
    assert deadlines["lcq"].backlog < deadlines["max-weight"].backlog < deadlines["edf"].backlog
    low, high = deadlines["edf"].difference_interval
    assert low < deadlines["edf"].difference < high < 0
    assert deadlines["edf"].difference == pytest.approx(0.0614 - 0.229, rel=0.04)


def test_every_form_has_losses_beside_the_delay(deadlines):
    lost = f"{100 * deadlines['lcq'].loss_rate:.2f}"
    for text in repr(deadlines), deadlines.to_markdown(), deadlines.to_latex(), deadlines.to_html():
        assert lost in text
        assert "Cost is weighted packets lost a slot" in " ".join(text.split())
    assert "% lost on link" in deadlines.details()
    assert "Losses of each link" in deadlines.to_html()
    row = next(row for row in csv.DictReader(io.StringIO(deadlines.to_csv())) if row["policy"] == "lcq")
    assert float(row["loss_rate_low"]) < float(row["loss_rate"]) < float(row["worst_link_loss_rate"])
    assert float(row["cost"]) == deadlines["lcq"].cost


def test_two_policies_that_lose_nothing_are_not_called_equal_for_sure():
    s = Scenario.on_off([0.1, 0.1], 0.99, deadline=9)
    result = compare(["edf"], s, slots=160_000, optimum=False)
    assert result["edf"].cost == result["max-weight"].cost == 0
    assert result["edf"].difference_interval == pytest.approx((-3.7 / 160_000, 3.7 / 160_000))
    assert math.isnan(result["edf"].gap)
    assert "best possible" not in repr(result)
    assert "< 0.012%" in repr(result)  # 3.7 of 32,000 packets


def test_the_gap_is_to_the_optimums_figure_where_it_has_no_policy():
    """With as many senders as links, each is a queue of its own, and every rule is optimal."""
    result = compare(["lcq"], Scenario.on_off([0.3, 0.2, 0], [0.5, 0.8, 1], senders=2))
    exact = 0.3 * 0.7 / 0.2 + 0.2 * 0.8 / 0.6
    assert (result.gap_to, result.best) == ("optimum", None)
    assert result["lcq"].gap == pytest.approx(result["lcq"].cost / exact - 1, abs=1e-3)
    assert result["lcq"].gap_interval[0] < 0 < result["lcq"].gap_interval[1]


def test_the_certificate_rounds_the_upper_end_of_the_best_gap_up():
    result = compare(["modified-max-weight"], "MultiRate", slots=320_000)
    share = math.ceil(1_000 * result["modified-max-weight"].gap_interval[1]) / 10
    assert share == pytest.approx(100 * (5.975 / 4.292 - 1), abs=2)
    assert f"modified-max-weight is within {share}% of the best possible" in result.to_markdown()


def test_on_a_graph_too_large_for_max_weight_the_greedy_rule_is_the_reference():
    pairs = {tuple(sorted(pair)) for pair in np.random.default_rng(0).integers(400, size=(2_000, 2)).tolist()}
    s = Scenario([Poisson(0.01)] * 400, [Bernoulli(0.5)] * 400, conflicts=[(a, b) for a, b in pairs if a != b])
    result = compare(["lcq"], s, slots=3_200, hindsight=False)
    assert list(result) == ["greedy-max-weight", "lcq"]
    assert "vs greedy-max-weight" in repr(result)
    with pytest.raises(ValueError, match="Use greedy-max-weight"):
        compare(["max-weight"], s, slots=10**11)


@pytest.mark.slow
def test_all_leaves_out_the_rules_that_refuse_a_scenario(run):
    status, out, _ = run("compare", "Star", "all", "--slots", 320, "--no-optimum", "--no-hindsight", "--json")
    names = {row["policy"] for row in json.loads(out)["policies"]}
    assert (status, "randomized" in names, {"edf", "greedy-max-weight", "max-weight"} <= names) == (0, False, True)


@pytest.mark.parametrize("keywords", [{"bands": 2}, {"senders": 2}, {"conflicts": [(0, 1)]}], ids=str)
def test_a_decision_map_shows_the_first_pick_by_weight(keywords):
    s = get_scenario("MultiRate", weights=[3, 1, 1], **keywords)
    first, second = np.meshgrid(3 * np.arange(1, 7), np.arange(1, 7))
    right = np.select([first > second, first < second], [FIRST, SECOND], EITHER)
    found = choices("it", resolve("max-weight"), s, np.array([0, 1]), np.array([1, 1]), 7)
    np.testing.assert_equal(found[1:, 1:], right)
    assert "first picks link 0" in [text.get_text() for text in decision_map(["lcq"], s).legends[0].texts]


@pytest.mark.slow
def test_a_sweep_varies_the_new_keywords_and_plots_the_cost(tmp_path):
    s = Scenario.on_off([0.3], 0.5, weights=2)
    rows = sweep([s], ["edf"], parameters={"deadline": [1, 2], "error_rate": [0, 0.5]}, out=tmp_path, workers=1)
    # With a deadline of one slot, a packet has one chance.
    assert [row["cost"] for row in rows[:2]] == pytest.approx([2 * 0.3 * 0.5, 2 * 0.3 * 0.75], rel=0.01)
    assert rows[2]["cost"] < rows[0]["cost"]
    assert {"delay-vs-deadline.png", "delay-vs-error-rate.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_certificate_names_the_best_policy_though_its_cost_has_no_noise():
    """A packet reaches link 0 in every slot. Sent at once, it costs exactly 1, which is the floor."""
    tosses = np.random.default_rng(0).random
    s = Scenario([Bernoulli(1), Bernoulli(0)], [Categorical({4: 1}), Bernoulli(1)])
    policies = {"lazy": lambda obs: (tosses(len(obs)) > 0.8).astype(int), "eager": "lcq"}
    result = compare(policies, s, slots=32_000, optimum=False, hindsight=False)
    result = replace(result, nothing_to_learn=None)
    assert (result["eager"].cost_interval, result["lazy"].verdict) == ((1, 1), "stable")
    assert "max-weight is within 0.1% of the best possible" in result.to_markdown()


@pytest.mark.parametrize("optimum", [False, True])
def test_an_estimated_floor_that_a_run_or_the_optimum_surely_beats_is_not_quoted(monkeypatch, optimum):
    """On TwoLink the optimum is 4.112, and max-weight has 4.958."""
    too_high = 4.5 if optimum else 6.0
    unlucky = bounds.Estimate("hindsight", True, too_high + 0.1, interval=(too_high, too_high + 0.2))
    monkeypatch.setattr("wireless_sched_env.bounds.best.hindsight_floor", lambda s, progress: unlucky)
    result = compare([], "TwoLink", slots=100_000, optimum=optimum, hindsight=True)
    assert (result.floor.cost, result.floor_kind) == (bounds.lower("TwoLink").cost, "pooled queue")
    assert result["max-weight"].gap > 0
    assert "left out" in " ".join(str(result).split())
