import numpy as np
import pytest

import brute
from wireless_sched_baselines import compare, evaluate, solve_optimal
from wireless_sched_env import Bernoulli, Categorical, Joint, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.bounds.ceilings import ceilings


@pytest.mark.parametrize(
    ("s", "backlog"),
    [
        (get_scenario("Symmetric", n_links=3), 3.756),
        (get_scenario("Heterogeneous", n_links=3), 4.76),
        (get_scenario("Asymmetric"), 4.505),
        (get_scenario("MultiRate"), 4.292),
        (get_scenario("TwoLink"), 4.112),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_optima_match_independent_values_and_their_policies_reach_them(s, backlog):
    optimum = solve_optimal(s)
    assert optimum.backlog == pytest.approx(backlog, rel=1e-3)
    assert evaluate(optimum.policy, s, slots=4e6).backlog == pytest.approx(backlog, rel=0.01)


@pytest.mark.parametrize(
    "s",
    [
        Scenario(
            [Poisson(0.3), Categorical({0: 0.8, 3: 0.2})], [Bernoulli(0.7), Categorical({0: 0.3, 2: 0.3, 4: 0.4})]
        ),
        Scenario(Joint({(0, 0): 0.6, (1, 1): 0.3, (0, 2): 0.1}), Joint({(0, 0): 0.2, (2, 1): 0.4, (1, 3): 0.4})),
        Scenario.on_off([0.3], [0.5]),
    ],
)
def test_the_stated_error_covers_plain_value_iteration(s):
    optimum = solve_optimal(s)
    assert abs(optimum.backlog - brute.optimum(s, cap=45)) <= optimum.error <= 1e-4 * optimum.backlog


@pytest.mark.parametrize(("n", "load", "p_on"), [(2, 0.85, 0.5), (3, 0.6, 0.3), (3, 0.7, 0.8)])
def test_lcq_is_optimal_on_symmetric_on_off_systems(n, load, p_on):
    s = get_scenario("Symmetric", n_links=n, load=load, p_on=p_on)
    assert solve_optimal(s).backlog == pytest.approx(brute.backlog(s, np.multiply, 40 if n == 2 else 14), rel=1e-4)


def test_a_queue_that_would_be_cheap_to_abandon_is_still_served():
    s = Scenario([Bernoulli(0.35), Poisson(4)], [Bernoulli(0.9), Categorical({0: 0.1, 10: 0.9})])
    optimum = solve_optimal(s)
    result = evaluate(optimum.policy, s)
    assert result.link_throughputs == pytest.approx(s.arrival_rates, rel=0.01)
    assert result.backlog == pytest.approx(optimum.backlog, rel=0.015)


def test_a_rare_large_batch_is_not_hidden_by_the_truncation():
    arrivals = Categorical({0: 0.69999, 1: 0.3, 200: 1e-5})
    rate, moment = 0.302, 0.3 + 0.4
    optimum = solve_optimal(Scenario([arrivals], [Bernoulli(0.5)]), tolerance=0.01)
    assert optimum.backlog == pytest.approx((rate + moment - 2 * rate**2) / (2 * (0.5 - rate)), abs=optimum.error)


def test_outside_its_table_the_optimal_policy_is_max_weight():
    policy = solve_optimal("TwoLink").policy
    assert policy.predict([[900, 400, 1, 2], [900, 500, 1, 2]])[0].tolist() == [0, 1]


def test_links_with_no_traffic_cost_nothing():
    padded = Scenario.on_off([0, 0.15, 0, 0.25, 0.45] + [0] * 40, [0.5, 0.25, 0, 0.5, 0.95] + [0.5] * 40)
    assert solve_optimal(padded).backlog == pytest.approx(4.505, rel=1e-3)
    assert evaluate("optimal", padded).backlog == pytest.approx(4.505, rel=0.025)


@pytest.mark.parametrize(
    ("s", "words"),
    [
        (get_scenario("Tiered"), r"at least \S+e\+\d+ states"),
        (get_scenario("Symmetric", n_links=100_000), r"at least 1e\+\d+ states"),
        (get_scenario("Bursty", n_links=2), "i.i.d."),
        (get_scenario("TwoLink", load=1), "load below 1"),
        (get_scenario("TwoLink", buffer=4), "unlimited buffers"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_cause(s, words):
    with pytest.raises(ValueError, match=words):
        solve_optimal(s)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(200), marks=pytest.mark.slow)], ids=["some", "200"])
def test_floor_optimum_max_weight_and_ceilings_are_in_order(seeds):
    solved = 0
    for seed in seeds:
        s = brute.random_system(seed, most_links=5 if len(seeds) > 20 else 3)
        result = compare(["max-weight"], s, seed=seed, slots=400_000)
        mean, (_, high) = result["max-weight"].backlog, result["max-weight"].backlog_interval
        noise, floor = 2.2 * (high - mean), bounds.lower(s).backlog  # One run in 3,000 strays further.
        assert floor <= mean + noise, s
        assert all(mean - noise <= bound.backlog for bound in ceilings(s) if bound.applies), s
        if optimum := result.optimum:
            assert floor - optimum.error <= optimum.backlog <= mean + noise, s
            solved += 1
    print(f"the optimum was solved on {solved} of {len(seeds)} systems")
    assert solved > len(seeds) / 2
