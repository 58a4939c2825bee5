import csv
import io
import json
import math

import numpy as np
import pytest
from scipy import stats

from wireless_sched_baselines import compare, evaluate, sweep
from wireless_sched_baselines.reports.family_standing import geometric_mean
from wireless_sched_env import Bernoulli, Categorical, Family, Poisson, Scenario, conflicts_in_range, get_family

SYSTEMS = ["TwoLink", "MultiRate", "Tiered"]
TWO = Family([Scenario.on_off(rates, 1) for rates in ([0.3, 0], [0.3, 0.3])], name="<a & b>")


def link_0(obs):
    return np.zeros(len(obs), int)


@pytest.fixture(scope="module")
def result():
    return compare(["modified-max-weight"], Family(SYSTEMS))


def test_a_row_has_the_geometric_mean_and_the_worst_of_the_systems_own_ratios(result):
    costs = [
        [evaluate(rule, s, slots=160_000, seed=index * 2**32).cost for index, s in enumerate(SYSTEMS)]
        for rule in ("modified-max-weight", "max-weight")
    ]
    ratios, row = np.divide(*costs), result["modified-max-weight"]
    ends = np.exp(stats.ttest_1samp(np.log(ratios), 0).confidence_interval())
    assert row.ratios == pytest.approx(ratios)
    assert (row.ratio, row.worst_ratio, *row.ratio_interval) == pytest.approx((stats.gmean(ratios), max(ratios), *ends))
    assert 1 + row.gap == pytest.approx(stats.gmean(np.divide(costs[0], [each.floor.cost for each in result.systems])))
    assert (row.stable_share, *row.stable_share_interval) == pytest.approx((1, 0.025 ** (1 / 3), 1))


@pytest.mark.slow
def test_the_interval_over_like_systems_covers_their_backlog():
    """One link has the backlog 0.3 x 0.7 / (0.6 - 0.3). The systems' noise must be independent."""
    family = Family([Scenario.on_off([0.3], 0.6, name=str(index)) for index in range(5)])
    rows = [compare([], family, slots=32_000, seed=seed, threads=1)["max-weight"] for seed in range(400)]
    costs = np.array([[own.cost for own in row.systems] for row in rows])
    covered = np.mean([low <= 0.7 <= high for low, high in (geometric_mean(own)[1] for own in costs)])
    print(f"covered in {covered:.1%} of 400 trials")
    assert covered >= 0.93


def test_the_interval_of_a_gap_stops_at_the_floor_however_few_the_systems():
    row = compare([], Family(["TwoLink", "Tiered"]), slots=32_000)["max-weight"]
    assert row.gap_interval[0] == 0 < row.gap


def test_a_plain_list_of_systems_is_told_of_family():
    with pytest.raises(ValueError, match=r"use Family\("):
        compare(["lcq"], SYSTEMS)


def test_every_form_has_the_figures(result):
    ratio = result["modified-max-weight"].ratio
    for text in repr(result), result.details(), result.to_markdown(), result.to_latex(), result.to_html():
        assert f"{ratio:.3f}" in text
    rows = [row for row in csv.DictReader(io.StringIO(result.to_csv())) if row["policy"] != "max-weight"]
    assert [row["scenario"] for row in rows] == SYSTEMS
    assert stats.gmean([float(row["ratio"]) for row in rows]) == pytest.approx(ratio)
    assert json.loads(json.dumps(result.to_dict()))["policies"][1]["ratio"] == ratio


def test_one_unstable_system_makes_the_mean_infinite_and_is_counted():
    result = compare({"<first>": link_0}, TWO)
    row = result["<first>"]
    assert row.ratios == (1, math.inf)
    assert (row.ratio, row.worst_ratio, row.gap) == (math.inf,) * 3
    assert (row.stable_share, row.finite_ratio, row.n_finite) == (0.5, 1, 1)
    assert "<first> is unstable on 1 of the 2 systems" in repr(result)
    assert not any(text in result._repr_html_() for text in ("<first>", "<a & b>"))


