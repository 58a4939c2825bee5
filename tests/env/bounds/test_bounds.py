import itertools

import numpy as np
import pytest

import brute
from wireless_sched_env import Bernoulli, Categorical, Joint, Poisson, Scenario, bounds, get_scenario, lyapunov

# scenario, N, the pooled queue, balanced in its tight form, balanced, general, linear: computed apart from the project
ON_OFF = [
    ("Symmetric", 3, 2.8942, 9.2000, None, 8.8180, 9.2000),
    ("Symmetric", 8, 3.6196, 19.2799, 42.9877, 24.5071, 28.8125),
    ("Symmetric", 9, 3.6555, 25.7347, 157.8378, 27.0403, 32.8063),
    ("Symmetric", 30, 3.7716, 21.4243, 46.7882, 56.4804, 116.8000),
    ("Symmetric", 300, 3.8085, 20.9144, 44.7573, 90.6714, 1196.8000),
    ("Heterogeneous", 3, 2.7893, None, None, 8.0541, 8.4000),
    ("Heterogeneous", 9, 3.6205, None, None, 26.3440, 31.9579),
    ("Heterogeneous", 299, 3.8080, 23.1524, 51.6353, 90.6229, 1192.4202),
]
UPPER = bounds.linear, bounds.general, bounds.balanced, bounds.multi_rate


@pytest.mark.parametrize("row", ON_OFF, ids=lambda row: f"{row[0]}-{row[1]}")
def test_on_off_bounds_match_independent_values(row):
    s = get_scenario(row[0], n_links=row[1])
    ceilings = bounds.balanced(s, tight=True), bounds.balanced(s), bounds.general(s), bounds.linear(s)
    found = [bounds.lower(s).constants["pooled"], *(bound.backlog for bound in ceilings)]
    assert found == pytest.approx(list(row[2:]), abs=6e-5)
    assert bounds.lower(s).backlog >= found[0]
    assert ceilings[-1].delay == pytest.approx(row[-1] / s.arrival_rates.sum(), rel=1e-5)


@pytest.mark.parametrize(("n", "ceiling"), [(4, 31.1111), (16, 125.2548), (100, 818.25)])
def test_the_residual_example_lies_between_two_thirds_of_n_and_lemma_10(n, ceiling):
    s = get_scenario("Residual", n_links=n)
    assert bounds.multi_rate(s).backlog == pytest.approx(ceiling, abs=6e-5)
    assert bounds.lower(s).constants["residual"] == pytest.approx(2 * n / 3)


def test_other_named_bounds_match_independent_values():
    assert bounds.multi_rate("MultiRate").backlog == pytest.approx(27.4345, abs=6e-5)
    assert bounds.linear("Asymmetric").backlog == pytest.approx(21.8224, abs=6e-5)
    assert bounds.general("Asymmetric").backlog == pytest.approx(21.8224, abs=6e-5)


def test_uniform_poisson_traffic_gets_theorem_3s_sharper_form():
    s = Scenario([Poisson(0.1)] * 8, [Bernoulli(0.5)] * 8).with_load(0.8)
    total = 0.8 * (1 - 0.5**8)
    assert bounds.balanced(s).backlog == pytest.approx((2 * 4 * total - total**2) / 0.2)


def test_the_best_k_is_the_least_over_all_admissible_k():
    s = get_scenario("Symmetric", n_links=30)
    each = [bounds.general(s, k) for k in range(1, 31)]
    assert not each[0].applies
    assert "r_(K+1) > lambda_tot" in each[0].reason
    assert bounds.general(s).backlog == min(bound.backlog for bound in each[1:])


@pytest.mark.parametrize(
    "s",
    [
        Scenario.on_off([0.3], [0.5]),
        Scenario([Poisson(0.4)], [Bernoulli(0.7)]),
        Scenario([Poisson(0.9)], [Categorical({0: 0.3, 1: 0.3, 3: 0.4})]),
    ],
)
def test_on_one_link_the_floor_is_the_exact_backlog(s):
    exact = brute.backlog(s, np.multiply, cap=150)
    constants = bounds.lower(s).constants
    assert (constants["pooled"], constants["separate"]) == pytest.approx((exact, exact), rel=1e-6)


