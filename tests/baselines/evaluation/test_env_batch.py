"""A policy under a user's wrappers. The right value is that of the user's own loop on the same episode."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from wireless_sched_agents import as_trained
from wireless_sched_baselines import evaluate
from wireless_sched_env import Categorical, Poisson, Scenario

CELL = Scenario([Poisson(0.6)] * 4, [Categorical({0: 0.3, 1: 0.4, 3: 0.3})] * 4, bands=2, deadline=3)
WARM_UP, MEASURED = 1_000, 40


def heaviest(obs, action_masks):
    return np.where(action_masks, obs[:, :4] * obs[:, 4:8], -1).argmax(axis=1)


class EvenLinksOnly(gymnasium.Wrapper):
    def action_masks(self):
        return np.array([True, False, True, False])


class Shifted(gymnasium.ActionWrapper):
    def action(self, action):
        return (action + 1) % 4


class Tilted(gymnasium.ActionWrapper):
    """The agent picks which link to favour, in an env that takes scores."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gymnasium.spaces.Discrete(4)

    def action(self, action):
        return np.tile(np.roll([4.0, 3, 2, 1], action), 2)


class Repeating(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action), self.env.step(action)
        return self.env.step(action)


class Informed(gymnasium.Wrapper):
    """What the policy sees depends on the reward and on `info`."""

    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        obs[0] += 5 * (reward > 1) + info["expired"]
        return obs, 0.0, terminated, truncated, info


class Costs(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.of_slots = []

    def step(self, action):
        outcome = self.env.step(action)
        if outcome[4]["slot_ended"]:
            self.of_slots.append(outcome[4]["expired"])
        return outcome


@pytest.mark.parametrize(
    ("wrapper", "keywords"),
    [
        (EvenLinksOnly, {}),
        (Shifted, {}),
        (Tilted, {"action": "scores"}),
        (Repeating, {}),
        (Informed, {"reward": "throughput"}),
        (lambda env: wrappers.DelayObservation(env, 1), {}),
    ],
)
def test_wrappers_may_change_masks_and_actions_and_read_rewards_and_info(wrapper, keywords):
    costs = Costs(gymnasium.make("WirelessSched/Custom-v0", scenario=CELL, max_episode_steps=-1, **keywords))
    env = wrapper(costs)

    def policy(obs, action_masks):
        return heaviest(obs, action_masks[:, :4])

    obs, _ = env.reset(seed=3)
    while len(costs.of_slots) < WARM_UP + MEASURED:
        obs = env.step(policy(obs[None], env.get_wrapper_attr("action_masks")()[None])[0])[0]
    found = evaluate(as_trained(policy, wrapper=wrapper, **keywords), CELL, slots=16 * MEASURED, seed=3)
    assert found.cost_replications[0] == pytest.approx(np.mean(costs.of_slots[WARM_UP : WARM_UP + MEASURED]))
    assert found.cost_replications != evaluate(policy, CELL, slots=16 * MEASURED, seed=3).cost_replications


def test_a_wrapper_that_ends_episodes_does_not_empty_the_queues():
    limited = as_trained(heaviest, wrapper=lambda env: wrappers.Autoreset(wrappers.TimeLimit(env, 5)))
    found, right = (evaluate(policy, CELL, slots=320) for policy in (limited, heaviest))
    assert (found.replications, found.delay_quantile(0.9)) == (right.replications, right.delay_quantile(0.9))


class Stalling(gymnasium.Wrapper):
    def step(self, action):
        return np.zeros(8), 0.0, False, False, {}


class Filling(gymnasium.Wrapper):
    def step(self, action):
        self.env.reset(options={"queues": [1, 1, 1, 1]})
        return self.env.step(action)


@pytest.mark.parametrize(
    ("wrapper", "words"),
    [
        (Filling, "reset its env with options"),
        (Stalling, "never stepped their env"),
        (wrappers.NormalizeObservation, "obs_rms"),
        (lambda env: gymnasium.make("WirelessSched/TwoLink-v0"), "must wrap"),
    ],
)
def test_a_wrapper_that_cannot_be_measured_is_refused(wrapper, words):
    with pytest.raises(ValueError, match=words):
        evaluate(as_trained(heaviest, wrapper=wrapper), CELL, slots=32)


@pytest.mark.parametrize("wrapper", [None, gymnasium.Wrapper])
def test_an_unstable_policy_that_wastes_picks_is_told_of_the_mask_and_the_preset(wrapper):

    found = evaluate(as_trained(lambda obs: np.zeros(len(obs), int), wrapper=wrapper), "MultiRate", slots=1_600)
    assert "action mask" in found.advice
    assert "preset='learning'" in repr(found)
    assert evaluate(lambda obs, action_masks: action_masks.argmax(axis=1), "MultiRate", slots=1_600).advice == ""
