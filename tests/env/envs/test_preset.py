import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from wireless_sched_baselines import MLWDF, MaxWeight


def make(name, **keywords):
    return gymnasium.make(f"WirelessSched/{name}-v0", max_episode_steps=-1, **keywords)


@pytest.mark.parametrize("name", ["MultiRate", "Ofdma"])
def test_the_preset_is_logarithms_a_standardised_cost_and_no_useless_pick(name):
    env, plain = make(name, preset="learning"), make(name, reward="cost-after-service", guard_slack=1e12)
    env.reset(seed=0), plain.reset(seed=0)
    paid, replaced = [], 0
    for action in np.random.default_rng(0).integers(env.action_space.n, size=300):
        (obs, reward, *_, info), (raw, cost, *_) = env.step(action), plain.step(action)
        np.testing.assert_array_equal(obs, np.log1p(raw))
        assert obs in env.observation_space
        ended = info.get("slot_ended", True)
        paid += [cost] * int(ended)
        right = (cost - np.mean(paid)) / np.std(paid) if ended and np.std(paid) else 0
        assert reward == pytest.approx(np.clip(right, -10, 10), abs=1e-6)
        replaced += info["overridden"]
    assert replaced


@pytest.mark.parametrize("name", ["MultiRate", "Grid"])
def test_the_vector_env_matches_copies_of_the_single_one_under_the_preset(name):
    keywords = {"preset": "learning", "max_episode_steps": 7}
    native, sync = (gymnasium.make_vec(f"WirelessSched/{name}-v0", 3, mode, **keywords) for mode in (None, "sync"))
    native.reset(seed=1), sync.reset(seed=1)
    for actions in np.random.default_rng(0).integers(3, size=(100, 3)):
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_a_rule_picks_alike_with_and_without_the_preset():
    env, plain = (make("MultiRate", features=["head_of_line"], preset=preset) for preset in ("learning", None))
    rules, seen = (
        (MLWDF(env), MLWDF(plain)),
        [x.reset(seed=0, options={"queues": [5, 90_000, 7]})[0] for x in (env, plain)],
    )
    for _ in range(50):
        action, right = (rule.predict(obs)[0] for rule, obs in zip(rules, seen, strict=True))
        assert action == right
        seen = [x.step(action)[0] for x in (env, plain)]


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes_and_an_unknown_preset_is_refused():
    check_env(make("MultiRate", preset="learning").unwrapped, skip_render_check=True)
    with pytest.raises(ValueError, match=r"unknown preset 'learn'. Did you mean 'learning'"):
        make("MultiRate", preset="learn")


def test_the_preset_for_evaluation_shows_what_learning_shows_and_pays_minus_the_backlog():
    env, learning = make("MultiRate", preset="evaluation"), make("MultiRate", preset="learning")
    assert env.observation_space == learning.observation_space
    env.reset(seed=0), learning.reset(seed=0)
    for action in np.random.default_rng(0).integers(3, size=100):
        obs, reward, *_, info = env.step(action)
        np.testing.assert_array_equal(obs, learning.step(action)[0])
        assert reward == -info["backlog"]


@pytest.mark.filterwarnings("error")
def test_sb3s_evaluate_policy_is_warned_that_centred_returns_rank_nothing():
    def mean_return(preset):
        env = Monitor(gymnasium.make("WirelessSched/MultiRate-v0", preset=preset, max_episode_steps=20))
        return evaluate_policy(MaxWeight(env), env, 1)[0]

    assert mean_return("evaluation") <= 0
    with pytest.warns(UserWarning, match="preset='evaluation'"):
        mean_return("learning")
