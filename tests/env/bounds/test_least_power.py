import math

import numpy as np
import pytest

import brute
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.checks import TooLargeError
from wireless_sched_env.scenarios.validity import NotValidError


def test_neelys_example_needs_14_27ths():
    assert bounds.least_power("Energy") == pytest.approx(14 / 27, rel=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_it_is_that_of_a_linear_program_over_every_state_and_schedule(seed):
    rng = np.random.default_rng(seed)
    sharing = [{}, {"senders": 2}, {"bands": 3}, {"bands": 2, "flat_bands": True}, {"conflicts": [(0, 1), (1, 2)]}]
    channels = [Categorical(dict(zip([0, 1, top], rng.dirichlet([2, 2, 2]), strict=True))) for top in (2, 5, 5)]
    s = Scenario(
        [Poisson(rate) for rate in rng.uniform(0.1, 1, 3)],
        channels,
        error_rate=rng.choice([0, 0.3], 3).tolist(),
        power_budget=1,
        power=rng.choice([0, 0.5, 1, 40], 3).tolist(),
        **sharing[seed % 5],
    ).with_load(rng.choice([0.01, 0.6, 0.9, 0.999]))
    assert bounds.least_power(s) == pytest.approx(brute.least_power(s), rel=1e-5)


def test_like_links_with_unlike_powers_are_told_apart():
    s = Scenario([Poisson(0.5)] * 3, [Categorical({1: 0.7, 3: 0.3})] * 3, power_budget=1, power=[1, 1, 9])
    assert bounds.least_power(s.with_load(0.95)) == pytest.approx(brute.least_power(s.with_load(0.95)), rel=1e-5)


def test_on_on_off_channels_every_packet_takes_one_pick_whatever_their_memory():
    assert bounds.least_power(get_scenario("Symmetric", n_links=10_000)) == pytest.approx(0.8, rel=1e-6)
    assert bounds.least_power(Scenario([Bernoulli(0.2)], [Markov.gilbert_elliott(0.1, 0.1)])) == pytest.approx(0.2)


@pytest.mark.slow
def test_where_the_channels_are_sampled_it_is_within_1_percent():
    """Six pairs of links that conflict only with each other need six times what one pair does."""
    pair = Scenario([Poisson(0.9)] * 2, [Categorical({0: 0.3, 1: 0.4, 4: 0.3})] * 2)
    six = Scenario([*pair.arrivals] * 6, [*pair.channels] * 6, conflicts=[(i, i + 1) for i in range(0, 12, 2)])
    assert bounds.least_power(six) == pytest.approx(6 * brute.least_power(pair), rel=0.01)


def test_no_power_carries_an_overload():
    assert bounds.least_power(get_scenario("Energy", load=1.01)) == math.inf


@pytest.mark.parametrize("terms", [{"deadline": [None, 3]}, {"weights": [1, 0]}])
def test_a_link_that_may_go_unserved_needs_no_power(terms):
    """Link 0 alone has the rate 3 in 5 slots of 9, which is enough for its 8/9."""
    assert bounds.least_power(get_scenario("Energy").replace(**terms)) == pytest.approx(8 / 27, rel=1e-6)
    assert bounds.least_power(get_scenario("Energy", buffer=5)) == 0


def test_late_reports_and_too_many_unlike_links_are_refused():
    with pytest.raises(NotValidError, match="report_delay"):
        bounds.least_power("Late")
    with pytest.raises(TooLargeError, match="unlike links"):
        bounds.least_power(Scenario.on_off(np.linspace(1e-4, 1e-3, 500), 0.5))
