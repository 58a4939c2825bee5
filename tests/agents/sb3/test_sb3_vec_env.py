import pickle

import gymnasium
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from wireless_sched_agents import Pretrained, SB3VecEnv


def pair(name, n_envs, **keywords):
    dummy = DummyVecEnv([lambda: gymnasium.make(f"WirelessSched/{name}-v0", **keywords)] * n_envs)
    return SB3VecEnv(name, n_envs, **keywords), dummy


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("MultiRate", {}),
        ("Tiered", {"guard_slack": 2, "buffer": 2, "features": ["head_of_line"], "reward": "log-backlog"}),
        ("Bursty", {"n_links": 3}),
    ],
)
def test_the_adapter_matches_dummy_vec_env_across_episode_ends(name, keywords):
    ours, theirs = pair(name, 4, max_episode_steps=13, **keywords)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert ours.seed(7) == theirs.seed(7)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    ends = 0
    for actions in np.random.default_rng(0).integers(ours.action_space.n, size=(60, 4)):
        got, expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        assert [part.dtype for part in got[:3]] == [part.dtype for part in expected[:3]]
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        np.testing.assert_equal(get_action_masks(ours), get_action_masks(theirs))
        ends += got[2].sum()
    assert ends == 4 * (60 // 13)
    np.testing.assert_equal(ours.reset(), theirs.reset())


def test_reset_options_apply_to_their_own_env_and_only_once():
    env = SB3VecEnv("TwoLink", 2)
    env.set_options([{}, {"queues": [3, 4]}])
    assert env.reset()[:, :2].tolist() == [[0, 0], [3, 4]]
    assert not env.reset()[:, :2].any()


def test_a_later_step_leaves_what_was_returned_alone():
    env = SB3VecEnv("MultiRate", 3)
    env.reset()
    first = env.step(np.zeros(3, int))
    kept = pickle.loads(pickle.dumps(first))
    for _ in range(10):
        env.step(np.ones(3, int))
    np.testing.assert_equal(first, kept)


def test_attributes_are_those_of_a_single_env():
    env = SB3VecEnv("WirelessSched/MultiRate-v0", 3, render_mode="rgb_array")
    assert env.get_attr("action_space", [0, 2]) == [gymnasium.spaces.Discrete(3)] * 2
    assert is_masking_supported(env)
    assert not env.has_attr("no_such_thing")
    env.reset()
    assert env.render().shape[2] == 3
    with pytest.raises(AttributeError, match="share one simulator"):
        env.set_attr("guard_slack", 3)
    with pytest.raises(ValueError, match="from 0 to 2, got 3"):
        env.step(np.array([0, 3, 0]))


def test_evaluate_policy_scores_the_adapter_as_it_does_dummy_vec_env():
    returns = []
    for env in pair("MultiRate", 2, max_episode_steps=50):
        env.seed(3)
        returns.append(evaluate_policy(Pretrained(env), VecMonitor(env), 4, return_episode_rewards=True))
    assert returns[0] == returns[1]
    assert returns[0][1] == [50] * 4
