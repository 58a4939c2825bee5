"""The engine against the model as the paper states it."""

import math
from collections import Counter, deque

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import brute
from wireless_sched_baselines import MaxWeight, evaluate
from wireless_sched_baselines.rules.base import BASELINES
from wireless_sched_baselines.rules.names import factory
from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, Scenario, get_scenario, lyapunov
from wireless_sched_env.engine import streams
from wireless_sched_env.engine.compiler import uncached

CUSTOM = "WirelessSched/Custom-v0"
chances = st.sampled_from([0, 0.01, 0.05, 0.2, 0.5, 1])
processes = st.one_of(
    chances.map(Bernoulli),
    chances.map(Poisson),
    chances.map(lambda p: Categorical({0: 1 - p, 2: p / 2, 5: p / 2})),
    st.just(Markov.gilbert_elliott(0.3, 0.2, good=2)),
)
systems = st.builds(
    lambda links, buffer: Scenario(*zip(*links, strict=True), buffer=buffer),
    st.lists(st.tuples(processes, processes), min_size=1, max_size=5),
    st.sampled_from([None, None, 3]),
)
seeds = st.integers(0, 2**70)


def draws(s, seed, slots, n_envs=1):
    """The arrivals and channels of each slot, found by adding back what link 0 sent."""
    env, n = gymnasium.make_vec(CUSTOM, n_envs, scenario=s.with_buffer(None), max_episode_steps=-1), s.n_links
    seen = np.array([env.reset(seed=seed)[0], *(env.step([0] * n_envs)[0] for _ in range(slots))], np.int64)
    arrivals = np.diff(seen[..., :n], axis=0)
    arrivals[..., 0] += np.minimum(seen[:-1, :, 0], seen[:-1, :, n])
    return arrivals.reshape(-1, n), seen[:-1, :, n:].reshape(-1, n)


@given(systems, seeds)
def test_any_policy_sees_the_same_draws_and_follows_the_queue_equation(s, seed):
    env = gymnasium.make(CUSTOM, scenario=s, features=["head_of_line", "throughput"])
    (obs, _), rng = env.reset(seed=seed), np.random.default_rng(0)
    queues, average, arrived, gone = [deque() for _ in range(s.n_links)], np.zeros(s.n_links), 0, 0
    for slot, (batches, rates) in enumerate(zip(*draws(s, seed, 120), strict=True)):
        waits = [slot - queue[0] if queue else 0 for queue in queues]
        assert obs == pytest.approx([*map(len, queues), *rates, *waits, *average], rel=1e-5)
        link = rng.integers(s.n_links)
        obs, reward, _, _, info = env.step(link)
        sent = [queues[link].popleft() for _ in range(min(len(queues[link]), rates[link]))]
        average = 0.99 * average + 0.01 * len(sent) * (np.arange(s.n_links) == link)
        for queue, count in zip(queues, batches, strict=True):
            queue.extend([slot] * min(count, (s.buffer or math.inf) - len(queue)))
        arrived, gone = arrived + batches.sum(), gone + info["served"] + info["dropped"]
        assert (info["served"], info["backlog"], -reward) == (len(sent), arrived - gone, arrived - gone)


@given(st.integers(0, 10_000), seeds)
def test_littles_law_holds_on_each_link(system, seed):
    result = evaluate("max-weight", brute.random_system(system, 6, (0.2, 0.8)), slots=200_000, seed=seed)
    assert result.backlog == pytest.approx(result.throughput * result.delay, rel=5e-3)
    assert result.link_backlogs == pytest.approx(result.link_throughputs * result.link_delays, rel=2e-2)


