"""Scoring on a user's own env. The right values come from queueing theory, or from the user's own loop."""

import json
import math
from functools import partial

import gymnasium
import numpy as np
import pytest

from wireless_sched_agents import as_trained
from wireless_sched_baselines import MaxWeight, compare, evaluate
from wireless_sched_env import Bernoulli, ReferenceEnv, Scenario, get_scenario


class Queue(gymnasium.Env):
    """One server. Its mean backlog is arrival x (1 - arrival) / (service - arrival)."""

    observation_space, action_space = gymnasium.spaces.Box(0, np.inf, (1,)), gymnasium.spaces.Discrete(2)

    def __init__(self, arrival=0.3, cost=lambda queue: queue - 100, informs=False):
        self.arrival, self.cost, self.informs = arrival, cost, informs

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queue = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        served = self.np_random.random() < 0.5 + 0.2 * action and self.queue > 0
        self.queue += (self.np_random.random() < self.arrival) - int(served)
        info = {"backlog": self.queue, "served": int(served)} if self.informs else {}
        return np.array([self.queue], np.float32), -self.cost(self.queue), False, False, info


def slow(obs):
    return np.zeros(len(obs), int)


def fast(obs):
    return np.ones(len(obs), int)


def heaviest(obs):
    return (obs[:, :3] * obs[:, 3:6]).argmax(axis=1)


class Squared(ReferenceEnv):
    def cost(self):
        return float((self.queues**2).sum())


def test_another_simulator_gets_costs_differences_and_every_form_of_report():
    result = compare({"slow": slow, "fast": fast}, Queue(), slots=32_000)
    assert (result.reference, result["fast"].verdict) == ("slow", "stable")
    for interval, right in (result["slow"].cost_interval, 1.05 - 100), (result["fast"].difference_interval, -0.525):
        assert interval[0] < right < interval[1] < interval[0] + 0.3
    assert all(math.isnan(getattr(result["slow"], key)) for key in ("backlog", "throughput", "fairness", "loss_rate"))
    for text in repr(result), result.details(), result.to_markdown(), result.to_latex(), result.to_html():
        assert "minus the reward" in " ".join(text.split())
        assert "No bound, optimum or proof" in text
    assert len(result.to_csv().splitlines()) == 3
    assert json.dumps(result.to_dict()["scenario"]) == '{"env": "Queue", "built_on": null}'


def test_backlog_and_served_in_the_info_give_the_delay_by_littles_law():
    found = evaluate(slow, partial(Queue, informs=True), slots=32_000)
    assert (found.backlog, found.throughput, found.delay) == pytest.approx((1.05, 0.3, 3.5), rel=0.07)
    assert math.isnan(found.delay_quantile(0.99))


@pytest.mark.slow
def test_the_interval_covers_the_known_cost():
    found = [evaluate(slow, Queue, slots=16_000, seed=seed) for seed in range(300)]
    covered = np.mean([low < 1.05 - 100 < high for low, high in (each.cost_interval for each in found)])
    print(f"covered: {covered:.1%}")
    assert 0.93 <= covered <= 0.98


@pytest.mark.parametrize("arrival", [0.5, 0.51, 0.7])
@pytest.mark.parametrize(
    "keywords", [{}, {"cost": lambda queue: 1e6 + queue}, {"cost": lambda queue: 1.0, "informs": True}]
)
def test_a_growing_queue_is_never_called_stable(arrival, keywords):
    assert evaluate(slow, lambda: Queue(arrival, **keywords), slots=8_000).verdict != "stable"


def test_steady_growth_in_a_long_run_is_called_unstable():
    found = evaluate(slow, lambda: Queue(0.7), slots=160_000, warm_up=100)
    assert (found.verdict, found.cost, found.warm_up) == ("unstable", math.inf, 100)


