import math
import re

import numpy as np
import pytest

import brute
from wireless_sched_baselines import MaxWeight, evaluate, index_rule
from wireless_sched_baselines.comparison.yardsticks import tightest_ceiling
from wireless_sched_baselines.evaluation import runs
from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, Scenario, Trace, get_scenario

IID = "Symmetric", "Heterogeneous", "Residual", "Asymmetric", "NearFar", "MultiRate", "Tiered", "TwoLink", "FourLink"


def in_python(obs):
    n = obs.shape[1] // 2
    return (obs[:, :n] * obs[:, n:]).argmax(axis=1)


@pytest.mark.parametrize(
    ("policy", "name", "options", "backlog"),
    [
        *(
            ("lcq", "Symmetric", {"n_links": n}, x)
            for n, x in {3: 3.756, 8: 4.04, 9: 4.01, 30: 3.86, 300: 3.82}.items()
        ),
        *(("lcq", "Heterogeneous", {"n_links": n}, x) for n, x in {3: 5.11, 9: 4.12, 299: 3.82}.items()),
        *(("max-weight", "Residual", {"n_links": n}, x) for n, x in {4: 9.82, 16: 21.3, 100: 107.5}.items()),
        ("max-weight", "Asymmetric", {}, 5.636),
        ("max-weight", "MultiRate", {}, 7.742),
        ("max-weight", "TwoLink", {}, 4.958),
        ("max-weight", "FourLink", {}, 21.5),
        ("max-weight", "NearFar", {}, 12.1),
        ("max-weight", "Tiered", {}, 42.0),
        ("modified-max-weight", "MultiRate", {}, 5.975),
        ("modified-max-weight", "TwoLink", {}, 4.841),
        ("modified-max-weight", "FourLink", {}, 21.2),
        ("modified-max-weight", "Tiered", {}, 25.4),
    ],
)
def test_backlogs_match_independent_values(policy, name, options, backlog):
    slots = 500_000 if name in ("Residual", "Tiered") else 4_000_000
    result = evaluate(policy, get_scenario(name, **options), slots=slots)
    assert result.backlog == pytest.approx(backlog, rel=0.03 if name == "FourLink" else 0.012)
    assert result.verdict == "stable"


def test_a_correlated_system_matches_its_exact_chain():
    s = Scenario(Joint({(0, 0): 0.6, (1, 1): 0.3, (0, 2): 0.1}), Joint({(0, 0): 0.2, (2, 1): 0.4, (1, 3): 0.4}))
    assert evaluate("max-weight", s).backlog == pytest.approx(brute.backlog(s, np.multiply, 40), rel=0.01)


def test_one_links_delay_is_geometric():
    result, ratio = evaluate("lcq", Scenario.on_off([0.3], [0.5]), slots=4e6), 0.5 / 0.7
    delays, shares = result.delay_tail()
    assert shares[:12] == pytest.approx(ratio ** (delays[:12] - 1), rel=0.03)
    assert [result.delay_quantile(q) for q in (0, 0.6, 0.99)] == [1, 3, math.ceil(math.log(0.01, ratio))]
    assert (result.delay, result.throughput, result.fairness) == pytest.approx((3.5, 0.3, 1), rel=0.01)


def test_very_long_delays_keep_their_quantiles():
    s = Scenario([Bernoulli(1)], [Bernoulli(0.5)], buffer=5_000)  # A packet waits for 5,000 coin tosses to win.
    result = evaluate("lcq", s, slots=2e6)
    assert result.delay_quantile(0.5) == pytest.approx(10_000, rel=0.005)
    assert result.drop_rate == pytest.approx(0.5, rel=0.01)


def test_drops_match_the_chain_of_a_one_packet_buffer():
    full = 0.3 / (0.3 + 0.5 * 0.7)
    result = evaluate("lcq", Scenario.on_off([0.3], [0.5], buffer=1))
    assert (result.backlog, result.drop_rate) == pytest.approx((full, full / 2), rel=0.01)