def replayed(s, policy_for, result, **options):
    """The backlogs of the first two replications, as episodes of the single env."""
    env, backlogs = gymnasium.make(CUSTOM, scenario=s, max_episode_steps=-1, **options), []
    for episode in range(2):
        (obs, _), policy, seen = env.reset(seed=None if episode else result.seed), policy_for(env), []
        for _ in range(result.warm_up + result.slots // 16):
            seen.append(int(obs[: s.n_links].sum()))
            obs = env.step(policy.predict(obs)[0])[0]
        backlogs.append(np.mean(seen[result.warm_up :]))
    return backlogs


@pytest.mark.parametrize("name", ["MultiRate", "NearFar", "Bursty", "Fading", "Clarke"])
def test_the_evaluator_walks_the_single_envs_trajectory(name):
    s = get_scenario(name, load=0.5)
    result = evaluate(MaxWeight(ties="last"), s, slots=3_200, seed=5)
    assert replayed(s, lambda env: MaxWeight(env, ties="last"), result) == pytest.approx(result.replications[:2])


@pytest.mark.parametrize(("name", "slack"), [*((name, None) for name in BASELINES), ("random", 2), ("max-rate", 0)])
def test_predict_makes_the_evaluators_choices_random_ones_too(name, slack):
    s, build = get_scenario("MultiRate", load=0.5), factory(name)
    result = evaluate(name, s, slots=3_200, seed=3, guard_slack=slack)
    options = {"features": list(build.features), "guard_slack": slack}
    assert replayed(s, lambda env: build(env, seed=3), result, **options)[0] == pytest.approx(result.replications[0])


def test_a_python_policy_gets_the_compiled_ones_figures_exactly():
    s = get_scenario("Tiered", buffer=6)
    compiled = evaluate(MaxWeight(ties="first"), s, slots=16_000, seed=1).to_dict()
    python = evaluate(lambda obs: (obs[:, :12] * obs[:, 12:]).argmax(axis=1), s, slots=16_000, seed=1).to_dict()
    for key in ("policy", "reason", "verdict", "told_the_laws"):
        del compiled[key], python[key]
    assert python == compiled
    assert python["drop_rate"] > 0


def assert_follows(values, law):
    counts = Counter(values)
    common = [value for value, p in law.items() if p * len(values) >= 10]
    observed, expected = [counts[value] for value in common], [law[value] * len(values) for value in common]
    if len(values) - sum(expected) > 1e-3:
        observed, expected = [*observed, len(values) - sum(observed)], [*expected, len(values) - sum(expected)]
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    "links",
    [
        [Bernoulli(0.06), Bernoulli(0.01), Bernoulli(0.03)],
        [Bernoulli(0.05), Poisson(0.06), Categorical({0: 0.95, 1: 0.02, 4: 0.03})],
        [Bernoulli(0.4), Poisson(1.5), Bernoulli(0.02)],
        Joint({(0, 0, 0): 0.5, (1, 1, 0): 0.3, (0, 2, 3): 0.2}),
    ],
    ids=["light coins", "light batches", "mixed", "joint"],
)
def test_draws_have_the_stated_joint_law_and_no_memory(links):
    s = Scenario(links, links)
    arrivals, channels = draws(s, 0, 1_000, n_envs=200)
    for values in (arrivals, channels):
        assert_follows(list(map(tuple, values.tolist())), dict(brute.outcomes(s.arrivals)))
    totals = arrivals.sum(axis=1)
    for other in (np.roll(totals, 200), np.roll(totals, 1), channels.sum(axis=1)):  # next slot, next seed, channels
        assert abs(np.corrcoef(totals, other)[0, 1]) < 4 / math.sqrt(len(totals))


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]  # Its first outputs for seed 1234567.
    output = uncached(lambda key, counter: streams.splitmix(key, counter))
    assert [output(np.uint64(1234567), counter) for counter in range(3)] == published


@pytest.mark.parametrize(
    ("reward", "formula"),
    [
        ("backlog", lambda before, after, sent: -after.sum()),
        ("backlog-after-service", lambda before, after, sent: sent - before.sum()),
        ("log-backlog", lambda before, after, sent: -math.log1p(after.sum())),
        ("throughput", lambda before, after, sent: sent),
        ("drift", lambda before, after, sent: (before @ before - after @ after) / 2),
        (
            lyapunov.pooled(0.5),
            lambda before, after, sent: (
                (before @ before - after @ after) / 2 + (before.sum() ** 2 - after.sum() ** 2) / 4
            ),
        ),
        ("grouped-drift", lambda before, after, sent: lyapunov.grouped(8, 4)(before) - lyapunov.grouped(8, 4)(after)),
    ],
)
def test_each_reward_follows_its_formula(reward, formula):
    env = gymnasium.make("WirelessSched/Symmetric-v0", reward=reward)
    before = env.reset(seed=0, options={"queues": [3, 0, 1, 2, 0, 0, 5, 1]})[0][:8]
    assert before.tolist() == [3, 0, 1, 2, 0, 0, 5, 1]
    for slot in range(60):
        obs, paid, _, _, info = env.step(slot % 8)
        assert paid == pytest.approx(formula(before, obs[:8], info["served"]))
        before = obs[:8]


@pytest.mark.parametrize("slack", [None, 0, 3.5])
def test_the_mask_and_the_guard_allow_what_they_should(slack):
    env = gymnasium.make("WirelessSched/MultiRate-v0", guard_slack=slack)
    (obs, info), overrides = env.reset(seed=2), 0
    for action in np.random.default_rng(0).integers(3, size=400):
        weights, sends = obs[:3] * obs[3:], np.minimum(obs[:3], obs[3:])
        allowed = (weights > 0) & (weights >= weights.max() - (math.inf if slack is None else slack))
        allowed = allowed if allowed.any() else ~allowed
        assert info["action_mask"].tolist() == env.unwrapped.action_masks().tolist() == allowed.tolist()
        obs, _, _, _, info = env.step(action)
        assert info["overridden"] == (slack is not None and not allowed[action])
        assert info["served"] in (sends[weights == weights.max()] if info["overridden"] else [sends[action]])
        overrides += info["overridden"]
    assert (overrides > 0) == (slack is not None)
