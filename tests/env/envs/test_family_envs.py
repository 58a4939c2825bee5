"""An env that holds another system in each episode, and the observation for graph networks."""

import copy
import gc
import pickle
import sys
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from plain_model import random_scenario, random_scenario_with_limits
from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines.rules.base import BASELINES
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_env import Family, get_family, get_scenario
from wireless_sched_env.engine import FEATURES
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.envs.vector import SchedulingVectorEnv
from wireless_sched_env.processes.forecasts import has_law

slow = partial(pytest.param, marks=pytest.mark.slow)
NAMES = ["Cells", "Graphs"]


def check_padding(s, seed, **keywords):
    """With one seed, the real links do just what they do in the system's own env."""
    own, padded = (SchedulingEnv(s, max_links=width, **keywords) for width in (None, s.n_links + 3))
    n, rng = s.n_links, np.random.default_rng(seed)
    (obs, info), (wide, wide_info) = own.reset(seed=seed), padded.reset(seed=seed)
    for _ in range(100):
        blocks, mask = wide.reshape(-1, n + 3), wide_info.pop("action_mask")
        np.testing.assert_equal(blocks[:, :n].ravel(), obs)
        assert not blocks[:, n:].any()
        if own.action == "link":
            np.testing.assert_equal(np.delete(mask, range(n, n + 3)), info["action_mask"])
            assert not mask[n : n + 3].any()
            action = int(rng.integers(own.action_space.n))
            same = action + 3 * (action == n)
        else:
            action = rng.normal(size=(s.bands, n))
            same = np.pad(action, ((0, 0), (0, 3)), constant_values=9)
        np.testing.assert_equal(wide_info | {"action_mask": info["action_mask"]}, info)
        (obs, reward, *_, info), (wide, wide_reward, *_, wide_info) = own.step(action), padded.step(same)
        assert reward == wide_reward


@pytest.mark.parametrize("name", NAMES)
def test_padding_changes_nothing_for_the_real_links(name):
    for seed, s in enumerate(get_family(name, split="test").systems[:5]):
        check_padding(s, seed)


@pytest.mark.slow
@pytest.mark.parametrize("action", ["link", "scores"])
def test_padding_changes_nothing_whatever_the_keywords(action):
    features = [name for name in FEATURES if action == "link" or name not in ("report_age", "expected_rate")]
    for seed in range(150):
        s = random_scenario_with_limits(seed)
        shown = [name for name in features if name != "expected_rate" or all(map(has_law, s.channels.others))]
        check_padding(s, seed, action=action, features=shown, guard_slack=[None, 2][seed % 2])
    for name in "Clarke", "Bursty", "Symmetric", "Energy":
        check_padding(get_scenario(name), 0, action=action, features=features)


def test_an_episodes_system_follows_from_the_seed_and_may_be_chosen():
    env, twin = (gymnasium.make("WirelessSched/Cells-v0").unwrapped for _ in range(2))
    seen = [[(each.reset(seed=seed), each.scenario)[1] for seed in (3, None, None, 4)] for each in (env, twin)]
    assert seen[0] == seen[1]
    assert len(set(seen[0])) == 4
    obs, _ = env.reset(options={"scenario": "TwoLink", "queues": [3, 5]})
    assert (env.scenario.name, env.n_links, obs[:4].tolist()) == ("TwoLink", 2, [3, 5, 0, 0])


def step_both(native, reference, steps=90):
    rng = np.random.default_rng(0)
    np.testing.assert_equal(native.reset(seed=5), reference.reset(seed=5))
    for _ in range(steps):
        actions = rng.integers(native.single_action_space.n, size=native.num_envs)
        (*first, info), (*second, same) = native.step(actions), reference.step(actions)
        np.testing.assert_equal(first, second)
        for key in info.keys() - {"final_obs", "final_info"}:
            np.testing.assert_equal(info[key], same[key])
        np.testing.assert_equal(list(info.get("final_obs", [])), list(same.get("final_obs", [])))
        assert native.scenario == reference.get_attr("scenario")


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("observation", ["flat", "links"])
@pytest.mark.parametrize("name", NAMES)
def test_the_native_vector_env_matches_sync_vector_env(name, observation, mode):
    keywords = {"id": f"WirelessSched/{name}-v0", "observation": observation, "max_episode_steps": 7}
    native = gymnasium.make_vec(num_envs=3, autoreset_mode=mode, **keywords)
    step_both(native, SyncVectorEnv([partial(gymnasium.make, **keywords)] * 3, autoreset_mode=mode))
    assert len(set(native.scenario)) == 3


@pytest.mark.parametrize("name", ["Graphs", slow("Cells"), slow("Battery"), slow("Late")])
def test_the_sb3_vector_env_matches_dummy_vec_env(name):
    keywords = {"observation": "links", "max_episode_steps": 5}
    native = SB3VecEnv(name, 3, **keywords)
    reference = DummyVecEnv([partial(gymnasium.make, f"WirelessSched/{name}-v0", **keywords)] * 3)
    native.seed(2), reference.seed(2)
    np.testing.assert_equal(native.reset(), dict(reference.reset()))
    for actions in np.random.default_rng(0).integers(native.action_space.n, size=(60, 3)):
        (obs, *rest), (same, *more) = native.step(actions), reference.step(actions)
        np.testing.assert_equal([obs, rest], [dict(same), more])
    assert native.get_attr("scenario") == reference.get_attr("scenario")


