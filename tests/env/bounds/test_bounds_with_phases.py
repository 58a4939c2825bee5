"""The lower bounds on systems with phases, against the exact optimum, and the results that are refused there."""

import numpy as np
import pytest

import brute
import brute_optimum
from wireless_sched_baselines import solve_optimal
from wireless_sched_env import Bernoulli, Categorical, Scenario, bounds, get_scenario


def optimum_over_cycles(s, cap):
    """The least mean cost, by value iteration backwards through the cycle with every schedule tried."""
    links = [brute_optimum.Link(s, link, cap) for link in range(s.n_links)]
    holding = sum(np.ix_(*(link.holding for link in links)))

    def bellman(phase):
        ends = [
            (p, *zip(*map(brute_optimum.Link.ended, links, counts), strict=True))
            for counts, p in brute.outcomes(phase.arrivals)
            if p > 1e-12
        ]
        kinds = brute_optimum.slots_of(s, brute.outcomes(phase.channels))
        slots = [(p, brute_optimum.offers(s, rates)) for p, rates in kinds]
        served = {o: list(map(brute_optimum.Link.served, links, o)) for _, offers in slots for o in offers}

        def step(values):
            after = sum(p * (values[np.ix_(*following)] + sum(np.ix_(*lost))) for p, following, lost in ends)
            worth = {offer: first @ after @ second.T for offer, (first, second) in served.items()}
            return holding + sum(p * np.minimum.reduce([worth[offer] for offer in offers]) for p, offers in slots)

        return step

    steps, values = [step for slots, phase in s.schedule for step in [bellman(phase)] * slots], 0 * holding
    while True:
        earlier = values
        for step in reversed(steps):
            earlier = step(earlier)
        gains, values = (earlier - values) / len(steps), earlier - earlier.flat[0]
        if np.ptp(gains) < 1e-5 * gains.max():
            return gains.mean()


def two_links(seed):
    """Two links with random keywords, whose channels swap and whose traffic rises in the second phase."""
    rng, s = np.random.default_rng(seed), brute_optimum.random_system(2 * seed, buffers=seed % 3 == 0)
    s = s.replace(deadline=None, **[{}, {"conflicts": [(0, 1)]}, {"senders": 2}, {}, {}][seed % 5])
    light, heavy = s.with_load(0.2), s.replace(channels=s.channels[::-1], arrivals=[Bernoulli(0.5), Bernoulli(0.6)])
    return Scenario.phases([(int(rng.integers(30, 60)), light), (int(rng.integers(1, 15)), heavy)])


@pytest.mark.parametrize("seed", [1, 2, 3, 4, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 40))])
def test_no_policy_gets_under_the_bound(seed):
    s = two_links(seed)
    least = optimum_over_cycles(s, cap=40)
    assert 0.5 * least < bounds.lower(s).cost <= least * (1 + 1e-4)


def test_the_bound_is_the_optimum_where_links_do_not_compete():
    phases = (Scenario.on_off(rates, [0.6, 0.7], senders=2, error_rate=0.1) for rates in ([0.1, 0.8], [0.7, 0.1]))
    s = Scenario.phases(list(zip((9, 6), phases, strict=True)))
    assert bounds.lower(s).cost == pytest.approx(optimum_over_cycles(s, cap=50), rel=1e-3)


def test_the_fluid_bound_is_the_backlog_of_a_system_without_randomness():
    """Ten slots bring two packets each, and one packet leaves in a slot, so the backlog rises to 11 and falls to 0."""
    busy, quiet = (Scenario.on_off([rate] * 2, [1, 1]) for rate in (1, 0))
    found = bounds.lower(Scenario.phases([(10, busy), (30, quiet)]))
    assert found.constants["fluid"] == pytest.approx((sum(range(2, 12)) + sum(range(11))) / 40)


def test_the_fluid_bound_holds_with_weights_errors_and_bands():
    channels = [Categorical({0: 0.5, 1: 0.5}), Categorical({0: 0.6, 2: 0.4})]
    keywords = {"weights": [3, 0.5], "error_rate": [0.4, 0.3], "bands": 2}
    busy, quiet = (Scenario([Bernoulli(rate)] * 2, channels, **keywords) for rate in (1, 0.05))
    s = Scenario.phases([(20, busy), (60, quiet)])
    assert 0 < bounds.lower(s).constants["fluid"] < optimum_over_cycles(s, cap=40)


def test_equal_phases_have_the_lagrangian_bound_of_the_plain_scenario():
    s = get_scenario("MultiRate")
    assert bounds.lower(Scenario.phases([(700, s), (300, s)])).cost == pytest.approx(bounds.priced(s).cost, rel=1e-3)


def test_delayed_csi_and_a_power_budget_keep_the_bound_without_them():
    s = two_links(1)
    assert bounds.lower(s.replace(report_delay=2, power_budget=0.9)).cost == bounds.lower(s).cost


def test_there_is_no_bound_for_an_overloaded_cycle_or_for_processes_with_memory():
    assert "load below 1" in bounds.lower(get_scenario("Roaming", load=1.01)).reason
    assert "i.i.d." in bounds.lower(Scenario.phases([(5, get_scenario("Bursty"))])).reason


def test_results_for_unchanging_systems_are_refused_by_name():
    s = Scenario.phases([(5, get_scenario("Symmetric", n_links=2, load=load)) for load in (0.3, 0.6)])
    for name in "linear", "general", "balanced", "multi_rate", "drift", "priced", "hindsight":
        assert "`phases`" in getattr(bounds, name)(s).reason
    for solve in solve_optimal, bounds.least_power:
        with pytest.raises(ValueError, match="`phases`"):
            solve(s)
