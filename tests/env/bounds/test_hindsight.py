import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import brute_optimum
from wireless_sched_env import (
    Bernoulli,
    Categorical,
    Joint,
    Markov,
    Poisson,
    Rayleigh,
    Scenario,
    Trace,
    bounds,
    get_scenario,
)
from wireless_sched_env.bounds.best import best_floor
from wireless_sched_env.bounds.information_relaxation import kernels
from wireless_sched_env.bounds.information_relaxation.fluid import fluid_floor
from wireless_sched_env.bounds.information_relaxation.innovations import Innovations
from wireless_sched_env.bounds.information_relaxation.paths import draw
from wireless_sched_env.bounds.information_relaxation.regimes import lower_limit
from wireless_sched_env.bounds.information_relaxation.system import System
from wireless_sched_env.bounds.information_relaxation.value_penalty import value_penalty
from wireless_sched_env.cli import main

ROOT = Path(__file__).parents[3]
MAHIMAHI = ROOT.parent / "shared" / "traces" / "mahimahi"
BURSTS = Markov.gilbert_elliott(0.3, 0.1, good=Poisson(0.8))
SPELLS = Markov.gilbert_elliott(0.15, 0.3, good=Categorical({1: 0.5, 2: 0.5}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least", "best"), [("MultiRate", 3.9, 4.292), ("Asymmetric", 3.9, 4.505), ("NearFar", 7.4, 8.98)]
)
def test_the_lower_end_comes_close_to_the_best_known_policy(name, least, best):
    assert least <= bounds.hindsight(name).interval[0] <= best


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least", "best"), [("Bursty", 16, 20.4), ("Fading", 50, 81.2), ("Clarke", 20, 39.8)])
def test_scenarios_with_memory_have_a_floor(name, least, best):
    assert least <= bounds.hindsight(name).interval[0] <= best


@pytest.mark.slow
@pytest.mark.skipif(not MAHIMAHI.is_dir(), reason="the measured traces are not here")
def test_the_mahimahi_example_has_a_floor(tmp_path):
    shutil.copytree(MAHIMAHI, tmp_path / "traces")
    assert 1_550 < bounds.hindsight(shutil.copy(ROOT / "examples" / "mahimahi.toml", tmp_path)).interval[0] < 2_686


def test_a_markov_systems_floor_is_just_under_its_optimum():
    s = Scenario([BURSTS, Bernoulli(0.25)], [SPELLS, SPELLS])
    exact, floor = brute_optimum.optimum(s, cap=30, tolerance=1e-3), bounds.hindsight(s, slots=36_000)
    assert 0.9 * exact < floor.interval[0] <= exact
    assert floor.interval[0] < floor.backlog == floor.cost < floor.interval[1]
    assert floor.delay == pytest.approx(floor.backlog / 0.45)


@pytest.mark.slow
@pytest.mark.parametrize(
    "s",
    [
        Scenario([BURSTS], [SPELLS], error_rate=0.3, buffer=6),
        Scenario([Bernoulli(0.3)], [SPELLS], deadline=3, weights=2),
        Scenario([Categorical({0: 0.9, 5: 0.1})], [Categorical({0: 0.3, 2: 0.7})]),
    ],
)
def test_on_one_link_knowing_the_future_is_no_use_and_the_interval_is_above_the_cost_as_rarely_as_it_says(s):
    exact = brute_optimum.optimum(s, cap=90)
    floors = [bounds.hindsight(s, slots=12_000, seed=seed) for seed in range(60)]
    assert sum(floor.interval[0] > exact for floor in floors) <= 5  # One in 250 runs has more.
    assert np.mean([floor.cost for floor in floors]) == pytest.approx(exact, rel=0.025)


def test_traces_that_share_a_clock_are_planned_in_step(monkeypatch):
    """Each packet meets its slot of service at once. At another offset it would wait for up to ten."""
    law = Trace.law
    monkeypatch.setattr(Trace, "law", lambda trace: law(trace)._replace(clock="one"))
    arrivals, channel = Trace([1] + [0] * 9), Trace([0, 2] + [0] * 8)
    assert bounds.hindsight(Scenario([arrivals], [channel]), slots=2_400).cost == pytest.approx(0.1, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "s",
    [
        Scenario([BURSTS, Poisson(0.3)], [SPELLS, Rayleigh(5, doppler_hz=60)], bands=2, error_rate=[0.3, 0]),
        Scenario([Poisson(0.2)] * 2, [Rayleigh(10, doppler_hz=30, model="clarke"), Trace([0, 3, 1, 0, 0, 2, 1])]),
        Scenario(Joint({(0, 0): 0.6, (1, 2): 0.4}), Joint({(0, 4): 0.3, (3, 0): 0.3, (2, 2): 0.4}), deadline=[2, None]),
        Scenario([Poisson(0.3)] * 4, [Categorical({0: 0.3, 3: 0.7})] + [Bernoulli(1)] * 3, conflicts=[(0, 1), (0, 2)]),
        Scenario([Poisson(0.3)], [Markov([[0.7, 0.3], [0.1, 0.9]], [999_999, 999_999])]),
    ],
    ids=["chains", "clarke and trace", "joint", "graph", "constant"],
)
def test_no_innovation_can_be_foretold_from_the_slots_before(s):
    system, slots = System(s), 40_000
    rollout = system.roll_out(draw(s, system.links, 1, slots, 0, 0)[0], redrawn=True)
    stages = Innovations(s, system.links, system.groups, system.cliques, slots).of(
        rollout.path, rollout.log.innovations
    )
    inputs = rollout.inputs
    past = [np.ones(slots - 1), *rollout.log.queues[:, 1:], *inputs.arrivals[:, :-1], *inputs.rates[:, :-1, 0]]
    assert stages[1].any()
    for stage, known in zip(stages, (past, [*past, *inputs.rates[:, 1:, 0]]), strict=True):
        products = stage[:, 1:, :, None].astype(float) * np.transpose(known)[:, None]
        assert (np.abs(products.sum(axis=1)) <= 4.5 * np.sqrt((products**2).sum(axis=1))).all()


@pytest.mark.parametrize(
    "s",
    [
        get_scenario("Tiered", error_rate=0.1),
        get_scenario("Ofdma"),
        Scenario([Poisson(6)] * 9, [Categorical(dict.fromkeys(range(12), 1 / 12))] * 9, bands=6),
    ],
    ids=["errors", "bands", "best band only"],
)
def test_the_fixed_penalty_has_mean_0_at_every_queue(s):
    system, slots = System(s), 20_000
    inputs = system.roll_out(draw(s, system.links, 1, slots, 0, 0)[0]).inputs
    start = value_penalty(system, s.n_links - 1, 20, slots)
    drawn = start.table[start.rows(kernels.Inputs(*(part[-1] for part in inputs)))].astype(float)
    assert drawn.std(axis=1).max(axis=1).all()
    assert (np.abs(drawn.mean(axis=1)) <= 4 * drawn.std(axis=1) / slots**0.5 + 1e-6).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_links_plan_is_the_best_of_all_its_plans(seed):
    rng, slots, bands, cap = np.random.default_rng(seed), 4, 2, 3
    inputs = kernels.Inputs(
        *(rng.integers(4, size=shape, dtype=np.int32) for shape in (slots, (slots, bands))),
        rng.random(slots) < 0.3,
        rng.integers(5, size=slots, dtype=np.int32),
    )
    prices, (holding, expiry, overflow) = 2 * rng.random((slots, bands)), rng.random(3)
    basis, (early, late) = (rng.normal(size=shape).astype(np.float32) for shape in ((slots, 4, cap + 1), (2, slots, 4)))
    table, outcomes = rng.normal(size=(5, cap + 1)).astype(np.float32), rng.integers(5, size=(2, slots), dtype=np.int32)
    basis[:, 0] = range(cap + 1)

    def paid(picks):
        queue, total = 0, (picks * prices).sum()
        for t, (arrived, rates, failed, fresh) in enumerate(zip(*inputs, strict=True)):
            rest = max(queue - picks[t] @ rates, 0)
            total += early[t] @ basis[t, :, queue] + late[t] @ basis[t, :, rest]
            total += table[outcomes[0, t], queue] + table[outcomes[1, t], rest]
            left = queue if failed else rest
            queue = min(min(left, fresh) + arrived, cap)
            total += holding * queue + expiry * max(left - fresh, 0) + overflow * (min(left, fresh) + arrived - queue)
        return total

    least = min(paid(np.reshape(picks, (slots, bands))) for picks in itertools.product((0, 1), repeat=slots * bands))
    terms, picked = kernels.Terms(holding, expiry, overflow, table, *np.zeros((3, cap + 1))), np.zeros(99, bool)
    assert kernels.plan(terms, inputs, prices, basis, early, late, outcomes, picked) == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("terms", [{}, {"bands": 2, "error_rate": 0.5}, {"weights": [1, 3], "conflicts": [(0, 1)]}])
def test_the_floor_for_long_queues_is_close_under_the_best_schedule_of_the_path(terms):
    s = Scenario([Poisson(0.4)] * 2, [SPELLS] * 2, **terms)
    system = System(s)
    (path,) = draw(s, system.links, 1, 100, 0, 0)
    costs = {(0, 0): 0.0}
    for t in range(100):
        rates, following = path.channels.values[:, t] * ~path.failures[:, t, None], {}
        for (queues, cost), offer in itertools.product(costs.items(), brute_optimum.offers(s, rates.T.tolist())):
            reached = tuple(np.maximum(np.subtract(queues, offer), 0) + path.arrivals.values[:, t, 0])
            if cost < min(costs.values()) + 60:
                following[reached] = min(following.get(reached, np.inf), cost + system.weights @ reached)
        costs = following
    assert 0.75 * min(costs.values()) < 100 * fluid_floor(system, path, 200, lambda: None) <= min(costs.values()) + 1e-6


def test_a_seed_fixes_the_floor_and_weights_move_it_to_cost():
    s = get_scenario("TwoLink")
    plain, other = bounds.hindsight(s, 1_200), bounds.hindsight(s, 1_200, seed=1)
    doubled = bounds.hindsight(s.replace(weights=2), 1_200)
    assert doubled.interval == pytest.approx(2 * np.array(plain.interval))
    assert (doubled.backlog, doubled.delay, other.cost == plain.cost) == (None, None, False)


@pytest.mark.parametrize(
    ("s", "reason"),
    [
        (get_scenario("Bursty", load=1.2), "load below 1"),
        (get_scenario("Symmetric", n_links=501), "at most 500 links"),
        (get_scenario("Ofdma", bands=999), "links x bands"),
        (Scenario.on_off([0], [0.5]), "some traffic"),
    ],
)
def test_where_it_does_not_apply_the_hindsight_floor_says_why(s, reason):
    floor = bounds.hindsight(s)
    assert (floor.applies, floor.cost, floor.interval) == (False, None, None)
    assert reason in floor.reason


@pytest.mark.parametrize(
    ("given", "words"), [({"slots": 0}, "slots"), ({"slots": 1e9}, "up to"), ({"seed": -1}, "seed")]
)
def test_bad_arguments_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        bounds.hindsight("TwoLink", **given)


def test_the_best_floor_names_its_kind():
    assert best_floor(get_scenario("Bursty"), False) is None
    assert best_floor(get_scenario("Tiered"), False).kind == "priced"
    assert best_floor(get_scenario("Symmetric", n_links=300)).kind == "pooled queue"


def test_the_command_shows_the_floors_and_takes_the_lower_end_for_the_best(capsys):
    assert main(["bounds", "TwoLink", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    best, found = data["best_floor"], {bound["name"]: bound for bound in data["bounds"]}
    assert (best["kind"], best["backlog"]) == ("hindsight", found["hindsight"]["interval"][0])
    assert 3.8 < best["backlog"] < 4.112
    assert main(["bounds", "Tiered", "--no-hindsight"]) == 0
    assert "The best lower bound is 14.7196 (priced)." in capsys.readouterr().out


@pytest.mark.parametrize(("paths", "quiet"), [(12, 0.1), (12, 0.3), (96, 0.02), (384, 0.005), (384, 0.5)])
def test_the_limit_for_any_law_is_above_the_mean_at_most_once_in_40(paths, quiet):
    """Figures are 0 with the chance `quiet`, and else 1. The limit falls with each 0, so the chance is binomial."""
    zeros = 0
    while lower_limit(1.0 * (np.arange(paths) >= zeros), 0.025) > 1 - quiet:
        zeros += 1
    assert stats.binom.cdf(zeros - 1, paths, quiet) <= 0.025
    assert lower_limit(np.ones(paths), 0.025) > 1 - 6 / paths


RARELY_QUIET = {
    "trace": (Scenario([Trace([1] * 95_000 + [0] * 5_000)], [Bernoulli(1)]), 0.95),
    "slow chain": (Scenario([Markov.gilbert_elliott(1e-5, 2e-4)], [Bernoulli(1)]), 20 / 21),
    # Every packet is lost, except at the one offset in ten at which it meets the channel.
    "offsets": (Scenario([Trace([1] + [0] * 9)], [Trace([1] + [0] * 9)], deadline=1), 0.09),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trace", "slow chain"])
def test_the_default_floor_allows_for_a_rare_quiet_regime(name):
    """Every packet waits for one slot, so the optimum is the arrival rate."""
    s, exact = RARELY_QUIET[name]
    assert 0.92 * exact < best_floor(s).cost <= exact


@pytest.mark.slow
@pytest.mark.parametrize("name", RARELY_QUIET)
def test_with_a_rare_regime_the_interval_is_above_the_cost_as_rarely_as_it_says(name):
    s, exact = RARELY_QUIET[name]
    assert sum(bounds.hindsight(s, slots=2_400, seed=seed).interval[0] > exact for seed in range(60)) <= 5
