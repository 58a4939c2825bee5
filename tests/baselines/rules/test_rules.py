import math
import pickle

import gymnasium
import numba
import numpy as np
import pytest

import wireless_sched_baselines as b
from wireless_sched_baselines import evaluate, index_rule
from wireless_sched_env import Scenario, get_scenario
from wireless_sched_env.engine.records import FEATURES


def exp_rule(q, s, w, t, mu):
    a_w = 6 / 20 * w
    return s / mu * np.exp(a_w / (1 + math.sqrt(a_w[q > 0].mean())))


FORMULAS = [
    (b.LCQ, {}, lambda q, s, w, t, mu: q),
    (b.MaxWeight, {}, lambda q, s, w, t, mu: q * s),
    (b.ModifiedMaxWeight, {}, lambda q, s, w, t, mu: q * np.minimum(q, s)),
    (b.MaxRate, {}, lambda q, s, w, t, mu: s),
    (b.ProportionalFair, {}, lambda q, s, w, t, mu: s / t),
    (b.MaxWeightAlpha, {"alpha": 0.3}, lambda q, s, w, t, mu: q**0.3 * s),
    (b.MLWDF, {}, lambda q, s, w, t, mu: w * s / mu),
    (b.ExpRule, {"target_delay": 20}, exp_rule),
    (b.LogRule, {"target_delay": 20}, lambda q, s, w, t, mu: s / mu * np.log(1.1 + 5 * w / 20)),
]


@pytest.mark.parametrize(("rule", "options", "formula"), FORMULAS, ids=[row[0].name for row in FORMULAS])
def test_a_rule_picks_the_useful_link_that_its_formula_ranks_first(rule, options, formula):
    env, rng = gymnasium.make("WirelessSched/Tiered-v0", features=list(FEATURES[:2])), np.random.default_rng(0)
    q, s, w = rng.integers(0, [[[6]], [[9]], [[40]]], (3, 500, 12))
    t, mu = rng.uniform(0.01, 1, (500, 12)).astype(np.float32), env.unwrapped.scenario.channels.means
    actions, state = rule(env, **options).predict(np.hstack([q, s, w, t]))
    assert state is None
    for action, *row in zip(actions, q, s, w, t, strict=True):
        scores = np.where(row[0] * row[1] > 0, formula(*row, mu), -1)
        assert scores[action] == pytest.approx(scores.max())


def test_scaled_rate_picks_the_link_that_its_formula_ranks_first():
    weights, rng = np.arange(1, 13), np.random.default_rng(0)
    env = gymnasium.make("WirelessSched/Tiered-v0", weights=weights, features=["seen_mean_rate"])
    (q, s), means = rng.integers(1, [[[30]], [[9]]], (2, 500, 12)), rng.uniform(0.1, 5, (500, 12))
    scores = weights * q**0.1 * np.minimum(q, s) / np.sqrt(means)
    assert b.ScaledRate(env).predict(np.hstack([q, s, means]))[0].tolist() == scores.argmax(axis=1).tolist()
    with pytest.raises(ValueError, match="seen_window=30"):
        b.ScaledRate(env, window=30).predict(np.hstack([q, s, means]))


def test_ties_are_even_unless_a_rule_is_given():
    obs = np.tile([2, 1, 2, 2, 1, 1, 1, 1], (9_000, 1))
    shares = np.bincount(b.LCQ().predict(obs, deterministic=True)[0]) / 9_000
    assert shares == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.02)
    assert (b.LCQ(ties="first").predict(obs[0])[0], b.LCQ(ties="last").predict(obs[0])[0]) == (0, 3)


def test_the_tie_rule_moves_the_backlog_on_two_link():
    backlogs = sorted(evaluate(f"max-weight:ties={ties}", "TwoLink", slots=4e6).backlog for ties in ("first", "last"))
    assert backlogs == pytest.approx([4.65, 5.28], rel=0.015)


def test_round_robin_takes_turns_and_only_the_blind_one_wastes_them():
    obs = [1, 0, 1, 1, 1, 1, 0, 1]
    for rule, turns in ((b.RoundRobin(), [0, 3, 0, 3]), (b.BlindRoundRobin(), [0, 1, 3, 0])):
        assert [rule.predict(obs)[0] for _ in turns] == turns
    assert set(b.Random().predict([obs] * 99)[0]) == {0, 3}
    assert set(b.BlindRandom().predict([obs] * 99)[0]) == {0, 1, 3}


