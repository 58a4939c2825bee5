import gymnasium
import pytest

from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines import LCQ, GreedyMaxWeight, MaxWeight, MaxWeightAlpha, ModifiedMaxWeight
from wireless_sched_env import get_scenario

ID = "WirelessSched/MultiRate-v0"
CHANGES = {
    "scenario": get_scenario("TwoLink"),
    "guard_slack": 0,
    "features": ("p_off",),
    "action": "scores",
    "reward": "drift",
    "throughput_window": 5,
    "load": 0.5,
    "senders": 2,
    "deadline": 3,
}


@pytest.mark.parametrize(("name", "value"), CHANGES.items())
def test_assigning_a_setting_is_refused_and_changes_nothing(name, value):
    single = gymnasium.make(ID)
    with pytest.raises(AttributeError, match=f"cannot set '{name}'"):
        single.set_wrapper_attr(name, value)
    for env in single.unwrapped, gymnasium.make_vec(ID, 2), SB3VecEnv("MultiRate", 2):
        with pytest.raises(AttributeError, match=f"cannot set '{name}'"):
            setattr(env, name, value)
        assert getattr(env, name) != value


def test_a_vector_envs_new_episode_length_holds_at_once():
    envs = gymnasium.make_vec(ID, 2)
    envs.reset(seed=0), envs.step([0, 0])
    envs.max_episode_steps = 3
    assert [envs.step([0, 0])[3].all() for _ in range(2)] == [False, True]


@pytest.mark.parametrize(("steps_before", "slots"), [(0, 10), (60, 1)])
def test_after_a_reset_of_the_bare_env_an_episode_still_ends_with_a_slot(steps_before, slots):
    env = gymnasium.make("WirelessSched/Ofdma-v0", max_episode_steps=10)  # A slot has 6 picks.
    env.reset(seed=0)
    for _ in range(steps_before):
        env.step(0)
    env.unwrapped.reset(options={"queues": [3] * 12})
    assert [env.step(0)[3] for _ in range(6 * slots)] == [False] * (6 * slots - 1) + [True]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rule", [MaxWeight, GreedyMaxWeight, ModifiedMaxWeight, MaxWeightAlpha])
def test_a_rule_that_would_differ_with_an_env_warns_once_without_one(rule):
    bare, obs = rule(), [5, 2, 1, 3]
    with pytest.warns(UserWarning, match=rf"given no env.*{rule.__name__}\(env\)"):
        bare.predict(obs)
    bare.predict(obs), rule("TwoLink").predict(obs), LCQ().predict(obs)
