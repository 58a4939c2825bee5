"""What Gymnasium and Stable-Baselines3 expect of every id."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from wireless_sched_baselines import LCQ, MaxWeight, ModifiedMaxWeight, RoundRobin
from wireless_sched_env import Scenario
from wireless_sched_env.engine import FEATURES

IDS = [name for name in gymnasium.registry if name.startswith("WirelessSched/")]
EDGES = Scenario.on_off([0, 0.9, 0.5], [0, 1, 0.5]).to_dict()


def make(name, **options):
    return gymnasium.make(name, **({"scenario": EDGES} if "Custom" in name else {}), **options)


def test_every_scenario_has_an_id():
    names = "Symmetric Heterogeneous Residual Asymmetric NearFar MultiRate Tiered TwoLink FourLink Bursty Fading Custom"
    names += " MultiUser Ofdma Grid Star Deadlines Lossy Clarke Late Unseen Energy Battery Roaming Cells Graphs"
    names += " Mesh Wideband LateFading LateBudget Blind"
    assert sorted(IDS) == sorted(f"WirelessSched/{name}-v0" for name in names.split())


EVERYTHING = {"features": list(FEATURES), "guard_slack": 2, "buffer": 9}


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        *(
            pytest.param(options, marks=pytest.mark.slow)  # Each has kernels of its own to compile.
            for options in ({"action": "scores"}, EVERYTHING, EVERYTHING | {"action": "scores"})
        ),
    ],
)
def test_both_checkers_pass_with_no_warning(name, options):
    if "Ofdma" in name and "action" in options and "features" in options:
        options = options | {"flat_bands": True}  # Or a report's age would differ from band to band.
    make(name, **options).reset()  # The first call may compile.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name, **options).unwrapped, skip_render_check=True)
        sb3_check_env(make(name, **options))


@pytest.mark.parametrize("name", IDS)
def test_an_episode_is_truncated_at_1000_slots_and_never_terminates(name):
    env = make(name)
    env.reset(seed=0)
    slots, truncated = 0, False
    while not truncated:
        _, _, terminated, truncated, info = env.step(0)
        slots += info.get("slot_ended", True)
        assert not terminated
    assert (slots, info.get("slot_ended", True)) == (1_000, True)


@pytest.mark.parametrize("policy", [LCQ, MaxWeight, ModifiedMaxWeight, RoundRobin])
def test_sb3s_evaluate_policy_runs_the_baselines(policy):
    env = make_vec_env("WirelessSched/Symmetric-v0", n_envs=4, seed=0)
    mean_return, _ = evaluate_policy(policy(), env, n_eval_episodes=12)
    assert 3.3 < -mean_return / 1_000 < 5.2  # LCQ's backlog is 4.04, and a wasteful policy's runs to hundreds.


@pytest.mark.parametrize("action", [-1, 8, 2**70, 1.5, "1", None, [1, 2], np.nan])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = (make("WirelessSched/Symmetric-v0").unwrapped for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="an action must be an integer from 0 to 7"):
        env.step(action)
    assert (env.step(np.array(1))[0] == twin.step(1)[0]).all()


@pytest.mark.parametrize(
    ("actions", "words"),
    [([0, 8], "got 8"), ([0, -1], "got -1"), ([0], "expected 2 actions"), ([0.0, 1.0], "must be integers")],
)
def test_bad_actions_never_reach_the_vector_kernel(actions, words):
    env = gymnasium.make_vec("WirelessSched/Symmetric-v0", 2)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=words):
        env.step(actions)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reward": "backlogg"}, "Did you mean 'backlog'"),
        ({"features": ["hol"]}, "unknown feature 'hol'"),
        ({"features": "p_off"}, "must be a list"),
        ({"guard_slack": -1}, "guard_slack must be"),
        ({"guard": 3}, "Did you mean 'guard_slack'"),
    ],
)
def test_a_bad_keyword_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make("WirelessSched/Symmetric-v0", **options)


@pytest.mark.parametrize("queues", [[1, 2], [1, 2, -1], [1, 2, 0.5], [1, 2, 11]])
def test_bad_starting_queues_are_refused(queues):
    with pytest.raises(ValueError, match="queues"):
        make("WirelessSched/MultiRate-v0", buffer=10).reset(options={"queues": queues})


def test_errors_and_info_have_the_forms_that_torchrl_reads():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make("WirelessSched/Custom-v0", frameskip=1)
    info = make("WirelessSched/TwoLink-v0").reset(seed=0)[1]
    assert [value.dtype.kind for value in info.values()] == ["i", "i", "i", "i", "b"]


def test_a_single_link_works():
    env = make("WirelessSched/Symmetric-v0", n_links=1, p_on=1, load=1)
    env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(5)] == [-1] * 5


def test_an_action_may_be_an_array_of_one_link():
    env, twin = (make("WirelessSched/MultiRate-v0") for _ in range(2))
    for each in env, twin:
        each.reset(seed=0, options={"queues": [3, 3, 3]})
    assert (env.step(np.array([2]))[0] == twin.step(2)[0]).all()