def test_lcg_serves_the_fullest_group_that_can_send():
    policy = b.LargestConnectedGroup(Scenario.on_off([0.3, 0.1, 0.1, 0.1], 0.5), k=2)  # {0} and {1, 2, 3}
    assert policy.predict([4, 2, 2, 1, 1, 0, 0, 1])[0] == 3
    assert policy.predict([4, 2, 2, 1, 1, 0, 0, 0])[0] == 0
    assert policy.predict([6, 2, 2, 1, 1, 1, 1, 1])[0] == 0


@pytest.mark.parametrize("name", ["blind-random", "randomized"])
def test_a_blind_policy_makes_n_separate_queues(name):
    s = get_scenario("Symmetric", n_links=6, load=0.6)
    rate, served = s.arrival_rates[0], (1 - 0.5**6) / 6
    assert evaluate(name, s).backlog == pytest.approx(6 * rate * (1 - rate) / (served - rate), rel=0.02)


@pytest.mark.parametrize("name", ["Asymmetric", "MultiRate"])
def test_theorem_1s_policy_carries_the_traffic_where_blind_random_cannot(name):
    s = get_scenario(name, load=0.9)
    assert evaluate("randomized", s).link_throughputs == pytest.approx(s.arrival_rates, rel=0.01)
    assert evaluate("blind-random", s).verdict == "unstable"


@pytest.mark.parametrize(
    ("policy", "obs", "words"),
    [
        (b.MaxWeight(), [1, 2, 3], "of even length, got 3"),
        (b.MaxWeight(), [0.3, -1.2], "Do not normalise"),
        (b.MaxWeight(), [math.nan, 1], "whole numbers"),
        (b.MaxWeight(), "12", "expected an observation"),
        (b.MaxWeight("MultiRate"), [1, 1, 1, 1], "6 values for 3 links, got 4"),
        (b.MLWDF("MultiRate"), [1] * 6, "features=.*head_of_line"),
        (b.Optimal(), [1] * 6, "Pass the env"),
    ],
)
def test_an_observation_that_does_not_fit_is_refused(policy, obs, words):
    with pytest.raises(ValueError, match=words):
        policy.predict(obs)


def test_a_policy_that_has_been_used_can_be_pickled():
    policy = b.RoundRobin()
    policy.predict([1] * 6)
    assert pickle.loads(pickle.dumps(policy)).predict([1] * 6)[0] == 1


@numba.njit
def waited(link):
    return link.head_of_line


def test_a_users_index_rule_runs_as_the_baseline_with_its_formula():
    direct = index_rule(lambda link: link.head_of_line * link.rate / link.mean_rate)
    through_helper = index_rule(lambda link: waited(link) * link.rate / link.mean_rate)
    expected = evaluate("m-lwdf", "Tiered", slots=50_000).replications
    assert evaluate(direct, "Tiered", slots=50_000).replications == expected
    assert evaluate(through_helper, "Tiered", slots=50_000).replications == expected
    assert direct.features == ("head_of_line", "mean_rate")


@pytest.mark.parametrize(
    ("score", "words"),
    [(lambda link: link.length, "a link has: index, queue"), (lambda link: 0 * link.queue / 0, "NaN")],
)
def test_a_broken_index_rule_is_named(score, words):
    with pytest.raises(ValueError, match=words):
        evaluate(index_rule(score), "MultiRate", slots=1_000)


def test_a_rules_setting_must_suit_the_scenario():
    """9.70 is from 30 million slots of a simulator apart from the engine."""
    assert b.evaluate("proportional-fair:window=5", "MultiRate").backlog == pytest.approx(9.70, rel=0.02)
    assert b.evaluate("proportional-fair", "MultiRate").verdict == "unstable"


@pytest.mark.slow
def test_the_exp_rule_on_fading_needs_a_long_target_delay():
    backlogs = [b.evaluate(f"exp-rule:target_delay={target}", "Fading").run_backlog for target in (50, 500)]
    assert backlogs == pytest.approx([1_100, 151], rel=0.1)