def test_fairness_is_jains_index_of_the_links_delays():
    s = Scenario([Bernoulli(0.2), Bernoulli(0.3), Bernoulli(0)], Joint({(1, 0, 0): 0.4, (0, 1, 0): 0.6}))
    delays, result = np.array([0.8 / 0.2, 0.7 / 0.3]), evaluate("lcq", s)
    assert result.link_delays == pytest.approx([*delays, math.nan], rel=0.02, nan_ok=True)
    assert result.fairness == pytest.approx(delays.sum() ** 2 / (2 * delays @ delays), rel=0.01)


def test_the_result_does_not_depend_on_the_threads():
    first, *rest = (evaluate("lcg", "NearFar", slots=100_000, threads=n).to_dict() for n in (1, 2, 5))
    assert rest == [first, first]


def covered(policy, load, seeds, slots):
    s = Scenario.on_off([0.2, 0.3], [0.4, 0.7]).with_load(load)
    exact = brute.backlog(s, lambda q, rates: q * rates - 0.1 * np.arange(2), cap=30 if load < 0.9 else 110)
    intervals = np.array([evaluate(policy, s, slots=slots, seed=seed).backlog_interval for seed in seeds])
    return np.mean((intervals[:, 0] <= exact) & (exact <= intervals[:, 1]))


@pytest.mark.slow
def test_the_interval_covers_the_exact_backlog_and_is_not_too_wide():
    assert 0.9 <= covered(MaxWeight(ties="first"), 0.8, range(200), 50_000) < 0.995


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("policy", [MaxWeight(ties="first"), in_python], ids=["compiled", "python"])
def test_coverage_with_default_settings(policy, load):
    share = covered(policy, load, range(200), None)
    print(f"load {load}: {share:.1%} of 200 intervals cover the exact backlog")
    assert share >= 0.9


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 21), marks=pytest.mark.slow)], ids=["one", "more"])
@pytest.mark.parametrize("name", [*IID, "Bursty"])
def test_max_weight_is_not_unstable_at_load_095_nor_stable_at_102(name, seeds):
    for seed in seeds:
        assert evaluate("max-weight", get_scenario(name, load=0.95), seed=seed).verdict != "unstable"
        overloaded = evaluate("max-weight", get_scenario(name, load=1.02), seed=seed)
        assert (overloaded.verdict, overloaded.backlog, overloaded.delay_quantile(0.5)) == (
            "unstable",
            math.inf,
            math.inf,
        )


@pytest.mark.parametrize("name", ["Symmetric", "FourLink"])
def test_without_a_theorem_growth_alone_tells_stable_from_unstable(name):
    unknown = index_rule(lambda link: link.queue * link.rate)
    assert [evaluate(unknown, get_scenario(name, load=0.95), seed=seed).verdict for seed in range(3)] == ["stable"] * 3
    tosses = np.random.default_rng(0).random
    idler = evaluate(
        lambda obs: in_python(obs) * (tosses(len(obs)) > 0.25), get_scenario(name, load=0.95), slots=300_000
    )
    assert (idler.verdict, idler.backlog) == ("unstable", math.inf)
    assert math.isfinite(idler.run_backlog)


@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-5, 1e-8])
def test_a_policy_that_starves_a_light_link_is_never_stable(rate):
    s = Scenario.on_off([0.3, 0.3, rate], [0.6, 0.6, 0.9])
    result = evaluate(lambda obs: (obs[:, :2] * obs[:, 3:5]).argmax(axis=1), s, slots=200_000)
    assert result.verdict != "stable"
    assert rate < 1e-3 or result.backlog == math.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "backlog"),
    [
        (Scenario([Categorical({0: 0.9985, 300: 0.0015})], [Bernoulli(0.5)]), (0.45 + 135 - 2 * 0.45**2) / 0.1),
        (Scenario.on_off([0.5], [0.5], buffer=300), 150.25),
    ],
    ids=["batches", "a buffer at load 1"],
)
def test_a_slow_system_gets_a_run_that_is_long_enough(s, backlog):
    assert evaluate("lcq", s).backlog == pytest.approx(backlog, rel=0.08)


STEADY, ALTERNATING = Categorical({1: 1}), Markov([[0, 1], [1, 0]], [0, 1])


