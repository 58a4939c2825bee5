"""Several links a slot, as Gymnasium's wrappers, vector envs and Stable-Baselines3 meet them."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv

from plain_model import random_scenario
from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines import MaxWeight, compare, evaluate
from wireless_sched_env import get_scenario

CUSTOM = "WirelessSched/Custom-v0"
BOTH = pytest.mark.parametrize("action", ["link", "scores"])
MIXES = pytest.mark.parametrize("seed", [2, 8, 12], ids=["graph", "senders", "bands"])


def assert_same(first, second):
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), [second[key] for key in first]
    if isinstance(first, list | tuple) or getattr(first, "dtype", None) == np.dtype(object):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert np.array_equal(first, second)


@BOTH
@MIXES
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_native_vector_env_matches_sync_vector_env(action, seed, mode):
    options = {"scenario": random_scenario(seed), "action": action, "max_episode_steps": 7, "guard_slack": 3}
    native = gymnasium.make_vec(CUSTOM, 3, autoreset_mode=mode, **options)
    sync = gymnasium.make_vec(CUSTOM, 3, "sync", {"autoreset_mode": mode}, **options)
    assert_same(native.reset(seed=4), sync.reset(seed=4))
    native.action_space.seed(0)
    cuts = 0
    for _ in range(120):
        actions = native.action_space.sample()
        assert_same(outcome := native.step(actions), sync.step(actions))
        cuts += outcome[3].sum()
        if outcome[3].any() and mode is AutoresetMode.DISABLED:
            assert_same(*(env.reset(options={"reset_mask": outcome[3].copy()}) for env in (native, sync)))
    assert cuts >= 9


@BOTH
@MIXES
def test_the_sb3_vec_env_matches_dummy_vec_env(action, seed):
    s, options = random_scenario(seed), {"action": action, "max_episode_steps": 7}
    native, dummy = SB3VecEnv(s, 3, **options), DummyVecEnv([lambda: gymnasium.make(CUSTOM, scenario=s, **options)] * 3)
    for env in native, dummy:
        env.seed(4)
    assert_same(native.reset(), dummy.reset())
    native.action_space.seed(0)
    for _ in range(80):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        assert_same(native.step(actions), dummy.step(actions))


@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 5}])
def test_an_episode_is_cut_between_slots_also_in_a_copy(limit):
    env = gymnasium.make(CUSTOM, scenario=get_scenario("MultiRate", bands=7), **limit)
    env.reset(seed=0)
    env.step(0)
    for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env:
        steps = next(step for step in range(2, 10_000) if twin.step(0)[3])
        assert steps == 7 * limit.get("max_episode_steps", 1_000)


@pytest.mark.parametrize("name", ["MultiRate", "Bursty"])
@pytest.mark.parametrize("keyword", ["senders", "bands", "conflicts"])
def test_one_sender_one_band_or_a_complete_graph_is_the_papers_model(name, keyword):
    s = get_scenario(name)
    everyone = [(first, second) for first in range(s.n_links) for second in range(first)]
    twin = s.replace(**{keyword: everyone if keyword == "conflicts" else 1})
    seen = []
    for each in s, twin:
        env = gymnasium.make(CUSTOM, scenario=each)
        policy, steps = MaxWeight(env, ties="first"), [env.reset(seed=1)[0]]
        for _ in range(300):
            steps.append(env.step(policy.predict(steps[-1])[0])[0])
        seen.append((steps, evaluate(MaxWeight(ties="first"), each, slots=16_000).replications))
    assert_same(*seen)


@MIXES
def test_the_guard_holds_alike_for_picks_for_scores_and_in_the_evaluator(seed):
    s = random_scenario(seed).replace(buffer=9, deadline=None)
    n, run = s.n_links, {"slots": 1_600, "guard_slack": 2}
    compiled = evaluate("max-rate:ties=first", s, **run)
    by_pick = evaluate(lambda obs: ((obs[:, :n] > 0) * obs[:, n:]).argmax(axis=1), s, **run)
    by_score = evaluate(lambda obs: obs[:, n:] - np.tile(np.arange(n) / n, s.bands), s, action="scores", **run)
    assert compiled.override_rate > 0.01
    for result in by_pick, by_score:
        assert (result.cost_replications, result.override_rate) == (compiled.cost_replications, compiled.override_rate)


@pytest.mark.parametrize(
    ("scores", "words"),
    [([0, np.nan, 0] * 2, "link 1 is NaN"), ([0] * 3, "must be 6 scores"), (1, "must be 6"), (["a"] * 6, "must be 6")],
)
def test_bad_scores_are_refused(scores, words):
    env = gymnasium.make("WirelessSched/MultiRate-v0", bands=2, action="scores")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=words):
        env.step(scores)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_stock_sb3_trains_on_scores_and_is_scored_with_them(algorithm):
    s = get_scenario("MultiRate", bands=2, buffer=5)
    options = {"n_steps": 64, "n_epochs": 1} if algorithm is PPO else {"policy_kwargs": {"net_arch": [16]}}
    model = algorithm("MlpPolicy", gymnasium.make(CUSTOM, scenario=s, action="scores"), seed=0, **options).learn(128)
    result = compare({"model": model}, s, slots=320)["model"]
    env, backlogs = gymnasium.make(CUSTOM, scenario=s, action="scores", max_episode_steps=-1), []
    obs, _ = env.reset(seed=0)
    for _ in range(result.warm_up + 20):
        backlogs.append(obs[:3].sum())
        obs = env.step(model.predict(obs, deterministic=True)[0])[0]
    assert result.replications[0] == pytest.approx(np.mean(backlogs[-20:]))


def test_too_many_envs_are_refused_at_once():
    with pytest.raises(ValueError, match="50,000,000 runs"):
        gymnasium.make_vec("WirelessSched/TwoLink-v0", 50_000_000)
