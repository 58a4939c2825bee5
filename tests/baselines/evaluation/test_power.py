import csv
import io
import math

import numpy as np
import pytest

from wireless_sched_baselines import compare, evaluate, sweep
from wireless_sched_env import Categorical, Family, Poisson, Scenario, get_scenario

ONE_LINK = Scenario.on_off([0.3], 0.6, power_budget=0.7, power=2)
"""Each packet takes one pick, so every stable policy spends 0.6."""


@pytest.fixture(scope="module")
def result():
    return compare({"eager": "max-weight"}, "Energy", slots=480_000, optimum=False, hindsight=False)


def test_the_power_of_max_weight_on_energy_is_over_the_budget_and_that_of_the_reference_is_not(result):
    eager, reference = result["eager"], result["drift-plus-penalty"]
    assert (eager.power, eager.cost) == pytest.approx((0.899, 2.53), rel=0.02)
    assert eager.power_interval[0] < eager.power < eager.power_interval[1]
    assert (eager.within_budget, reference.within_budget, result.reference) == (False, True, "drift-plus-penalty")


def test_a_policy_over_its_budget_has_no_gap_and_no_rank_though_its_cost_is_the_least(result):
    eager = result["eager"]
    assert eager.cost < result["drift-plus-penalty"].cost
    assert np.isnan([eager.gap, eager.difference, eager.gain_share]).all()
    assert list(result.ranked()) == ["drift-plus-penalty", "eager"]
    assert not any(f"eager is {word}" in result.details() for word in ("within", "ahead"))


def test_every_form_shows_the_power_and_marks_who_is_over(result):
    for text in repr(result), result.details(), result.to_markdown(), result.to_latex(), result._repr_html_():
        assert all(part in " ".join(text.split()) for part in ("0.89", "(over)", "more than 1"))
    rows = csv.DictReader(io.StringIO(result.to_csv()))
    assert [(row["within_budget"], float(row["power"])) for row in rows] == [
        (str(own.within_budget), own.power) for own in result.values()
    ]
    assert [row["within_budget"] for row in result.to_dict()["policies"]] == [True, False]
    assert "over budget" in result.plot().axes[0].get_yticklabels()[1].get_text()


@pytest.mark.parametrize(("budget", "within"), [(1.0, True), (0.995, True), (0.985, False)])
def test_one_percent_over_the_budget_is_allowed_for_noise(budget, within):
    always = evaluate("max-weight", Scenario.on_off([1.0], 1, power_budget=budget), slots=320)
    assert (always.power, always.within_budget) == (1, within)


def test_a_policy_that_is_surely_over_but_within_the_allowance_is_pointed_out():
    s = Scenario.on_off([1.0], 1, power_budget=0.995)
    assert "max-weight is over the budget by 0.50%" in repr(compare(["max-weight"], s, slots=320, optimum=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "slots"),
    [
        (Scenario([Poisson(2)] * 2, [Categorical({0: 0.4, 10: 0.6})] * 2, power_budget=0.999 * 0.4), 1_000_000),
        (get_scenario("Energy", power_budget=1.02 * 14 / 27), 1_000_000),
        (Scenario([Poisson(6)] * 2, [Categorical({0: 0.4, 30: 0.6})] * 2, power_budget=0.64), None),
    ],
    ids=["under the least power", "near it", "large rates"],
)
def test_a_run_whose_virtual_queue_still_rises_has_no_cost(s, slots):
    result = evaluate("drift-plus-penalty", s, slots=slots)
    assert (result.verdict, math.isnan(result.ranked_cost)) == ("undecided", True)


def test_there_is_no_ratio_and_no_difference_against_a_reference_that_is_over_its_budget():
    result = compare(["drift-plus-penalty:step=20"], Family(["Energy"]), episode_slots=1_000, slots=64_000)
    row = result["drift-plus-penalty:step=20"]
    assert (result["drift-plus-penalty"].n_over_budget, row.n_over_budget) == (1, 0)
    assert np.isnan([row.ratio, row.systems[0].difference]).all()
    assert "The reference is over its budget" in repr(result)


