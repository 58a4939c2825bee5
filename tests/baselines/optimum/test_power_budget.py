"""The optimum and the floors under a power budget, and on flat bands."""

import pytest

import brute_budget
import brute_optimum
from wireless_sched_baselines import evaluate, solve_optimal
from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.bounds.ceilings import ceilings


def cases(some, many):
    return [pytest.param(some, id="some"), pytest.param(many, id=str(len(many)), marks=pytest.mark.slow)]


@pytest.mark.parametrize(("budget", "backlog"), [(0.7, 3.146), (0.6, 4.328), (0.55, 5.909)])
def test_energy_has_its_known_optima(budget, backlog):
    s = get_scenario("Energy", power_budget=budget)
    assert solve_optimal(s).backlog == pytest.approx(backlog, rel=1e-3)
    assert bounds.lower(s).backlog < backlog


@pytest.mark.parametrize(("budget", "floor"), [(0.8, 19.41), (0.7, 23.08)])
def test_battery_has_its_known_floors(budget, floor):
    assert bounds.lower(get_scenario("Battery", power_budget=budget)).backlog == pytest.approx(floor, rel=1e-3)


@pytest.mark.parametrize("seeds", cases([3, 5], range(14)))
def test_the_optimum_is_that_of_a_linear_program_and_no_floor_is_above_it(seeds):
    for seed in seeds:
        s = brute_budget.random_system(seed)
        exact = brute_budget.optimum(s, cap=28 if s.deadline else 16)
        assert solve_optimal(s).cost == pytest.approx(exact, rel=2e-3), s
        assert 0 < bounds.priced(s).cost <= bounds.lower(s).cost * (1 + 1e-6) <= exact * (1 + 1e-4), s


@pytest.mark.parametrize("seeds", cases(range(4), range(4, 100)))
def test_with_buffers_no_floor_is_above_the_linear_program(seeds):
    for seed in seeds:
        s = brute_budget.random_system(seed, buffers=True)
        assert 0 <= bounds.lower(s).cost <= brute_budget.optimum(s) * (1 + 1e-5), s


@pytest.mark.slow
def test_where_only_the_budget_joins_the_links_the_floor_is_the_optimum():
    channels = [Categorical({0: 0.2, 1: 0.4, 3: 0.4})] * 2
    s = Scenario([Poisson(0.3), Bernoulli(0.5)], channels, senders=2, power_budget=0.7, power=[1, 2])
    assert bounds.priced(s).cost == pytest.approx(brute_budget.optimum(s), rel=1e-3)


def test_a_budget_that_is_never_reached_changes_nothing():
    assert solve_optimal(get_scenario("TwoLink", power_budget=1)).cost == pytest.approx(4.112, rel=1e-3)
    assert bounds.priced(get_scenario("Tiered", power_budget=1)).cost == pytest.approx(14.720, rel=1e-3)


def test_on_on_off_channels_the_least_power_is_enough_for_the_least_backlog():
    """Every packet takes one pick, whenever it is sent."""
    s = Scenario.on_off([0.2], [0.5], power_budget=0.2)
    assert solve_optimal(s).cost == pytest.approx(0.2 * 0.8 / 0.3, rel=1e-3)


def test_a_budget_under_the_least_power_is_reported_as_such():
    s = get_scenario("Energy", power_budget=0.5)
    for bound in bounds.lower(s), bounds.priced(s), bounds.hindsight(s):
        assert not bound.applies
        assert "least power that carries the traffic, 0.518519, got 0.5" in bound.reason
    with pytest.raises(ValueError, match="least power"):
        solve_optimal(s)


def test_no_ceiling_and_no_optimal_policy_is_claimed_under_a_budget():
    s = get_scenario("Symmetric", n_links=2, power_budget=5)
    for slack in None, 1:
        assert all("`power_budget`" in bound.reason for bound in ceilings(s, slack))
    with pytest.raises(ValueError, match="power_budget"):
        _ = solve_optimal("Energy").policy
    with pytest.raises(ValueError, match="power_budget"):
        evaluate("optimal", "Energy")


@pytest.mark.parametrize("seeds", cases([2], range(6, 100, 4)))
def test_on_flat_bands_the_optimum_matches_brute_force_and_lies_between_floor_and_ceiling(seeds):
    for seed in seeds:
        s = brute_optimum.random_system(seed).replace(flat_bands=True)
        exact = brute_optimum.optimum(s, cap=40, tolerance=1e-5)
        assert solve_optimal(s).cost == pytest.approx(exact, rel=1e-3), s
        assert 0 < bounds.lower(s).cost <= exact * (1 + 1e-3), s
        assert s.deadline or exact <= bounds.drift(s).cost, s


def test_one_link_on_flat_bands_is_one_whose_rates_are_multiplied():
    flat = Scenario([Poisson(1.5)], [Categorical({0: 0.4, 1: 0.4, 3: 0.2})], bands=3, flat_bands=True)
    wide = Scenario([Poisson(1.5)], [Categorical({0: 0.4, 3: 0.4, 9: 0.2})])
    assert flat.load == pytest.approx(0.5)
    assert bounds.priced(flat).cost == pytest.approx(brute_optimum.optimum(wide, cap=70), rel=1e-4)
    assert "`flat_bands`" in bounds.hindsight(flat).reason
