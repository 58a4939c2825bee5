"""A TimeLimit counts slots if its steps are the env's own, and otherwise the steps of the wrapper inside it."""

import gymnasium
import pytest
from gymnasium.wrappers import MaxAndSkipObservation, RecordEpisodeStatistics, TimeLimit


def steps_until_truncated(env):
    env.reset(seed=0)
    return next((step for step in range(1, 500) if env.step(0)[3]), None)


def ofdma(slots=-1):
    return gymnasium.make("WirelessSched/Ofdma-v0", max_episode_steps=slots)  # A slot has 6 picks.


@pytest.mark.parametrize("skip", [2, 4, 6, 7])
@pytest.mark.parametrize("limit", [1, 10])
def test_a_limit_outside_a_frame_skipping_wrapper_counts_that_wrappers_steps(skip, limit):
    env = TimeLimit(MaxAndSkipObservation(ofdma(), skip), limit)
    assert [steps_until_truncated(env) for _ in range(2)] == [limit, limit]


def test_a_limit_counts_slots_through_wrappers_that_pass_each_step_on():
    assert steps_until_truncated(TimeLimit(RecordEpisodeStatistics(ofdma()), 10)) == 60
    assert steps_until_truncated(TimeLimit(MaxAndSkipObservation(ofdma(10), 4), 100)) == 15
