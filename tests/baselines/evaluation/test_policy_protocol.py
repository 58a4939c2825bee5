"""What a function and an object with `predict` are given. The right value is that of the same rule with no memory."""

import numpy as np
import pytest

from wireless_sched_baselines import evaluate


def heaviest(obs):
    return (obs[:, :3] * obs[:, 3:]).argmax(axis=1)


def score(policy):
    return evaluate(policy, "MultiRate", episode_slots=20, slots=20 * 64)


def counting(obs, state=None, episode_start=None):
    """It acts well only while its count of slots is right."""
    assert episode_start.all() == (state is None)
    slot = 0 if state is None else state + 1
    return heaviest(obs) * (slot < 20), slot


class Counting:
    def predict(self, obs, state=None, episode_start=None):
        return counting(obs, state, episode_start)


@pytest.mark.parametrize("policy", [counting, Counting(), Counting().predict, lambda state: heaviest(state)])
def test_state_and_episode_starts_reach_any_policy_that_takes_them(policy):
    found = score(policy)
    assert (found.replications, found.assumed) == (score(heaviest).replications, ())


class Tiring:
    calls = 0

    def __call__(self, obs):
        self.calls += 1
        return heaviest(obs) * (self.calls <= 20)


def test_a_memory_that_outlasts_an_episode_is_remarked_on():
    assert "keeps a memory from run to run" in repr(score(Tiring()))


def test_a_policy_that_draws_from_the_global_generator_is_seeded_and_is_not_said_to_change():
    first, second = (score(lambda obs: np.random.randint(3, size=len(obs))) for _ in range(2))  # noqa: NPY002
    assert (first.replications, first.assumed) == (second.replications, ())
