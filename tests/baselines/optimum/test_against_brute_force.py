"""The floors, the optimum, max-weight and the ceiling, in order on small systems with every keyword."""

import numpy as np
import pytest
from scipy.stats import binom

import brute_optimum
from wireless_sched_baselines import evaluate, solve_optimal
from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.scenarios.keywords import KEYWORDS

SOME = range(8)


def cases(some, many):
    return [pytest.param(some, id="some"), pytest.param(many, id=str(len(many)), marks=pytest.mark.slow)]


def test_the_quick_systems_have_every_keyword():
    tested_apart = {"buffer", "report_delay", "flat_bands", "power_budget", "power"}
    assert {key for seed in SOME for key in brute_optimum.random_system(seed).terms} == set(KEYWORDS) - tested_apart


@pytest.mark.parametrize("seeds", cases(SOME, range(100)))
def test_the_optimum_matches_brute_force_and_no_floor_is_above_it(seeds):
    for seed in seeds:
        s = brute_optimum.random_system(seed)
        exact = brute_optimum.optimum(s, cap=40 if s.n_links == 2 else 20, tolerance=1e-5)
        assert solve_optimal(s).cost == pytest.approx(exact, rel=1e-3), s
        assert bounds.priced(s).cost <= bounds.lower(s).cost * (1 + 1e-6), s
        assert 0 < bounds.lower(s).cost <= exact * (1 + 1e-3), s


@pytest.mark.parametrize("seeds", cases(SOME, range(200)))
def test_with_buffers_no_priced_floor_is_above_brute_force(seeds):
    for seed in seeds:
        s = brute_optimum.random_system(seed, buffers=True)
        assert 0 < bounds.priced(s).cost <= brute_optimum.optimum(s) * (1 + 1e-5), s


@pytest.mark.slow
@pytest.mark.parametrize(("p_on", "cost"), [([1, 1], 2.723), ([0.95, 0.5], 3.524), ([0.7, 0.5], 19.31)])
def test_lossy_has_its_known_optima(p_on, cost):
    s = Scenario.on_off([0.2, 0.1], p_on, error_rate=[0.7, 0.2])
    assert solve_optimal(s).cost == pytest.approx(cost, rel=2e-3)
    if cost < 10:
        assert brute_optimum.optimum(s, cap=60, tolerance=1e-4) == pytest.approx(cost, rel=2e-3)


def plain_system(seed):
    """Two or three links in the paper's model, with Bernoulli, Poisson and batch traffic."""
    rng = np.random.default_rng([seed, 12])
    n = int(rng.integers(2, 4))
    rates = [[0, *rng.choice([1, 2, 3, 4], rng.integers(1, 3), replace=False).tolist()] for _ in range(n)]
    channels = [Categorical(dict(zip(row, rng.dirichlet([3] * len(row)), strict=True))) for row in rates]
    mix = Scenario([Poisson(rate) for rate in rng.uniform(0.1, 1, n)], channels).with_load(rng.uniform(0.3, 0.75))
    sizes = rng.choice([0, 0, 1, 2, 4], n).tolist()
    arrivals = [
        Categorical({0: 1 - rate / size, size: rate / size}) if rate < size else Poisson(rate)
        for rate, size in zip(mix.arrival_rates, sizes, strict=True)
    ]
    return Scenario(arrivals, channels, name=f"plain {seed}")


def with_keywords(seed):
    return brute_optimum.random_system(seed // 2, buffers=seed % 2)


@pytest.mark.parametrize(
    ("system", "seeds"),
    [
        (plain_system, range(2)),
        (with_keywords, (3, 4)),
        pytest.param(plain_system, range(200), marks=pytest.mark.slow),
        pytest.param(with_keywords, range(100), marks=pytest.mark.slow),
    ],
)
def test_the_hindsight_interval_is_above_the_optimum_no_more_often_than_chance_allows(system, seeds):
    lows, means = [], []
    for seed in seeds:
        s = system(seed)
        exact = brute_optimum.optimum(s) if s.buffer else solve_optimal(s, tolerance=1e-3).cost
        assert bounds.priced(s).cost <= exact * (1 + 1e-3), s
        floor = bounds.hindsight(s, slots=6_000, seed=seed)
        lows.append(floor.interval[0] / exact)
        means.append(floor.cost / exact)
    above = sum(low > 1 for low in lows)
    print(f"{above} of {len(seeds)} above. The mean share is {np.mean(means):.3f}, the highest end {max(lows):.3f}.")
    assert above <= binom.ppf(0.99, len(seeds), 0.025)
    assert 0.8 < np.mean(means) < 1.01


@pytest.mark.parametrize("seeds", cases(range(8), range(100)))
def test_the_drift_ceiling_holds_for_max_weight_and_for_a_bad_rule_under_the_guard(seeds):
    for seed in seeds:
        s = brute_optimum.random_system(seed).replace(deadline=None)
        s = s.replace(arrivals=[Poisson(rate) for rate in s.arrival_rates]).with_load(0.8) if seed % 3 else s
        runs = [("max-weight", None)] + [("max-rate", slack) for slack in (0, 5) if s.conflicts is None]
        for policy, slack in runs:
            result = evaluate(policy, s, slots=100_000, guard_slack=slack)
            assert result.cost_interval[0] <= bounds.drift(s, slack=slack or 0).cost, s


def test_on_one_on_off_link_the_drift_ceiling_is_the_exact_cost():
    s = Scenario([Bernoulli(0.2)], [Bernoulli(0.7)], error_rate=0.5, weights=3)
    assert bounds.drift(s).cost == pytest.approx(3 * 0.2 * 0.8 / (0.35 - 0.2))


@pytest.mark.parametrize(
    ("s", "slack", "reason"),
    [
        (get_scenario("Star"), 1, "guard under `conflicts`"),
        (get_scenario("Deadlines"), 0, "`deadline`"),
        (get_scenario("Ofdma", buffer=9), 0, "unlimited buffers"),
        (get_scenario("Ofdma", load=1.01), 0, "load below 1"),
        (get_scenario("Bursty", senders=2), 0, "i.i.d."),
    ],
)
def test_outside_its_hypotheses_the_drift_ceiling_gives_a_reason(s, slack, reason):
    assert reason in bounds.drift(s, slack=slack).reason
