import math

import gymnasium
import numpy as np
import pytest
from scipy.stats import norm

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare, evaluate
from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario


def first_heaviest(obs):
    return (obs[:, :3] * obs[:, 3:]).argmax(axis=1)


def star(leaves):
    """That of gcn-dql. Rates are normal, cut to whole numbers, and clipped to 0 and 100."""
    chances = np.diff([0, *norm.cdf(np.arange(1, 101), 50, 25), 1])
    channel, n = Categorical(dict(enumerate(chances))), leaves + 1
    return Scenario([Poisson(3.5)] * n, [channel] * n, conflicts=[(0, leaf) for leaf in range(1, n)])


@pytest.mark.parametrize(("leaves", "published"), [(10, 1.440), (20, 1.267), (30, 1.180)])
def test_greedy_max_weight_has_the_published_queues_of_gcn_dql_on_stars(leaves, published):
    result = evaluate("greedy-max-weight", star(leaves), episode_slots=64, slots=64 * 1_024)
    assert (result.backlog - result.throughput) / (leaves + 1) == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("length", [1, 2, 7])
def test_a_queue_that_gains_a_packet_in_each_slot_has_the_mean_of_0_to_the_length_less_1(length):
    result = evaluate("lcq", Scenario([Bernoulli(1)], [Bernoulli(0)]), episode_slots=length, slots=32 * length)
    assert (result.backlog, result.verdict, result.warm_up) == ((length - 1) / 2, "not judged", 0)


@pytest.mark.parametrize(
    "policy", ["max-weight:ties=first", first_heaviest, as_trained(first_heaviest, wrapper=gymnasium.Wrapper)]
)
def test_episodes_are_those_of_a_loop_on_the_env(policy):
    env, seen = gymnasium.make("WirelessSched/MultiRate-v0"), []
    for episode in range(48):
        obs, _ = env.reset(seed=None if episode else 3)
        for _ in range(9):
            seen.append(obs[:3].sum(dtype=float))
            obs = env.step(first_heaviest(obs[None])[0])[0]
    result = evaluate(policy, "MultiRate", episode_slots=9, slots=9 * 40, seed=3)
    assert (result.slots, result.cost) == (len(seen), pytest.approx(np.mean(seen)))


@pytest.mark.parametrize("scenario", ["Symmetric", "TwoLink"])
def test_a_comparison_of_episodes_says_so_and_shows_nothing_of_the_steady_state(scenario):
    result = compare(["lcq"], scenario, episode_slots=10, slots=640)
    assert (result.optimum, result.floor.cost, result.nothing_to_learn, result["lcq"].ceiling) == (None,) * 4
    assert math.isnan(result["lcq"].gap)
    for text in repr(result), result.details(), result.to_markdown(), result.to_latex():
        assert "64 episodes of 10 slots from empty" in " ".join(text.split())
        assert not any(
            word in text for word in ("stable", "gap to", "Lower bound for", "Upper bound on", "best possible")
        )
    assert "episode_slots" in result.to_csv()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"episode_slots": 0}, "episode_slots must be"),
        ({"episode_slots": 8, "optimum": True}, "optimum is a figure of the steady state"),
        ({"episode_slots": 8, "hindsight": True}, "hindsight is a figure of the steady state"),
        ({"episode_slots": 8, "slots": 10**9}, "125,000,000 episodes"),
    ],
)
def test_what_cannot_go_with_episodes_is_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        compare(["lcq"], "TwoLink", **options)


def test_a_function_of_links_is_shown_a_dict_and_scores_as_its_flat_twin():
    by_link = as_trained(lambda obs: obs["links"].prod(axis=2).argmax(axis=1), observation="links")
    costs = [evaluate(policy, "MultiRate", episode_slots=9, slots=144).cost for policy in (by_link, first_heaviest)]
    assert costs[0] == costs[1]
    with pytest.raises(ValueError, match="up to 2 links, but MultiRate has 3"):
        evaluate(as_trained(first_heaviest, max_links=2), "MultiRate")


@pytest.mark.parametrize(
    ("wrapper", "ages"),
    [(None, [0, 1, 2, 3, 4]), (lambda env: gymnasium.wrappers.TimeLimit(env, 3), [0, 1, 2, 0, 1])],
)
def test_a_state_is_carried_through_an_episode_and_reset_where_the_next_begins(wrapper, ages):
    seen = []

    class Counting:
        def predict(self, obs, state=None, episode_start=None):
            state = np.where(episode_start, 0, 0 if state is None else state + 1)
            seen.append(state[0])
            return first_heaviest(obs), state

    evaluate(as_trained(Counting(), wrapper=wrapper), "MultiRate", episode_slots=5, slots=5 * 32)
    assert seen == ages * 3  # two batches, and the first again to see whether the policy has changed
