"""Ways of handing over a model that hide how it was trained."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

from wireless_sched_agents import SB3VecEnv, as_trained
from wireless_sched_baselines import MaxWeight, evaluate
from wireless_sched_env import get_scenario


def native():
    return SB3VecEnv("MultiRate", 2, guard_slack=8)


def trained(env, folder):
    (model := DQN("MlpPolicy", env, buffer_size=100, seed=0).learn(64)).save(folder / "model.zip")
    return model


def score(policy):
    return evaluate(policy, "MultiRate", slots=320).replications


def test_a_normalised_model_that_is_taken_apart_or_given_another_env(tmp_path):
    model = trained(VecNormalize(native()), tmp_path)
    assert score(model.predict) == score(model)
    with pytest.warns(UserWarning, match="Pass the model"):
        score(model.policy)
    with pytest.warns(UserWarning, match="given its env after training"):
        score(DQN.load(tmp_path / "model.zip", env=native()))
    with pytest.raises(ValueError, match="VecNormalize is new"):
        score(DQN.load(tmp_path / "model.zip", env=VecNormalize(native())))


def test_a_wrapped_model_on_a_bare_env_is_refused(tmp_path):
    env = gymnasium.make("WirelessSched/MultiRate-v0")
    trained(gymnasium.wrappers.TransformObservation(env, np.log1p, env.observation_space), tmp_path)
    with pytest.raises(ValueError, match="a wrapper changed"):
        score(DQN.load(tmp_path / "model.zip", env=env))


def test_a_zip_whose_observation_space_was_replaced_names_its_guard_in_its_action_space(tmp_path):
    model = trained(VecFrameStack(native(), 2), tmp_path)
    found = evaluate(as_trained(tmp_path / "model.zip", frame_stack=2, wrapper="none"), "MultiRate", slots=320)
    assert (found.replications, found.guard_slack, found.assumed) == (score(model), 8, ())


def test_a_zip_says_that_no_wrapper_was_assumed_until_that_is_stated(tmp_path):
    model = trained(native(), tmp_path)
    with pytest.warns(UserWarning, match="A zip keeps no wrappers"):
        found = evaluate(tmp_path / "model.zip", "MultiRate", slots=320)
    assert "wrapper=none" in repr(found)
    assert found.to_dict()["assumed"] == list(found.assumed) != []
    for policy in model, f"{tmp_path / 'model.zip'}:wrapper=none":
        assert evaluate(policy, "MultiRate", slots=320).assumed == ()


class Duelling(nn.Module):
    def __init__(self):
        super().__init__()
        self.value, self.advantage = nn.Linear(6, 1), nn.Linear(6, 3)

    def forward(self, obs):
        return self.value(obs) + self.advantage(obs) - self.advantage(obs).mean(1, keepdim=True)


def test_a_stock_model_with_a_swapped_layer_runs_by_its_own_predict():
    duelling, unbiased = DQN("MlpPolicy", native(), buffer_size=100, seed=0), PPO("MlpPolicy", native(), seed=0)
    duelling.policy.q_net.q_net, unbiased.policy.action_net = Duelling(), nn.Linear(64, 3, bias=False)
    for model in duelling, unbiased:
        by_hand = as_trained(lambda obs, model=model: model.predict(obs, deterministic=True)[0], guard_slack=8)
        assert score(model) == score(by_hand)


def test_scores_link_by_link_are_not_taken_for_scores_band_by_band():
    with pytest.raises(ValueError, match=r"band by band.*shape \(16, 3, 2\)"):
        evaluate(lambda obs: np.ones((16, 3, 2)), get_scenario("MultiRate", bands=2), action="scores")


def test_wrappers_with_methods_called_action_and_reward_do_not_hide_the_envs_keywords():
    def wrapper(env):
        env = gymnasium.wrappers.TransformAction(env, lambda action: (action + 1) % 3, env.action_space)
        return gymnasium.wrappers.TransformReward(env, abs)

    model = PPO("MlpPolicy", wrapper(gymnasium.make("WirelessSched/MultiRate-v0", guard_slack=8)), seed=0)
    by_hand = as_trained(lambda obs: (model.predict(obs, deterministic=True)[0] + 1) % 3, guard_slack=8)
    assert score(as_trained(model, wrapper=wrapper)) == score(by_hand)
    assert MaxWeight(model.env).predict([1, 1, 1, 1, 1, 4])[0] == 2


def test_a_model_is_scored_under_its_preset_live_or_from_a_zip_and_is_not_called_proven(tmp_path):
    model = trained(SB3VecEnv("MultiRate", 2, preset="learning"), tmp_path)
    # A slack that no queue reaches replaces only useless picks.
    by_hand = as_trained(lambda obs: model.predict(np.log1p(obs), deterministic=True)[0], guard_slack=1e12)
    for policy in model, f"{tmp_path / 'model.zip'}:wrapper=none":
        found = evaluate(policy, "MultiRate", slots=320)
        assert (found.replications, found.guarded, found.guard_slack) == (score(by_hand), True, None)
        assert "proven" not in found.reason