def test_the_links_observation_has_the_flat_ones_values_and_the_systems_graph():
    flat, by_link = (SchedulingEnv("Graphs", observation=each) for each in ("flat", "links"))
    values, parts = flat.reset(seed=1)[0], by_link.reset(seed=1)[0]
    s = by_link.scenario
    np.testing.assert_equal(parts["links"].T.ravel(), values)
    assert parts["present"].tolist() == [1] * s.n_links + [0] * (32 - s.n_links)
    assert set(map(tuple, np.argwhere(parts["conflicts"]).tolist())) == {*s.conflicts, *(p[::-1] for p in s.conflicts)}
    assert SchedulingEnv("MultiRate", observation="links").reset()[0].keys() == {"links", "present"}


@pytest.mark.parametrize("observation", ["flat", "links"])
@pytest.mark.parametrize("name", NAMES)
def test_both_checkers_pass_on_a_family(name, observation):
    make = partial(gymnasium.make, f"WirelessSched/{name}-v0", observation=observation)
    make().reset()  # The first call may compile.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # SB3 takes any array with two axes for a picture, or else advises to flatten it, which its policies do.
        warnings.filterwarnings("ignore", "Your observation (links|conflicts) has an unconventional shape")
        check_env(make().unwrapped, skip_render_check=True)
        sb3_check_env(make())


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_when_the_original_is_gone(duplicate):
    env, twin = (SchedulingVectorEnv(3, "Graphs", max_episode_steps=4) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    env = duplicate(env)
    gc.collect()
    for actions in np.random.default_rng(0).integers(10, size=(40, 3)):
        np.testing.assert_equal(env.step(actions), twin.step(actions))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(BASELINES.keys() - {"optimal", "random", "blind-random", "randomized"}))
def test_every_rule_follows_a_familys_env_as_it_would_each_systems_own(name):
    systems = [s for s in map(random_scenario, range(60)) if s.conflicts is not None and runs_on(BASELINES[name](), s)]
    features = ["head_of_line", "throughput", "start_queue", "seen_mean_rate"]
    env = SchedulingEnv(Family(systems), features=features)
    policy = BASELINES[name](env, ties="first")
    for seed, s in enumerate(systems[:4]):
        own = SchedulingEnv(s, features=features)
        alone, obs = BASELINES[name](own, ties="first"), own.reset(seed=seed)[0]
        wide = env.reset(seed=seed, options={"scenario": s})[0]
        for _ in range(50):
            pick = alone.predict(obs)[0]
            assert policy.predict(wide)[0] == pick
            obs, wide = own.step(pick)[0], env.step(pick)[0]


@pytest.mark.slow
def test_the_running_means_are_those_of_the_slots_so_far():
    env = SchedulingEnv("MultiRate", features=["seen_arrival_rate", "seen_mean_rate"])
    (obs, _), rates, sent = env.reset(seed=0), [], np.zeros(3)
    for slot in range(1, 50):
        rates.append(obs[3:6])
        sent[0] += min(obs[0], obs[3])
        obs = env.step(0)[0]
        assert obs[6:] == pytest.approx([*(obs[:3] + sent) / slot, *np.mean(rates, axis=0)])


@pytest.mark.slow
def test_memory_stays_flat_over_a_hundred_thousand_episodes():
    env, actions = SchedulingVectorEnv(500, "Cells", max_episode_steps=1), np.zeros(500, int)
    env.reset(seed=0)
    held = []
    for _ in range(10):
        for _ in range(40):  # Every other step is a reset.
            env.step(actions)
        gc.collect()
        held.append(sys.getallocatedblocks())  # Each array is held by one of Python's objects.
    assert held[-1] - held[2] < 2_000


def fails(seed):
    raise KeyError(seed)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Family([]), "at least one system"),
        (lambda: Family(["TwoLink", "MultiUser"]), "must share a slot in the same way.*senders=4"),
        (lambda: Family(["TwoLink", "Energy"]), "must share a slot in the same way.*power_budget"),
        (lambda: Family(["FourLink"], max_links=3), "has 4 links, and max_links is 3"),
        (lambda: Family(fails, 4), r"draw\(0\) failed with KeyError"),
        (lambda: Family(lambda seed: None, 4), "must return a Scenario"),
        (lambda: Family(lambda seed: get_scenario("TwoLink")), "needs max_links"),
        (lambda: Family(lambda seed: get_scenario("TwoLink", load=np.random.default_rng().random()), 2), "different"),
        (lambda: SchedulingEnv("Cells").reset(options={"scenario": "Grid"}), "same way"),
        (lambda: SchedulingEnv("TwoLink").reset(options={"scenario": "FourLink"}), "one system for life"),
        (lambda: SchedulingEnv("Cells", reward="pooled-drift"), "one system"),
    ],
)
def test_a_bad_family_is_refused_with_its_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()