def test_links_that_never_compete_are_at_the_floor():
    s = Scenario([Bernoulli(0.2), Bernoulli(0.3)], Joint({(1, 0): 0.4, (0, 1): 0.6}))
    assert bounds.lower(s).backlog == pytest.approx(0.2 * 0.8 / 0.2 + 0.3 * 0.7 / 0.3)


@pytest.mark.parametrize(
    ("s", "reason"),
    [
        (get_scenario("Symmetric", load=1), "load below 1"),
        (get_scenario("Symmetric", load=1.3), "load below 1"),
        (get_scenario("Bursty"), "i.i.d."),
        (get_scenario("Fading"), "i.i.d."),
        (Scenario.on_off([0], [0.5]), "some traffic"),
    ],
)
def test_outside_its_hypotheses_a_bound_gives_a_reason_and_no_figure(s, reason):
    for bound in (function(s) for function in (*UPPER, bounds.lower)):
        assert (bound.applies, bound.backlog, bound.delay) == (False, None, None)
        assert reason in bound.reason


def test_the_upper_bounds_need_unlimited_buffers():
    assert all("unlimited buffers" in bound(get_scenario("Symmetric", buffer=5)).reason for bound in UPPER)


def test_correlation_and_rates_rule_out_the_bounds_that_they_should():
    pair, joint = [Bernoulli(0.3)] * 2, Joint({(0, 0): 0.7, (1, 1): 0.3})
    on, shared = [Bernoulli(0.9)] * 2, Joint({(0, 0): 0.1, (1, 1): 0.9})
    assert [bound(Scenario(joint, on)).applies for bound in UPPER] == [True, False, False, True]
    assert [bound(Scenario(pair, shared)).applies for bound in UPPER] == [False, False, False, True]
    assert "ON/OFF" in bounds.linear("MultiRate").reason


@pytest.mark.parametrize("bound", [bounds.linear, bounds.general, bounds.multi_rate])
def test_a_guards_slack_is_added_to_the_constant_b(bound):
    s, k = get_scenario("Symmetric", n_links=300), {"k": 3} if bound is bounds.general else {}
    plain, guarded = bound(s, **k), bound(s, slack=7, **k)
    assert guarded.backlog / plain.backlog == pytest.approx(1 + 7 / plain.constants["B"])


def test_a_link_with_no_traffic_changes_no_bound():
    s, padded = Scenario.on_off([0.2, 0.3], [0.5, 0.9]), Scenario.on_off([0.2, 0, 0.3], [0.5, 0, 0.9])
    for bound in (*UPPER, bounds.lower):
        assert bound(padded).backlog == pytest.approx(bound(s).backlog)


@pytest.mark.parametrize(("n", "k"), [(4, 2), (6, 3), (5, 2), (4, 4), (3, 1)])
def test_the_grouped_function_is_the_mean_over_all_partitions(n, k):
    queues = np.random.default_rng(n).integers(9, size=n)
    padded = np.append(queues, [0] * (-n % k))
    sums = [np.reshape(order, (k, -1)).sum(axis=1) for order in itertools.permutations(padded)]
    assert lyapunov.grouped(n, k)(queues) == pytest.approx(np.mean([(groups**2).sum() / 2 for groups in sums]))


def test_the_other_two_lyapunov_functions_follow_their_formulas():
    assert lyapunov.quadratic()([1, 2]) == 2.5
    assert lyapunov.pooled(0.5)([[1, 2], [0, 0]]).tolist() == [2.5 + 0.25 * 9, 0]


@pytest.mark.parametrize(
    ("keyword", "value"),
    [("senders", 2), ("bands", 2), ("conflicts", [(0, 1)]), ("weights", 2), ("deadline", 5), ("error_rate", 0.1)],
)
def test_the_papers_theorems_refuse_each_keyword_by_name(keyword, value):
    s = get_scenario("Symmetric", load=0.5).replace(**{keyword: value})
    for bound in (function(s) for function in UPPER):
        assert (bound.applies, bound.backlog, bound.delay, bound.cost) == (False, None, None, None)
        assert keyword in bound.reason


def test_in_the_papers_model_the_cost_is_the_backlog():
    assert bounds.linear("Symmetric").cost == pytest.approx(28.8125)
    assert bounds.Bound("own", True, 3.0, 4.0).cost == 3.0
