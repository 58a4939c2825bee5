"""Tasks with late reports, with a power budget and on families."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from wireless_sched_agents import as_trained
from wireless_sched_baselines import BudgetSpent, Report, benchmark, evaluate
from wireless_sched_baselines.experiments.learning.runs import run_learner
from wireless_sched_baselines.experiments.learning.suites import Problem, Suite, get_suite
from wireless_sched_env import Family, get_family, get_scenario

SMALL, LARGE = (
    Problem(get_scenario("TwoLink"), 4.112, True, 64_000),
    Problem(get_scenario("MultiRate"), 4.292, True, 64_000),
)
ON_A_FAMILY = Problem(Family(["TwoLink"]), 4.2, False, None, {"test": (SMALL,), "larger": (SMALL, LARGE)})


def run(learner, problem):
    return run_learner("it", learner, Suite("test", (problem,), 100), problem, 0)


def holding(policy):
    """A learner that submits this, and then uses up its slots, so that it is scored at every mark."""

    def learner(task):
        task.submit(policy)
        env = task.make_env()
        env.reset(seed=0)
        while True:
            env.step(0)

    return learner


def heaviest(obs):
    n = obs.shape[-1] // 2
    return (obs[..., :n] * obs[..., n:]).argmax(axis=-1)


def test_a_policy_that_overspends_scores_0_and_each_form_shows_the_power():
    problem = Problem(get_scenario("Energy"), 4.328, True, 160_000)
    over, within = (run(lambda task, name=name: name, problem) for name in ("max-weight", "drift-plus-penalty"))
    assert (over.score, over.cost, over.verdict) == (0, None, "over budget")
    assert (over.power, within.power) == pytest.approx((0.899, 0.6), rel=0.01)
    assert within.score == pytest.approx(4.328 / 5.29, rel=0.03)
    report = Report.of(Suite("test", (problem,), 100), [over, replace(within, learner="other")], [])
    assert all("Energy: power" in form for form in (repr(report), report.to_markdown(), report.to_latex()))
    assert "1 over budget" in repr(report)
    assert str(over.power) in report.to_csv()


@pytest.mark.slow
def test_a_curve_under_a_budget_waits_for_a_policys_debt_to_settle():
    """The policy never changes, so its score must not. After a shorter warm-up it would still overspend."""
    found = run(holding("drift-plus-penalty:step=0.002"), Problem(get_scenario("Energy"), 4.328, True, 160_000))
    assert found.score == pytest.approx(4.328 / 5.29, rel=0.03)
    assert found.curve == pytest.approx([4.328 / 5.29] * 7, rel=0.06)  # An eighth of the slots has an error of 2%.


def test_a_point_of_a_curve_is_not_lost_to_noise_alone():
    """With the seed 0, an eighth of Lossy's slots gives a stable rule an interval that is wider than 15%."""
    lossy = get_suite("core", None).problems[2]
    assert 0.6 < run(holding("lcq"), lossy).curve[0] < 1.2


def test_on_a_family_the_score_is_the_mean_over_splits_of_the_mean_over_systems():
    found, small, large = run(lambda task: "max-weight", ON_A_FAMILY), 4.112 / 4.958, 4.292 / 7.742
    assert found.split_scores == pytest.approx({"test": small, "larger": (small + large) / 2}, rel=0.05)
    assert found.score == pytest.approx(sum(found.split_scores.values()) / 2)
    assert "score_on_larger" in Report.of(Suite("test", (ON_A_FAMILY,), 100), [found], []).to_csv()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "fits"),
    [
        (heaviest, True),
        (as_trained(heaviest, max_links=2), False),
        (lambda obs: heaviest(obs @ np.eye(4)), False),
    ],
    ids=["any size", "a stated size", "a fixed size"],
)
def test_a_policy_scores_0_only_on_systems_that_it_has_no_room_for(policy, fits):
    def learner(task):
        task.make_env()
        task.submit(policy)

    scores = run(learner, ON_A_FAMILY).split_scores
    assert scores["test"] > 0.7
    assert scores["larger"] == pytest.approx((scores["test"] + fits * 4.292 / 7.0) / 2, abs=0.03 * fits + 1e-9)


@pytest.mark.parametrize(
    ("read", "told"), [("family", True), ("scenario", True), ("max_links", False), ("n_links", False)]
)
def test_a_familys_task_counts_slots_over_systems_and_labels_what_is_read(read, told):
    def learner(task):
        env = task.make_vec(4, max_episode_steps=3)
        env.reset()
        getattr(env, read)
        with suppress(BudgetSpent):
            while True:
                env.step([0] * 4)
        return "lcq"

    found = run(learner, replace(ON_A_FAMILY, scenario=get_family("Cells"), splits={"test": (SMALL,)}))
    assert (found.spent, found.told_the_laws) == (100, told)


def test_a_task_lets_no_learner_choose_its_systems():
    with pytest.raises(ValueError, match="draws its own systems"):
        run(lambda task: task.make_env().reset(options={"scenario": "TwoLink"}), ON_A_FAMILY)
    with pytest.raises(TypeError, match="split"):
        run(lambda task: task.make_env(split="test"), ON_A_FAMILY)


@pytest.mark.parametrize(("suite", "keyword"), [("hidden", "report_delay"), ("budget", "power_budget")])
def test_estimate_and_plan_refuses_by_name_what_it_cannot_estimate(suite, keyword):
    report = benchmark(["estimate-and-plan"], suite, seeds=1, references=False, workers=0)
    assert {each.verdict for each in report.runs} == {"not supported"}
    assert all(f"without `{keyword}`" in " ".join(each.remarks) for each in report.runs)


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["hidden", "budget"])
def test_a_reference_that_is_no_optimum_is_the_priced_indexs_cost(suite):
    for problem in get_suite(suite, None).problems:
        if not problem.reference_is_optimum:
            found = evaluate("priced-index", problem.scenario, slots=4_000_000, seed=5)
            assert found.ranked_cost == pytest.approx(problem.reference, rel=0.015)