def test_without_a_budget_there_is_no_power():
    result = compare([], "TwoLink", slots=320, optimum=False, hindsight=False)
    assert math.isnan(result["max-weight"].power)
    assert result["max-weight"].within_budget is None
    assert "power" not in result.details() + result.to_csv()


def test_a_budget_under_the_least_power_is_reported_with_that_power():
    result = compare([], get_scenario("Energy", power_budget=0.45), slots=32_000)
    assert f"no policy carries the traffic with less power than {14 / 27:.4f}" in " ".join(repr(result).split())
    assert math.isnan(result["drift-plus-penalty"].gap)


@pytest.mark.slow
def test_keeping_a_budget_under_the_least_power_is_unstable_however_short_the_run():
    def never_sends(obs):
        return np.full(len(obs), 2)

    verdicts = [evaluate(never_sends, get_scenario("Energy", power_budget=b), slots=32).verdict for b in (0.45, 0.6)]
    assert verdicts == ["unstable", "undecided"]


def test_on_a_family_one_system_over_its_budget_leaves_a_policy_no_mean():
    family = Family([get_scenario("Energy", power_budget=budget) for budget in (0.7, 1)])
    result = compare(["max-weight"], family, slots=160_000)
    row = result["max-weight"]
    assert (row.n_over_budget, row.n_finite) == (1, 1)
    assert np.isnan([row.ratio, row.gap, row.ratios[0]]).all()
    assert row.power_share == pytest.approx((0.899 / 0.7 + 0.899) / 2, rel=0.01)
    assert "max-weight is over budget on 1 of the 2 systems" in " ".join(repr(result).split())


@pytest.mark.slow
def test_a_sweep_over_the_budget_has_the_power_of_each_cell_and_draws_the_trade_off(tmp_path):
    grid = {"power_budget": [0.45, 0.7, 1]}
    rows = sweep(["Energy"], ["max-weight"], parameters=grid, slots=160_000, workers=1, out=tmp_path)
    assert [(row["within_budget"], row["budget_too_small"]) for row in rows] == [
        (False, True),
        (False, False),
        (True, False),
    ]
    assert [row["power"] for row in rows] == pytest.approx([0.899] * 3, rel=0.01)
    assert (tmp_path / "delay-vs-power-budget.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "budget", "backlogs"),
    [
        ("Energy", 0.7, (3.79, 3.43)),
        ("Energy", 0.6, (5.94, 5.29)),
        ("Energy", 0.55, (11.7, 8.9)),
        ("Battery", 0.8, (71.5, 72.1)),
        ("Battery", 0.7, (104, 104)),
    ],
)
def test_drift_plus_penalty_has_the_reference_backlogs_at_the_default_length(scenario, budget, backlogs):
    for step, backlog in zip((1, 0.01), backlogs, strict=True):
        result = evaluate(f"drift-plus-penalty:step={step}", get_scenario(scenario, power_budget=budget))
        assert (result.verdict, result.within_budget) == ("stable", True)
        assert result.backlog == pytest.approx(backlog, rel=0.02)


@pytest.mark.slow
def test_a_python_policy_can_send_nothing_and_has_the_reference_backlog_and_power():
    def above_25(obs):
        scores = obs[:, :2] * obs[:, 2:]
        return np.where(scores.max(axis=1) > 25, scores.argmax(axis=1), 2)

    result = evaluate(above_25, "Energy")
    assert (result.backlog, result.power) == pytest.approx((21.0, 0.529), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "scenario", "power", "slots"),
    [
        ("max-weight", ONE_LINK, 0.6, 32_000),
        ("drift-plus-penalty:step=1", get_scenario("Energy", power_budget=0.55), 0.55, 320_000),
        ("drift-plus-penalty", get_scenario("Energy"), 0.6, None),
    ],
)
def test_coverage_of_the_interval_of_the_power(policy, scenario, power, slots):
    """A debt that never falls to 0 and stays finite means that exactly the budget is spent."""
    seeds = range(200 if slots else 100)
    intervals = [evaluate(policy, scenario, slots=slots, seed=seed).power_interval for seed in seeds]
    share = np.mean([low <= power <= high for low, high in intervals])
    print(f"{policy}: {share:.1%} of {len(seeds)} intervals cover the power")
    assert 0.9 <= share <= 0.99
