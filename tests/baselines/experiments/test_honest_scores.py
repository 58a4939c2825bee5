"""A score of 0 is the learner's fault alone, and what a learner had beyond its budget stands in the report."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback

from wireless_sched_baselines import PricedIndex, benchmark, evaluate
from wireless_sched_baselines.experiments.learning.runs import run_learner
from wireless_sched_baselines.experiments.learning.suites import Problem, Suite
from wireless_sched_env import Scenario, Trace, get_family, get_scenario


def run(learner, s="TwoLink", slots=200, reference=4.0, scoring_slots=3_200, seed=0):
    problem = Problem(get_scenario(s), reference, False, scoring_slots)
    return run_learner("it", learner, Suite("test", (problem,), slots), problem, seed)


def said(found):
    return " ".join(found.remarks)


def throttled(seed):
    """On four links that may all send, link 0 is offered 98% of its traffic. The other queues hide it in the total."""
    tosses = np.random.default_rng(seed).random
    s = Scenario.on_off([0.2] + [0.45] * 23, [1] + [0.5] * 23, senders=24)

    def policy(obs):
        scores = np.ones((len(obs), 24))
        scores[:, 0] = np.where(tosses(len(obs)) < 0.98 * 0.2, 1, -np.inf)
        return scores

    return evaluate(policy, s, slots=160_000, seed=seed, action="scores")


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_one_link_that_is_served_2_percent_less_than_its_traffic_is_never_stable(seed):
    found = throttled(seed)
    assert found.verdict != "stable"
    assert "grow" in found.reason


@pytest.mark.slow
def test_a_slowly_unstable_policy_scores_0():
    def learner(task):
        rule = PricedIndex(task.make_env(action="scores"))

        def policy(obs):
            scores = np.array(rule.predict(obs * (np.arange(48) > 0))[0], float)
            scores[:, 0] = np.where(np.random.random(len(obs)) < 0.98 * 0.2 / 0.7, 1e9, -np.inf)  # noqa: NPY002
            return scores

        task.submit(policy)

    report = benchmark([learner], ["MultiUser"], seeds=2, slots=100, workers=0, references=False)
    assert (report.summaries["learner"].mean, report.summaries["learner"].stable_share) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("index", [4, 8, 9])
def test_a_rule_that_is_proven_stable_is_measured_until_it_has_a_cost(index):
    s = get_family("Cells", split="larger").systems[index]
    found = run(lambda task: "greedy-max-weight", s, reference=1.0, scoring_slots=16_000)
    assert found.cost == pytest.approx(evaluate("greedy-max-weight", s, slots=4_000_000).cost, rel=0.1)


def test_a_remark_in_the_report_names_the_run_that_it_is_about():
    def learner(task):
        task.make_env(features=["head_of_line"]), task.make_env()
        task.submit(lambda obs: (obs[:, :2] * obs[:, 2:]).argmax(axis=1))

    report = benchmark([learner], ["TwoLink"], seeds=[7], slots=100, workers=0, references=False)
    assert "learner, for example on TwoLink with seed 7: Its envs differ" in str(report)


def test_a_run_that_stays_undecided_says_why_it_scores_0():
    found = run(lambda task: "lcq", get_scenario("Symmetric", load=1), reference=100)
    assert (found.score, found.verdict) == (0, "undecided")
    assert "even the longest measurement" in said(found)


@pytest.mark.slow
def test_traces_whose_offsets_make_the_runs_differ_give_a_rough_score_and_not_0():
    base, rng = get_scenario("MultiRate"), np.random.default_rng(0)
    load = np.repeat([0.5, 0.95], 2_000)
    s = Scenario([Trace(rng.poisson(load * rate / base.load)) for rate in base.arrival_rates], base.channels)
    report = benchmark(["max-weight"], [s], seeds=10, slots=1_000, workers=0, references=False)
    assert report.scores()["max-weight"] == pytest.approx(0.64, abs=0.08)
    assert "only roughly" in " ".join(repr(report).split())


@pytest.mark.parametrize(("name", "picks"), [("TwoLink", 1), ("MultiUser", 4)])
def test_a_schedule_over_the_tasks_steps_ends_with_the_budget_and_an_endless_one_is_remarked_on(name, picks):
    models = []

    def learner(task, steps=None):
        models.append(DQN("MlpPolicy", task.make_env(), buffer_size=100, learning_starts=10**6, exploration_fraction=1))
        task.submit("lcq")
        try:
            models[-1].learn(steps or task.steps)
        finally:
            task.submit(models[-1])

    right, endless = run(learner, name, reference=0.1), run(lambda task: learner(task, 10**9), name, reference=0.1)
    assert (right.spent, models[0].num_timesteps) == (200, 200 * picks)
    assert [model.exploration_rate for model in models] == pytest.approx([0.05, 1], abs=0.01)
    assert ["task.steps" in said(found) for found in (right, endless)] == [False, True]


def test_experience_from_outside_the_task_is_remarked_on():
    def outside(task):
        return PPO("MlpPolicy", gymnasium.make("WirelessSched/TwoLink-v0"), n_steps=64, n_epochs=1).learn(64)

    def resetting(task):
        task.make_vec(1_000).reset()
        return "lcq"

    assert "64 steps trained its model, but the task's envs took only 0" in said(run(outside, reference=0.1))
    assert "spent none of its slots" in said(run(lambda task: lambda obs: (obs[:, :2] * obs[:, 2:]).argmax(axis=1)))
    assert "1,000 resets" in said(run(resetting))
    assert "slots" not in said(run(lambda task: "lcq"))


def test_a_model_whose_schedule_reads_its_task_can_be_saved_and_loaded(tmp_path):
    def learner(task):
        model = PPO("MlpPolicy", task.make_env(), learning_rate=lambda _: 1 - task.progress, n_steps=256)
        task.submit("lcq")
        model.learn(task.steps, CheckpointCallback(150, str(tmp_path)))

    assert run(learner).score > 0
    assert PPO.load(tmp_path / "rl_model_150_steps.zip").lr_schedule(1) == 0.25


@pytest.mark.filterwarnings("ignore")
def test_a_tasks_env_passes_gymnasiums_checker():
    assert run(lambda task: check_env(task.make_env().unwrapped, skip_render_check=True) or "lcq").spent > 0


def test_a_curve_keeps_its_places_if_the_learner_catches_an_error_of_its_policy():
    def learner(task):
        env, spent = task.make_env(), [0]
        env.reset()
        task.submit(lambda obs: {}["not yet"] if spent[0] < 5 else (obs[:, :2] * obs[:, 2:]).argmax(axis=1))
        while task.spent < task.slots:
            spent[0] = task.spent
            try:
                env.step(0)
            except KeyError:
                continue

    assert [score == 0 for score in run(learner).curve] == [True] * 2 + [False] * 5  # at 2, 4, 10 and more slots
