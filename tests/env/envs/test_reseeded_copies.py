"""Planning with copies of an env, which must not show the planner the future."""

import copy

import gymnasium
import numpy as np
import pytest

from wireless_sched_env import Bernoulli, Markov, Scenario, Trace


def under_way(name="Asymmetric", **options):
    env = gymnasium.make(f"WirelessSched/{name}-v0", max_episode_steps=-1, **options)
    env.reset(seed=0, options={"queues": [5] * env.unwrapped.scenario.n_links})
    return env, env.step(0)[0]


def reseeded(env, seed):
    twin = copy.deepcopy(env)
    twin.unwrapped.np_random = np.random.default_rng(seed)
    return twin


def future(env, steps=30):
    return np.array([env.step(0)[0] for _ in range(steps)]).tobytes()


@pytest.mark.parametrize("name", ["Asymmetric", "Ofdma", "Lossy"])
def test_each_seed_has_a_future_of_its_own_and_an_untouched_copy_replays(name):
    env, _ = under_way(name)
    futures = [future(reseeded(env, seed)) for seed in [*range(30), 0]]
    assert (len(set(futures)), futures[0]) == (30, futures[-1])
    assert future(copy.deepcopy(env)) == future(env)


def test_a_copy_keeps_the_queues_and_the_channels_that_were_seen_and_draws_the_rest_by_its_law():
    env, obs = under_way("MultiRate")
    successors = []
    for seed in range(600):
        following, _, _, _, info = reseeded(env, seed).step(2)
        assert info["served"] == min(obs[2], obs[5]) > 0
        successors.append(following - [*obs[:2], obs[2] - info["served"], 0, 0, 0])
    assert np.mean(successors, axis=0) == pytest.approx([0.2, 0.5, 0.8, 0.5, 1.1, 2.4], abs=0.15)


def test_the_next_state_of_a_chain_of_arrivals_is_not_drawn_ahead():
    env, obs = under_way("Custom", scenario=Scenario([Markov.gilbert_elliott(0.5, 0.5)], [Bernoulli(0)]))
    assert {reseeded(env, seed).step(0)[0][0] - obs[0] for seed in range(20)} == {0, 1}


def test_the_generator_governs_later_resets():
    (first, _), (second, _) = under_way(), under_way()
    second.reset()
    episodes = []
    for env in reseeded(first, 1), reseeded(second, 1), reseeded(first, 2):
        env.reset()
        episodes.append(future(env))
    assert episodes[0] == episodes[1] != episodes[2]


def test_a_vector_env_is_reseeded_too_and_keeps_the_channels_of_envs_that_wait():
    env = gymnasium.make_vec("WirelessSched/Tiered-v0", 2)
    obs, _ = env.reset(seed=0)
    twins = [reseeded(env, seed) for seed in range(2)]
    assert (twins[0].reset(options={"reset_mask": np.array([True, False])})[0][1] == obs[1]).all()
    assert (twins[1].step([0, 0])[0] != env.step([0, 0])[0]).any(axis=1).all()


@pytest.mark.parametrize("channel", [Trace([0, 1, 2]), Markov.gilbert_elliott(0.1, 0.1, good=Bernoulli(0.5))])
def test_a_state_that_observations_hide_is_warned_of(channel):
    env, _ = under_way("Custom", scenario=Scenario([Bernoulli(0.1)], [channel]))
    with pytest.warns(UserWarning, match="knows more than a policy"):
        reseeded(env, 0)


def planners_backlog(copy_of, slots):
    """Try each link on copies, each rolled out under max-weight."""
    env, obs = under_way()
    backlogs = []
    for slot in range(slots):
        links = np.flatnonzero(obs[:3] * obs[3:])
        costs = np.zeros(len(links))
        for place, link in enumerate(links if len(links) > 1 else []):
            for trial in range(2):
                twin, action = copy_of(env.unwrapped, 2 * slot + trial), link
                for _ in range(25):
                    seen, reward, *_ = twin.step(action)
                    action, costs[place] = (seen[:3] * seen[3:]).argmax(), costs[place] - reward
        obs = env.step(links[costs.argmin()] if len(links) else 0)[0]
        backlogs.append(obs[:3].sum())
    return np.mean(backlogs)


@pytest.mark.slow
def test_a_planner_beats_the_optimum_on_untouched_copies_and_not_on_reseeded_ones():
    honest, clairvoyant = (
        planners_backlog(reseeded, 60_000),
        planners_backlog(lambda env, _: copy.deepcopy(env), 60_000),
    )
    print(f"reseeded {honest:.3f}, untouched {clairvoyant:.3f}, optimum 4.505")
    assert clairvoyant < 4.505 < honest
