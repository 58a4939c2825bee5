"""The priced floor on Markov channels, and where reports are late."""

import pytest

import brute_late
import brute_optimum
from wireless_sched_baselines import solve_optimal
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.bounds.ceilings import ceilings

TWO = Scenario([Bernoulli(0.2), Bernoulli(0.3)], [Markov.gilbert_elliott(0.1, 0.1), Markov.gilbert_elliott(0.1, 0.3)])


@pytest.mark.parametrize(
    ("s", "floor"),
    [
        (TWO, 2.578),
        (TWO.replace(report_delay=2), 2.599),
        (TWO.replace(report_delay=5), 2.599),
        (get_scenario("Late").replace(report_delay=None), 26.39),
        (get_scenario("Late"), 39.43),
        (get_scenario("Unseen"), 6.54),
    ],
)
def test_floors_on_chains_match_independent_values(s, floor):
    assert bounds.lower(s).backlog == pytest.approx(floor, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "backlog"), [(2, 3.440), (5, 3.504)])
def test_brute_force_finds_the_known_optima(delay, backlog):
    assert brute_late.optimum(TWO.replace(report_delay=delay), 36, 1e-3) == pytest.approx(backlog, rel=5e-3)


@pytest.mark.parametrize(
    ("seeds", "buffers"),
    [
        (range(4), True),
        pytest.param(range(4, 80), True, marks=pytest.mark.slow),
        pytest.param(range(12), False, marks=pytest.mark.slow),
    ],
)
def test_no_floor_is_above_the_optimum_of_two_links(seeds, buffers):
    for seed in seeds:
        s = brute_late.random_system(seed, buffers)
        exact = brute_late.optimum(s, tolerance=1e-5 if buffers else 1e-3)
        assert 0.3 * exact < bounds.lower(s).cost <= exact * (1 + 1e-4), s
        if s.power_budget is None and buffers:
            known = s.replace(report_delay=None)
            assert bounds.lower(known).cost <= brute_optimum.optimum(known) * (1 + 1e-4) <= exact * (1 + 2e-4), s


def test_a_lone_link_under_a_budget_is_at_its_floor():
    terms = {"report_delay": 3, "buffer": [6, 1], "power_budget": 0.22, "error_rate": 0.1}
    chain = Markov([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]], [0, 1, 3])
    s = Scenario([Poisson(0.4), Bernoulli(0)], [chain, chain], **terms)
    assert bounds.priced(s).cost == pytest.approx(brute_late.optimum(s), rel=1e-3)


@pytest.mark.parametrize("delay", [1, "never"])
def test_a_late_report_of_an_iid_channel_says_nothing(delay):
    """A pick then works like one on a sure channel that fails as often as this one is OFF."""
    late = Scenario.on_off([0.1, 0.2], [0.5, 0.8], report_delay=delay)
    lossy = Scenario.on_off([0.1, 0.2], [1, 1], error_rate=[0.5, 0.2])
    assert bounds.priced(late).cost == pytest.approx(bounds.priced(lossy).cost, rel=1e-4)
    assert bounds.lower(late).cost <= brute_optimum.optimum(lossy)


def test_a_chain_on_flat_bands_is_one_whose_rates_are_multiplied():
    rows = [[0.8, 0.2], [0.3, 0.7]]
    flat = Scenario([Poisson(0.5)], [Markov(rows, [0, Categorical({1: 0.5, 2: 0.5})])], bands=2, flat_bands=True)
    wide = Scenario([Poisson(0.5)], [Markov(rows, [0, Categorical({2: 0.5, 4: 0.5})])])
    for delay in None, 2:  # A lone link takes every band, whatever it knows.
        floor = bounds.priced(flat.replace(report_delay=delay)).cost
        assert floor == pytest.approx(brute_optimum.optimum(wide, cap=70), rel=1e-3)


@pytest.mark.parametrize(
    ("s", "reason"),
    [
        (get_scenario("Clarke", report_delay=2), "Markov chains"),
        (TWO.replace(bands=2, report_delay=2), "`flat_bands`"),
        (TWO.replace(deadline=3, report_delay=2), "`deadline`"),
    ],
)
def test_where_the_chains_are_not_followed_the_floor_says_why(s, reason):
    assert reason in bounds.lower(s).reason


def test_no_ceiling_or_optimum_for_known_channels_is_claimed():
    s = get_scenario("Symmetric", n_links=2, report_delay=1)
    for slack in None, 1:
        assert all("`report_delay`" in bound.reason for bound in ceilings(s, slack))
    with pytest.raises(ValueError, match="report_delay"):
        solve_optimal(s)