def test_episodes_on_a_family_have_no_verdict_and_no_gap():
    text = repr(compare(["lcq"], TWO, episode_slots=10, slots=320))
    assert "32 episodes of 10 slots from empty on each" in " ".join(text.split())
    assert not any(word in text for word in ("stable", "gap to"))


def test_what_needs_one_system_or_a_list_of_them_says_so():
    with pytest.raises(ValueError, match=r"Cells is endless.*'test'"):
        compare(["lcq"], get_family("Cells"))
    with pytest.raises(ValueError, match=r"evaluate takes one system.*compare"):
        evaluate("lcq", "Cells")
    with pytest.raises(ValueError, match="Cells is endless"):
        sweep([get_family("Cells")], ["lcq"])
    with pytest.raises(ValueError, match=r"on 'Graphs test 0'.*cannot run with conflicts"):
        compare(["randomized"], "Graphs")


def test_a_sweep_takes_a_family_for_its_systems():
    rows = sweep([Family(SYSTEMS[:2]), "Symmetric"], ["max-weight"], slots=320, workers=1)
    assert [row["scenario"] for row in rows] == [*SYSTEMS[:2], "Symmetric"]


def test_the_heading_tells_a_changed_family_from_the_usual():
    family = get_family(Family(SYSTEMS), load=0.5, buffer=7)
    assert "load 0.50, buffer=7." in repr(compare([], family, episode_slots=2, slots=32))


def test_a_split_goes_with_a_family_only_and_must_be_finite(run):
    assert "only a family has splits" in run("compare", "TwoLink", "--split", "test")[2]
    assert "Cells is endless" in run("compare", "Cells", "--split", "train")[2]


@pytest.mark.slow
def test_the_commands_take_a_family_its_split_and_episodes(run):
    status, out, _ = run("compare", "Cells", "lcq", "--split", "larger", "--episode-slots", 4, "--slots", 64, "--json")
    found = json.loads(out)
    assert (status, found["family"], len(found["systems"]), found["episode_slots"]) == (0, "Cells (larger)", 20, 4)
    status, out, _ = run("sweep", "Cells", "--split", "larger", "--slots", 320, "--workers", 1, "--out", "a", "--json")
    assert [row["scenario"] for row in json.loads(out)["results"]] == [f"Cells larger {index}" for index in range(20)]


@pytest.mark.slow
def test_a_hub_gets_the_time_that_exact_max_weight_needs_to_turn_to_it():
    """On this star of 31 leaves, the hub's queue climbs to 900 at 0.24 packets a slot less what it sends."""
    family = Family([get_family("Graphs", split="test").draw(17)])
    assert compare([], family)["max-weight"].stable_share == 1


def test_a_link_of_low_rates_gets_the_time_that_max_weight_needs_to_turn_to_it():
    """Its queue must climb to about 1,000 at 0.1 packets a slot, which is longer than a usual run of a family."""
    s = Scenario([Poisson(20), Poisson(0.1)], [Categorical({50: 1}), Bernoulli(1)], conflicts=[(0, 1)])
    assert compare([], Family([s]))["max-weight"].stable_share == 1


@pytest.mark.slow
def test_one_tangled_graph_makes_the_greedy_rule_the_reference_on_all():
    graphs = [[(0, 1)], conflicts_in_range(400, 0.3)]
    family = Family([Scenario.on_off([0.001] * n, 1, conflicts=g) for n, g in zip((2, 400), graphs, strict=True)])
    result = compare([], family, episode_slots=10, slots=160)
    assert [list(each) for each in result.systems] == [["greedy-max-weight"]] * 2
    assert "over that of greedy-max-weight" in " ".join(repr(result).split())


@pytest.mark.slow
def test_greedy_max_weight_is_stable_on_the_first_test_graphs():
    family = Family(get_family("Graphs", split="test").systems[:12])
    assert compare(["greedy-max-weight"], family)["greedy-max-weight"].stable_share == 1