def test_every_row_runs_on_the_subclass_and_equals_the_users_own_loop():
    s = get_scenario("MultiRate", load=0.5)
    result = compare({"mine": heaviest, "named": "lcq"}, lambda: Squared(s), slots=3_200, warm_up=50)
    env, costs, backlogs = Squared(s), [], []
    obs, _ = env.reset(seed=int(np.random.SeedSequence([0, 0]).generate_state(1)[0]))
    for _ in range(250):
        backlogs.append(obs[:3].sum())
        obs, reward, *_ = env.step(heaviest(obs[None])[0])
        costs.append(-reward)
    mine = result["mine"]
    assert (mine.cost_replications[0], mine.replications[0]) == pytest.approx(
        np.mean([costs, backlogs], axis=1, where=np.arange(250) >= 50)
    )
    assert list(result) == ["max-weight", "mine", "named"]
    assert abs(mine.difference) < 0.1 * mine.cost
    delays, shares = mine.delay_tail()
    assert np.diff(delays, prepend=0) @ shares == pytest.approx(mine.delay)
    assert 1 / 3 < mine.fairness < 1


def test_a_slot_of_several_picks_counts_once_and_wrappers_apply_to_all_rows():
    s = Scenario([Bernoulli(1)] * 2, [Bernoulli(1)] * 2, senders=2)

    def make():
        env = gymnasium.make("WirelessSched/Custom-v0", scenario=s, max_episode_steps=-1)
        return gymnasium.wrappers.TransformReward(env, lambda reward: 3 * reward)

    found = evaluate("max-weight", make, slots=320)
    assert (found.cost, found.backlog, found.throughput, found.delay) == (6, 2, 2, 1)


def test_a_rule_on_another_space_needs_its_scenario():
    def make():
        env = ReferenceEnv("TwoLink")
        return gymnasium.wrappers.TransformObservation(env, lambda obs: obs, gymnasium.spaces.Box(-1, np.inf, (4,)))

    with pytest.raises(ValueError, match=r"MaxWeight\(scenario\)"):
        evaluate("max-weight", make)
    on_the_bare_env = evaluate("max-weight", lambda: ReferenceEnv("TwoLink"), slots=320)
    assert evaluate(MaxWeight("TwoLink"), make, slots=320).cost_replications == on_the_bare_env.cost_replications


def test_a_policy_of_the_preset_is_shown_logarithms():
    scaled = as_trained(lambda obs: heaviest(np.expm1(obs).round()), preset="learning")
    found, right = (evaluate(policy, Squared("MultiRate"), slots=320) for policy in (scaled, heaviest))
    assert (found.cost_replications, found.labels) == (right.cost_replications, ())


ONE = Queue()
LIMITED = partial(gymnasium.make, "WirelessSched/MultiRate-v0")


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: 1 / 0, {}, "failed with ZeroDivisionError"),
        (lambda: "MultiRate", {}, "must return one Gymnasium env"),
        (lambda: gymnasium.Wrapper(ONE), {}, "same env twice"),
        (lambda: Queue(cost=lambda queue: math.nan), {}, "must be finite"),
        (LIMITED, {}, "ended after 1,000 slots.*max_episode_steps=-1.*episode_slots="),
        (lambda: LIMITED(preset="learning"), {}, "reward is no cost"),
        (Queue, {"guard_slack": 3}, "set guard_slack in the function"),
        (Queue, {"features": ["p_off"]}, "set features in the function"),
        (Queue, {"optimum": True}, "optimum needs a scenario"),
        (Queue, {"episode_slots": 5, "warm_up": 5}, "one of warm_up and episode_slots"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_its_cause(make, options, words):
    with pytest.raises(ValueError, match=words):
        compare([slow], make, **options)


@pytest.mark.parametrize(("own_seed", "words"), [(None, "differed with the same seed"), (7, "ignores its seed")])
def test_an_env_that_ignores_its_seed_is_remarked_on(own_seed, words):
    class Careless(Queue):
        def reset(self, **ignored):
            return super().reset(seed=own_seed)

    assert words in " ".join(repr(compare([slow], Careless, slots=320)).split())


def test_episodes_of_an_env_that_ends_are_scored():
    found = evaluate(slow, lambda: gymnasium.wrappers.TimeLimit(Queue(1, float), 1), episode_slots=1, slots=32)
    assert (found.cost, found.verdict) == (1, "not judged")
