"""Twelve faults that users of other environments have met."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import RecordEpisodeStatistics, TransformReward
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

from wireless_sched_baselines import MLWDF, MaxWeight, evaluate
from wireless_sched_env import Bernoulli, Poisson, Scenario, get_scenario, lyapunov
from wireless_sched_env.scenarios.named import NAMED

ID = "WirelessSched/MultiRate-v0"
CUSTOM = "WirelessSched/Custom-v0"


def test_01_an_override_takes_effect_and_changes_nothing_else():
    data = get_scenario("TwoLink").to_dict()
    options = {"scenario": data, "load": 0.5, "features": ["p_off"]}
    before = copy.deepcopy(options)
    assert gymnasium.make(CUSTOM, **options).unwrapped.scenario.load == pytest.approx(0.5)
    assert gymnasium.make_vec(CUSTOM, 2, **options).scenario.load == pytest.approx(0.5)
    assert options == before
    assert gymnasium.make("WirelessSched/Symmetric-v0", n_links=3).action_space.n == 3
    assert gymnasium.make("WirelessSched/Symmetric-v0").action_space.n == 8


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda **kw: RecordEpisodeStatistics(TransformReward(gymnasium.make(ID, **kw), abs)),
        lambda **kw: gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(ID, 2, **kw)),
        lambda **kw: gymnasium.make_vec(ID, 2, "sync", **kw),
        lambda **kw: make_vec_env(ID, 2, env_kwargs=kw),
    ],
)
def test_02_baselines_work_on_a_wrapped_env(wrapped):
    env = wrapped(features=["p_off", "head_of_line"])
    obs = [5, 1, 3, 1, 2, 2, 0.5, 0.3, 0.2, 9, 2, 1]
    assert (MaxWeight(env).predict(obs)[0], MLWDF(env).predict(obs)[0]) == (2, 0)


def test_03_nothing_draws_from_numpys_global_generator():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    env = gymnasium.make(ID)
    env.step(MaxWeight().predict(env.reset()[0])[0])
    gymnasium.make_vec(ID, 2).reset()
    evaluate("random", "TwoLink", slots=1_000)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_04_observations_stay_in_their_space_in_deep_overload():
    s = Scenario([Poisson(400_000), Bernoulli(1)], [Poisson(3), Bernoulli(0)])
    env = gymnasium.make(CUSTOM, scenario=s, features=["head_of_line", "throughput"], max_episode_steps=-1)
    env.reset(seed=0)
    for _ in range(3_000):
        obs, _, _, _, info = env.step(0)
        assert obs.dtype == np.float32
        assert obs in env.observation_space
    assert info["backlog"] > 10**9


def test_05_evaluation_passes_the_masks_that_training_used():
    model = MaskablePPO("MlpPolicy", gymnasium.make(ID), seed=0)
    s = get_scenario("MultiRate", load=0.2)
    masked = evaluate(model, s, slots=1_600)
    unmasked = evaluate(lambda obs: model.predict(obs, deterministic=True)[0], s, slots=1_600)
    assert masked.run_backlog < 2 < 20 < unmasked.run_backlog


@pytest.mark.parametrize("name", NAMED)
def test_06_an_env_is_pickled_mid_episode(name):
    env = gymnasium.make(f"WirelessSched/{name}-v0", features=["head_of_line"], render_mode="ansi")
    env.reset(seed=1)
    for _ in range(20):
        env.step(1)
    twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    steps = [env.step(slot % 2) for slot in range(50)]
    for twin in twins:
        assert data_equivalence(tuple(twin.step(slot % 2) for slot in range(50)), tuple(steps), exact=True)


def test_06_an_env_runs_in_subprocesses():
    apart = gymnasium.make_vec(ID, 2, "async", vector_kwargs={"context": "spawn"})
    native = gymnasium.make_vec(ID, 2)
    assert (apart.reset(seed=3)[0] == native.reset(seed=3)[0]).all()
    assert all((apart.step([0, 2])[0] == native.step([0, 2])[0]).all() for _ in range(20))
    apart.close()


def test_07_a_masked_action_only_wastes_the_slot():
    env = gymnasium.make(CUSTOM, scenario=Scenario.on_off([0, 0], [1, 1]))
    assert env.reset(seed=0, options={"queues": [0, 4]})[1]["action_mask"].tolist() == [0, 1]
    obs, reward, *_ = env.step(0)
    assert (obs.tolist(), reward) == ([0, 4, 1, 1], -4)


@pytest.mark.parametrize("n_envs", [None, 3])
def test_08_a_later_step_overwrites_nothing_that_was_returned(n_envs):
    env = gymnasium.make_vec(ID, n_envs, max_episode_steps=9) if n_envs else gymnasium.make(ID)
    env.action_space.seed(0)
    returned = [env.reset(seed=0)]
    copies = [copy.deepcopy(returned[0])]
    for _ in range(30):
        returned.append(env.step(env.action_space.sample()))
        copies.append(copy.deepcopy(returned[-1]))
    assert data_equivalence(tuple(returned), tuple(copies), exact=True)


def same(ours, theirs):
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(same(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, tuple) or getattr(ours, "dtype", None) is np.dtype(object):
        return all(same(*pair) for pair in zip(ours, theirs, strict=True))
    return np.array_equal(ours, theirs) and np.asarray(ours).dtype == np.asarray(theirs).dtype


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", ["Symmetric", "NearFar", "Tiered", "Bursty"])
def test_09_the_native_vector_env_equals_sync_vector_env_across_episode_ends(name, mode):
    options = {"max_episode_steps": 7, "features": ["head_of_line"], "guard_slack": 4, "buffer": 3}
    native = gymnasium.make_vec(f"WirelessSched/{name}-v0", 3, autoreset_mode=mode, **options)
    sync = gymnasium.make_vec(f"WirelessSched/{name}-v0", 3, "sync", {"autoreset_mode": mode}, **options)
    assert type(native).__name__ == "SchedulingVectorEnv"
    assert native.metadata["autoreset_mode"] is mode
    assert same(native.reset(seed=11), sync.reset(seed=11))
    for slot, actions in enumerate(np.random.default_rng(0).integers(native.scenario.n_links, size=(60, 3))):
        step = native.step(actions)
        assert same(step, sync.step(actions))
        ended = step[3] & (mode is AutoresetMode.DISABLED) | (np.arange(3) == 1) & (slot == 2)
        if ended.any():
            assert same(native.reset(options={"reset_mask": ended}), sync.reset(options={"reset_mask": ended}))
    assert same(native.reset(seed=[5, None, 2]), sync.reset(seed=[5, None, 2]))


def test_10_a_batched_env_keeps_its_final_observations():
    batch = gymnasium.make_vec(ID, 2, max_episode_steps=30, autoreset_mode="SameStep")
    single = gymnasium.make(ID)
    batch.reset(seed=4), single.reset(seed=5)
    for _ in range(30):
        (obs, _, _, truncated, info), final = batch.step([0, 0]), single.step(0)[0]
    assert truncated.all()
    assert final[:3].any()
    assert info["final_obs"][1].tolist() == final.tolist()
    assert not obs[:, :3].any()


@pytest.mark.parametrize("n_envs", [None, 2])
def test_11_info_has_the_same_keys_and_types_on_reset_and_step(n_envs):
    env = gymnasium.make_vec(ID, n_envs) if n_envs else gymnasium.make(ID)
    infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    first, second = ({key: (np.shape(value), np.asarray(value).dtype) for key, value in i.items()} for i in infos)
    assert first == second
    assert first["action_mask"][1] == np.int8


@pytest.mark.parametrize("name", NAMED)
def test_12_a_spec_survives_json(name):
    env = gymnasium.make(f"WirelessSched/{name}-v0", load=0.6, features=["mean_rate"])
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert (again.reset(seed=0)[0] == env.reset(seed=0)[0]).all()


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_12_a_spec_with_a_scenario_object_and_an_array_survives_json(make):
    s = get_scenario("Deadlines")
    env = make("WirelessSched/Custom-v0", scenario=s, weights=np.arange(1, 9))
    assert make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == s.replace(weights=[*range(1, 9)])
    assert pickle.loads(pickle.dumps(env.spec)).kwargs["scenario"] == s
    with pytest.raises(TypeError, match="made with a Lyapunov, which has no form in JSON"):
        make(ID, reward=lyapunov.pooled(1)).spec.to_json()


@pytest.mark.parametrize(("given", "limit"), [(-1, None), (7, 7), (None, 1_000)])
def test_a_vector_env_made_from_an_envs_spec_has_that_envs_time_limit(given, limit):
    assert gymnasium.make_vec(gymnasium.make(ID, max_episode_steps=given).spec, 2).max_episode_steps == limit
