"""Ways of handing over a model that hide how it was trained."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from wireless_sched_agents import SB3VecEnv, as_trained
from wireless_sched_baselines import evaluate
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
    with pytest.warns(UserWarning, match="load it without env="):
        score(DQN.load(tmp_path / "model.zip", env=native()))
    with pytest.raises(ValueError, match="VecNormalize is new"):
        score(DQN.load(tmp_path / "model.zip", env=VecNormalize(native())))


def test_a_wrapped_model_on_a_bare_env_is_refused(tmp_path):
    env = gymnasium.make("WirelessSched/MultiRate-v0")
    trained(gymnasium.wrappers.TransformObservation(env, np.log1p, env.observation_space), tmp_path)
    with pytest.raises(ValueError, match="a wrapper changed"):
        score(DQN.load(tmp_path / "model.zip", env=env))


def test_a_zip_whose_space_was_replaced_says_that_its_guard_is_not_known(tmp_path):
    model = trained(VecFrameStack(native(), 2), tmp_path)
    with pytest.warns(UserWarning, match="has no guard"):
        as_trained(tmp_path / "model.zip", frame_stack=2)
    assert score(as_trained(tmp_path / "model.zip", frame_stack=2, guard_slack=8)) == score(model)


def test_a_wrapper_gets_no_default_in_place_of_a_count():
    class Reading(gymnasium.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            outcome[4].get("slot_ended", True)
            return outcome

    with pytest.raises(ValueError, match=r"read info\['slot_ended'\]"):
        score(as_trained(lambda obs: obs[:, :3].argmax(axis=1), wrapper=Reading))


def test_scores_link_by_link_are_not_taken_for_scores_band_by_band():
    with pytest.raises(ValueError, match=r"band by band.*shape \(16, 3, 2\)"):
        evaluate(lambda obs: np.ones((16, 3, 2)), get_scenario("MultiRate", bands=2), action="scores")
