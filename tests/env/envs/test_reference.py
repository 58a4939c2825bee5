"""ReferenceEnv against the compiled env, and under subclasses whose results are known."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from plain_model import random_scenario
from wireless_sched_baselines import MaxWeight
from wireless_sched_baselines.rules.names import factory
from wireless_sched_env import Bernoulli, ReferenceEnv, Scenario, Trace, get_scenario, lyapunov
from wireless_sched_env.engine import REWARDS
from wireless_sched_env.envs.reference_settings import FEATURES
from wireless_sched_env.envs.settings import OWN_ENV
from wireless_sched_env.envs.single import SchedulingEnv

STEADY = Scenario([Bernoulli(1), Bernoulli(0)], [Bernoulli(1)] * 2)  # Link 0 gets a packet a slot, and both are ON.


def subclass(scenario=STEADY, **methods):
    env = type("Changed", (ReferenceEnv,), methods)(scenario)
    env.reset(seed=0)
    return env


def assert_both_envs_agree(s, seed, steps, options=None, **keywords):
    ours, compiled, rng = ReferenceEnv(s, **keywords), SchedulingEnv(s, **keywords), np.random.default_rng(seed)
    assert (ours.observation_space, ours.action_space) == (compiled.observation_space, compiled.action_space)
    for episode_seed in (seed, None):
        results = [env.reset(seed=episode_seed, options=options) for env in (ours, compiled)]
        for _ in range(steps):
            (obs, *rest, info), (same_obs, *same_rest, same_info) = results
            assert obs.dtype == same_obs.dtype
            assert np.allclose(obs, same_obs, rtol=1e-6, atol=0)
            assert rest == pytest.approx(same_rest)
            for key in info.keys() & same_info.keys():
                assert info[key].dtype == same_info[key].dtype
                assert info[key].tolist() == same_info[key].tolist(), key
            action = rng.choice(np.flatnonzero(ours.action_masks() | (rng.random() < 0.2)))
            results = [env.step(action) for env in (ours, compiled)]
    return ours, compiled


@settings(max_examples=80)
@given(st.integers(0, 2**32))
def test_it_matches_the_compiled_env_step_for_step_and_in_its_totals(seed):
    s, rng = random_scenario(seed), np.random.default_rng([seed, 2])
    s = s.replace(flat_bands=bool(s.bands > 1 and rng.random() < 0.3))
    reward = [*REWARDS, lyapunov.pooled(0.5)][rng.integers(len(REWARDS) + 1)]
    options = {"queues": rng.integers(2, size=s.n_links)}
    ours, compiled = assert_both_envs_agree(s, seed, 50, options, features=FEATURES, reward=reward)
    totals, reading = ours.link_totals(), compiled._simulator.reading(0)
    np.testing.assert_equal(
        [totals.backlog, totals.served, totals.delay, totals.expired, totals.dropped, totals.arrived.sum()],
        [reading.areas, reading.served, reading.delay_sums, reading.expired, reading.dropped, reading.arrived],
    )
    assert totals.delay_counts.total() == totals.served.sum()
    assert sum(delay * count for delay, count in totals.delay_counts.items()) == totals.delay.sum()


def test_it_matches_beyond_one_block_of_draws():
    assert_both_envs_agree(get_scenario("MultiRate"), 1, 600)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Clarke", "Fading", "Ofdma", "Grid", "Bursty", "Lossy", "Deadlines", "log"])
def test_it_matches_on_fading_channels_and_on_users_of_one_log(name):
    users = list(Trace.all_from_table({"a": [0, 2, 1], "b": [3, 0, 1]}, column=["a", "b"], unit="packets").values())
    assert_both_envs_agree(Scenario(users, users) if name == "log" else get_scenario(name), 2, 2_000)


class Appending(ReferenceEnv):
    def __init__(self, scenario, **keywords):
        super().__init__(scenario, **keywords)
        self.spread = 5  # after the constructor, and yet the space follows

    def start(self):
        self.noise = 0.0

    def channels(self, drawn):
        self.noise = self.np_random.normal(0, self.spread)
        return 2 * drawn

    def observe(self):
        return np.append(super().observe(), self.noise)


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
@pytest.mark.parametrize("kind", [ReferenceEnv, Appending])
def test_the_checkers_of_gymnasium_and_sb3_pass(kind):
    from stable_baselines3.common import env_checker

    for check in (check_env, env_checker.check_env):
        check(kind("MultiUser", features=["head_of_line"], idle=True))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_within_a_slot_goes_on_as_the_original_does(duplicate):
    env = Appending("MultiUser", features=["head_of_line"])
    env.reset(seed=0)
    for step in range(101):
        env.step(step % 4)
    twin = duplicate(env)
    assert getattr(twin.observation_space, OWN_ENV) == "Appending"
    np.testing.assert_equal(*([each.step(step % 4) for step in range(900)] for each in (env, twin)))
    assert all(twin.step(0)[0] in twin.observation_space for _ in range(50))


@pytest.mark.parametrize("name", ["max-weight", "proportional-fair", "m-lwdf", "edf"])
def test_a_rule_picks_as_on_the_compiled_env_whatever_is_appended(name):
    class Longer(ReferenceEnv):
        def observe(self):
            return np.append(super().observe(), -0.5)

    keywords = {"scenario": "MultiRate", "features": ["head_of_line", "throughput"]}
    picks = []
    for env in (gymnasium.Wrapper(Longer(**keywords)), SchedulingEnv(**keywords)):
        policy, (obs, _) = factory(name)(env), env.reset(seed=0)
        for _ in range(100):
            picks.append(int(policy.predict(obs)[0]))
            obs = env.step(picks[-1])[0]
    assert picks[:100] == picks[100:]


def test_a_rule_that_knows_only_the_scenario_reads_its_observations():
    obs, _ = ReferenceEnv(STEADY).reset(seed=0, options={"queues": [1, 4]})
    assert MaxWeight(STEADY).predict(obs)[0] == 1


def test_the_hooks_are_called_in_order_and_transmit_once_for_each_link_with_its_bands_added():
    calls = []

    def noted(name):
        def method(self, *arguments):
            calls.append((name, self.slot, *arguments) if name == "transmit" else (name, self.slot))
            return getattr(ReferenceEnv, name)(self, *arguments)

        return method

    hooks = ["start", "transmit", "arrivals", "cost", "channels", "observe"]
    env = subclass(STEADY.replace(bands=3), **{name: noted(name) for name in hooks})
    assert [bool(env.step(link)[4]["slot_ended"]) for link in (1, 0, 1)] == [False, False, True]
    assert calls == [
        *[("start", 0), ("channels", 0), ("observe", 0), ("observe", 0), ("observe", 0)],
        *[("transmit", 0, 1, 2), ("transmit", 0, 0, 1), ("arrivals", 0), ("cost", 0), ("channels", 1), ("observe", 1)],
    ]


@pytest.mark.parametrize("sharing", [{"senders": 2}, {"bands": 3}, {"conflicts": []}])
def test_the_idle_action_ends_the_slot_and_keeps_its_earlier_picks(sharing):
    env = ReferenceEnv(STEADY.replace(**sharing), idle=True)
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [0, 0, 1]
    env.reset(options={"queues": [5, 5]})
    env.step(1)
    assert env.step(2)[1] == -10
    assert (env.queues.tolist(), env.slot) == ([6, 4], 1)


def test_an_empty_link_is_masked_only_where_picking_it_can_have_no_effect():
    s = Scenario([Bernoulli(0)] * 3, [Bernoulli(1)] * 3, senders=2)
    costly, switching = subclass(s, cost=lambda self: 1), subclass(s, transmit=lambda self, link, rate: 0)
    for env, allowed in ((costly, [0, 1, 0]), (switching, [0, 1, 1])):
        env.reset(options={"queues": [3, 3, 0]})
        assert env.step(0)[4]["action_mask"].tolist() == env.action_masks().tolist() == allowed


def test_a_subclass_may_use_any_name_but_those_of_the_interface():
    env = subclass(get_scenario("Deadlines"))
    env.step(0)
    own = {name for name in [*vars(env), *vars(ReferenceEnv)] if not name.startswith(("_ReferenceEnv__", "__"))}
    assert {name for name in own if not hasattr(gymnasium.Env, name)} == {
        *["scenario", "features", "idle", "queues", "slot", "action_space", "observation_space"],
        *["start", "transmit", "arrivals", "cost", "channels", "observe"],
        *["action_masks", "link_totals", "wireless_sched_settings"],
    }
    twin = copy.deepcopy(env)
    twin.scenario = twin.features = twin.idle = "mine"
    np.testing.assert_equal(*([each.step(0) for _ in range(20)] for each in (env, twin)))


def test_totals_follow_packets_that_a_subclass_moves_adds_or_takes_away():
    def relay(self, link, rate):
        sent = ReferenceEnv.transmit(self, link, rate)
        self.queues[1] += sent * (link == 0)
        return sent * (link == 1)

    env = subclass(transmit=relay, start=lambda self: setattr(self, "queues", [2, 0]))
    for link in (0, 0, 1, 1):  # The slots start with [2, 0], [2, 1], [2, 2] and [3, 1].
        env.step(link)
    env.queues = env.queues - [3.0, 0]  # Of the packets of slots 0 to 3, the last is left.
    info, totals = env.step(0)[4], env.link_totals()
    assert {key: np.array(value).tolist() for key, value in vars(totals).items()} == {
        "queues": [1, 1],
        "arrived": [7, 3],
        "served": [0, 2],
        "dropped": [6, 0],
        "expired": [0, 0],
        "backlog": [10, 4],
        "delay": [0, 4],
        "delay_counts": {2: 2},
    }
    assert (info["backlog"], info["served"], info["dropped"]) == (2, 0, 4)


def overdraw(self, link, rate):
    self.queues[link] -= 5
    return 0


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"transmit": lambda self, link, rate: rate}, "sent 1 packets from link 0, which held 0"),
        ({"transmit": overdraw}, "sent 5 packets from link 0, which held 0"),
        ({"transmit": lambda self, link, rate: min(self.queues[link], rate)}, "returned 1 for link 0, but took 0"),
        ({"transmit": lambda self, link, rate: None}, r"transmit\(\) returns must be a whole number, got None"),
        ({"arrivals": lambda self, drawn: 1}, r"arrivals\(\) must be an array of shape \(2,\)"),
        ({"arrivals": lambda self, drawn: -drawn}, r"arrivals\(\) must hold whole numbers"),
        ({"channels": lambda self, drawn: drawn / 2}, r"channels\(\) must hold whole numbers"),
        ({"channels": lambda self, drawn: drawn[None]}, r"channels\(\) must be an array of shape \(2,\)"),
        ({"cost": lambda self: np.nan}, r"cost\(\) must return one finite number, got nan in slot 0"),
        ({"cost": lambda self: self.queues}, r"cost\(\) must return one finite number"),
        ({"observe": lambda self: np.zeros((2, 2))}, r"observe\(\) must return a flat array"),
        ({"observe": lambda self: np.zeros(1 + self.slot)}, r"got shape \(2,\) in slot 1"),
        ({"start": lambda self: self.queues.fill(-1)}, "self.queues must hold whole numbers"),
    ],
)
def test_a_hook_that_breaks_the_model_is_named(methods, message):
    def run():
        env = subclass(**methods)
        env.step(0), env.step(0)

    with pytest.raises(ValueError, match=message):
        run()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": STEADY.replace(report_delay=1)}, "report_delay"),
        ({"scenario": STEADY.replace(power_budget=1)}, "power_budget"),
        ({"scenario": "Cells"}, "got a family"),
        ({"features": ["debt"]}, "does not cover the feature 'debt'"),
        ({"reward": "pooled-drift"}, "does not cover the reward 'pooled-drift'"),
        ({"reward": "cost-after-service"}, r"would ignore the cost\(\) of your subclass"),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        type("Changed", (ReferenceEnv,), {"cost": lambda self: 0})(**{"scenario": STEADY} | keywords)


def test_a_step_needs_a_reset_and_a_links_number():
    with pytest.raises(ResetNeeded):
        ReferenceEnv(STEADY).step(0)
    for action in (2, -1, 0.0, np.zeros(2, int)):
        with pytest.raises(ValueError, match="an action must be an integer from 0 to 1"):
            subclass().step(action)