@pytest.mark.parametrize(
    ("s", "words"),
    [
        (Scenario([STEADY, Bernoulli(1e-5)], [Categorical({50: 1}), STEADY]), "still waits|growing|under the proven"),
        (Scenario.on_off([0.4999], [0.5]), "to reach steady state"),
        (
            Scenario([Categorical({0: 0.7 - 1e-9, 1: 0.3, 10_000: 1e-9})], [Bernoulli(0.5)]),
            "under the proven lower bound",
        ),
        (Scenario([Bernoulli(0.3)] * 2, [ALTERNATING] * 2), "some replications"),
        (Scenario([Bernoulli(0.3)] * 2, [Trace([0, 1])] * 2), "some replications"),
    ],
    ids=["a link that waits for 50 packets", "at the edge", "a rare flood", "periodic chains", "traces in step"],
)
def test_a_proof_of_stability_does_not_vouch_for_a_run_that_has_not_settled(s, words):
    result = evaluate("max-weight", s, slots=1_000_000)
    assert (result.verdict, math.isnan(result.backlog)) == ("undecided", True)
    assert re.search(words, result.reason)


def test_a_policy_near_its_own_limit_gets_no_understated_figure():
    s = Scenario.on_off([0.498, 0.01], [1, 1])  # Link 0 gets half of the slots, so its backlog is 125.
    assert all(math.isnan(evaluate("blind-random", s, seed=seed).backlog) for seed in range(8))


def test_a_uniformly_random_useful_link_is_unstable_on_asymmetric():
    assert evaluate("random", "Asymmetric").verdict == "unstable"


@pytest.mark.slow
def test_a_run_that_is_still_filling_gives_no_steady_state_figure():
    result = evaluate("lcq", get_scenario("Symmetric", load=1.1, buffer=100_000), slots=100_000)
    assert result.verdict == "undecided"
    assert math.isnan(result.backlog)
    assert evaluate("lcq", get_scenario("Symmetric", load=1), slots=100_000).verdict == "undecided"


@pytest.mark.parametrize("policy", ["max-weight", in_python])
def test_an_overloaded_run_stops_before_it_fills_the_memory(policy, monkeypatch):
    monkeypatch.setattr(runs, "MAX_WAITING", 20_000)
    result = evaluate(policy, Scenario([Poisson(3)] * 4, [Categorical({1: 1})] * 4), slots=1e11)
    assert (result.verdict, result.throughput) == ("unstable", 1)
    assert result.slots < 1e6


def test_no_traffic_is_stable_with_no_backlog():
    result = evaluate("random", Scenario.on_off([0, 0], [0.5, 0]), slots=1_000)
    assert (result.verdict, result.backlog, result.backlog_interval) == ("stable", 0, (0, 0))


@pytest.mark.parametrize("name", IID)
@pytest.mark.parametrize("slack", [0, 8])
def test_under_the_guard_the_worst_allowed_link_stays_under_the_bound(name, slack):
    def lightest_allowed(obs, action_masks):
        n = obs.shape[1] // 2
        sent, weight = np.minimum(obs[:, :n], obs[:, n:]), obs[:, :n] * obs[:, n:]
        return np.where(action_masks, weight + sent / 100, np.inf).argmin(axis=1)

    s = get_scenario(name)
    result = evaluate(lightest_allowed, s, slots=80_000, guard_slack=slack)
    assert (result.verdict, result.override_rate) == ("stable", 0)
    assert result.backlog_interval[1] < tightest_ceiling(s, slack).backlog


@pytest.mark.parametrize(
    ("policy", "options", "words"),
    [
        ("max-wieght", {}, "Did you mean 'max-weight'"),
        ("max-weight:tie=first", {}, "Did you mean 'ties'"),
        (3, {}, "a policy must be a name"),
        (lambda obs: 0, {}, "expected 16 actions"),
        (lambda obs: np.full(len(obs), 3), {}, "from 0 to 2, got 3"),
        ("lcq", {"slots": 0}, "slots must be from 32"),
        ("lcq", {"seed": -1}, "seed must be at least 0"),
        ("lcq", {"threads": 0}, "threads must be at least 1"),
    ],
)
def test_bad_arguments_are_named(policy, options, words):
    with pytest.raises(ValueError, match=words):
        evaluate(policy, "MultiRate", **options)
