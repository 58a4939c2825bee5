import itertools
import math

import numpy as np
import pytest

import brute
from wireless_sched_env import Bernoulli, Categorical, Joint, Poisson, Scenario, get_scenario


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("Asymmetric", 0.866242),
        ("MultiRate", 0.726257),
        ("TwoLink", 0.838710),
        ("FourLink", 0.930626),
        ("Tiered", 0.603848),
        ("Residual", 3 / (5 * (1 - 0.5**16))),
    ],
)
def test_named_loads_match_independent_values(name, load):
    assert get_scenario(name).load == pytest.approx(load, abs=6e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_load_is_that_of_a_linear_program_over_all_channel_states(seed):
    s = brute.random_system(seed, most_links=5, loads=(0.2, 1.5))
    assert s.load == pytest.approx(brute.load(s), rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_on_off_load_and_bottleneck_are_those_of_the_tightest_subset(seed):
    rng = np.random.default_rng(seed)
    rates, p_on = rng.uniform(0, 0.3, 8) ** 2, rng.uniform(0.02, 1, 8)
    subsets = [list(subset) for size in range(1, 9) for subset in itertools.combinations(range(8), size)]
    load, links = max((rates[subset].sum() / (1 - np.prod(1 - p_on[subset])), subset) for subset in subsets)
    region = Scenario.on_off(rates, p_on).capacity_region
    assert (region.load(), region.bottleneck()) == (pytest.approx(load), links)


def test_correlated_channels_have_their_own_region():
    together, apart = Joint({(1, 1): 0.5, (0, 0): 0.5}), Joint({(1, 0): 0.5, (0, 1): 0.5})
    assert Scenario([Bernoulli(0.2)] * 2, together).load == pytest.approx(0.8)
    assert Scenario([Bernoulli(0.2)] * 2, apart).load == pytest.approx(0.4)
    s = Scenario([Poisson(0.3), Poisson(0.5), Poisson(0.2)], Joint({(2, 1, 0): 0.3, (0, 3, 1): 0.3, (1, 1, 1): 0.4}))
    assert s.load == pytest.approx(brute.load(s))


def test_edge_cases_have_a_load():
    assert Scenario.on_off([0, 0], [0.5, 0]).load == 0
    assert Scenario.on_off([0.3, 0], [1, 0]).load == pytest.approx(0.3)
    assert Scenario.on_off([0.1, 0.1], [0.5, 0]).load == math.inf


def test_membership_follows_the_papers_two_link_inequalities():
    region = Scenario.on_off([0.1, 0.1], [0.5, 0.8]).capacity_region
    assert region.contains([0.5, 0.4])
    assert [0.1, 0.8] in region
    assert not any(region.contains(rates) for rates in ([0.51, 0], [0, 0.81], [0.45, 0.46]))


def test_mu_sym_is_above_lemma_10s_floor():
    region = get_scenario("MultiRate").capacity_region
    assert region.mu_sym == pytest.approx(1.5)
    assert region.mu_sym_floor == pytest.approx(1 - 0.5**3)


@pytest.mark.parametrize("seed", range(20))
def test_the_randomized_policy_offers_each_link_its_rate_over_the_load(seed):
    s = brute.random_system(seed)
    policy, offered = s.capacity_region.randomized_policy(), np.zeros(s.n_links)
    for (rates, p), (weights, share) in itertools.product(
        brute.outcomes(s.channels), zip(policy.weights, policy.probabilities, strict=True)
    ):
        best = weights * rates == (weights * rates).max()
        offered += p * share * best / best.sum() * rates
    assert offered == pytest.approx(policy.service_rates)
    assert (offered >= s.arrival_rates / s.load * (1 - 1e-6)).all()


def test_the_randomized_policy_refuses_rates_outside_the_region():
    with pytest.raises(ValueError, match="outside the capacity region"):
        get_scenario("TwoLink", load=1.1).capacity_region.randomized_policy()


def test_many_unlike_links_are_solved_to_a_certificate():
    rng = np.random.default_rng(0)
    channels = [Categorical(dict(zip([0, 1, 3, 7], rng.dirichlet(np.ones(4)), strict=True))) for _ in range(40)]
    s = Scenario([Poisson(rate) for rate in rng.uniform(0.01, 0.2, 40)], channels)
    assert (s.arrival_rates / s.capacity_region.randomized_policy().service_rates).max() == pytest.approx(s.load)


def test_too_many_unlike_links_are_refused():
    s = Scenario([Poisson(link / 1e5) for link in range(1, 202)], [Categorical({0: 0.5, 2: 0.5})] * 201)
    with pytest.raises(ValueError, match="up to 200 unlike links, got 201"):
        s.capacity_region.load()


def test_the_plot_of_two_links_has_the_regions_corners():
    edge = Scenario.on_off([0.1, 0.1], [0.5, 0.8]).capacity_region.plot().axes[0].lines[0].get_xydata()
    assert np.unique(edge.round(9), axis=0).tolist() == [[0, 0.8], [0.1, 0.8], [0.5, 0], [0.5, 0.4]]
