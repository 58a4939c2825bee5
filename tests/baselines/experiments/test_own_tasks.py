"""A user's own env as a task of the benchmark."""

import copy
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines import BudgetSpent, benchmark
from wireless_sched_baselines.evaluation import plan
from wireless_sched_env import Bernoulli, ReferenceEnv, Scenario

PAIR = Scenario([Bernoulli(1)] * 2, [Bernoulli(1)] * 2, senders=2)
quick = partial(benchmark, seeds=1, slots=200, workers=0, progress=False)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(plan, "OWN_ENV_SLOTS", 1_600)
    monkeypatch.setattr("wireless_sched_baselines.experiments.learning.suites._TRIAL_SLOTS", 160)


class Bandit(gymnasium.Env):
    """Action 1 costs 1, and action 0 costs 2. It counts its steps."""

    observation_space, action_space = gymnasium.spaces.Box(-9, 9, (1,)), gymnasium.spaces.Discrete(2)

    def __init__(self, bonus=0):
        self.steps, self.bonus = 0, bonus

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.array([-3], np.float32), {}

    def step(self, action):
        self.steps += 1
        return self.np_random.uniform(-3, -2, 1).astype(np.float32), action - 2.0 + self.bonus, False, False, {}


def test_the_readmes_learner_runs_unchanged_and_gets_no_slot_beyond_its_budget():
    def my_learner(task):
        model = PPO("MlpPolicy", task.make_env(preset="learning"), seed=task.seed, n_steps=64)
        Bandit.trained_on = model.env.envs[0].unwrapped
        task.submit(model)
        model.learn(task.steps)

    (run,) = quick([my_learner], {"bandit": Bandit}, reference_costs={"bandit": 1}).runs
    assert (run.error, run.remarks, run.guarded, run.score) == (None, (), False, 1)
    assert Bandit.trained_on.steps == run.spent == 200


def test_vectors_and_copies_share_the_budget_and_a_function_is_shown_the_presets_scale():
    def learner(task):
        task.submit(lambda obs: (obs[:, 0] > -1.5).astype(int))  # Scaled, the observations are -1.4 to -1.1.
        vector, sb3 = task.make_vec(2, max_episode_steps=3, bonus=5), SB3VecEnv(task, 3, preset="learning", bonus=5)
        vector.reset(), sb3.reset()
        assert [vector.step([0, 1])[3].all() for _ in range(3)] == [False, False, True]
        assert (vector.action_masks().all(), sb3.step(np.zeros(3, int))[1].tolist(), task.spent) == (True, [0] * 3, 9)
        twin = copy.deepcopy(sb3.envs[0])
        with pytest.raises(BudgetSpent):
            [twin.step(0) for _ in range(192)]

    (run,) = quick([learner], {"bandit": Bandit}, reference_costs={"bandit": 1}).runs
    assert (run.error, run.score, run.spent) == (None, 1, 200)
    assert "made with bonus, and it is scored on one without" in " ".join(run.remarks)


class Doubled(ReferenceEnv):
    def cost(self):
        return 2 * super().cost()


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.slow
def test_the_best_rule_is_the_reference_and_slots_are_charged_once(online):
    def learner(task):
        env = task.make_env(features=["picks_left"])
        task.submit(lambda obs: (obs[:, 4] == 1).astype(int))
        env.reset()
        for step in range(task.steps):
            env.step(step % 2)

    report = quick([learner], {"doubled": partial(Doubled, PAIR)}, online=online)
    assert report.references == {"doubled": 4}
    assert [(run.learner, run.error, run.score) for run in report.runs] == [
        ("learner", None, 1),
        ("max-weight", None, 1),
    ]
    assert report.runs[0].spent == 200


def test_a_task_that_no_rule_can_run_needs_its_reference_cost():
    with pytest.raises(ValueError, match=r"reference_costs=\{'bandit'"):
        quick(["lcq"], {"bandit": Bandit})
    with pytest.raises(TypeError, match="bandit"):
        quick(["lcq"], {"bandit": Bandit}, reference_costs={"bandid": 1})
