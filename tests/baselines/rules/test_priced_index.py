import gymnasium
import numpy as np
import pytest

import plain_model
from wireless_sched_baselines import PricedIndex, evaluate
from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario, get_scenario
from wireless_sched_env.bounds.link_values import link_values

ONE_LINK = {"MultiRate": 4.32, "FourLink": 12.7, "NearFar": 8.98, "Tiered": 16.0, "Residual": 21.3}
SEVERAL = {"MultiUser": 44.6, "Ofdma": 30.1, "Grid": 80.4, "Star": 35.1}


@pytest.mark.parametrize(("name", "backlog"), (ONE_LINK | SEVERAL).items())
def test_its_backlog_matches_independent_values(name, backlog):
    slots = {"FourLink": 4e6, "NearFar": 1e6}.get(name, 4e5)
    assert evaluate("priced-index", name, slots=slots).backlog == pytest.approx(backlog, rel=0.02)


def test_a_lone_on_off_links_values_solve_its_equations():
    """With a price of 0, u(y) = y (y + 1) / (2 (p - lambda))."""
    queues = np.arange(12)[:, None]
    values = link_values(Scenario.on_off([0.2], [0.6])).of_queues(queues)
    assert values == pytest.approx(queues * (queues + 1) / 0.8, rel=1e-4)


def test_it_picks_the_link_whose_value_falls_most_also_far_beyond_its_tables():
    s, rng = get_scenario("MultiRate", error_rate=[0.2, 0, 0.1]), np.random.default_rng(0)
    queues, rates = rng.integers(1, np.repeat([9, 90, 90_000], 200)[:, None], (600, 3)), rng.integers(1, 5, (600, 3))
    value = link_values(s).of_queues
    falls = (value(queues) - value(np.maximum(queues - rates, 0))) * (1 - s.link_error_rates)
    assert PricedIndex(s).predict(np.hstack([queues, rates]))[0].tolist() == falls.argmax(axis=1).tolist()


@pytest.mark.parametrize("name", ["Asymmetric", "Ofdma", "Lossy"])
def test_it_carries_a_load_close_to_1(name):
    s = get_scenario(name, load=0.97)
    assert PricedIndex().proven_stable(s)
    assert evaluate("priced-index", s, slots=3e5).link_throughputs == pytest.approx(s.arrival_rates, rel=0.02)


def test_it_is_not_proven_stable_on_a_graph_or_with_a_weight_of_0():
    assert not PricedIndex().proven_stable(get_scenario("Star"))
    assert not PricedIndex().proven_stable(get_scenario("TwoLink", weights=[1, 0]))


def test_with_deadlines_it_loses_less_than_a_third_of_what_max_weight_does_and_needs_the_ages():
    assert evaluate("priced-index", "Deadlines", slots=4e5).cost < 0.229 / 3
    env = gymnasium.make("WirelessSched/Deadlines-v0")
    with pytest.raises(ValueError, match="head_of_line"):
        PricedIndex(env).predict(env.reset(seed=0)[0])


@pytest.mark.parametrize(
    "s",
    [
        *(plain_model.random_scenario(seed) for seed in range(12)),
        get_scenario("Tiered", load=1.5, buffer=4),
        Scenario([Poisson(0.2), Poisson(0)], [Bernoulli(0), Bernoulli(0.5)]),
        Scenario([Categorical({0: 0.9, 10**6: 0.1})] * 2, [Categorical({0: 0.5, 10**6: 0.5})] * 2),
        Scenario.on_off(np.linspace(1e-4, 1e-3, 500), 0.5, deadline=[10**6, None] * 250),
    ],
)
def test_on_any_scenario_its_tables_are_finite_and_never_fall(s):
    assert np.isfinite(PricedIndex().parameters(s, s.n_links)).all()
    values = link_values(s).of_queues(np.arange(300)[:, None], np.flatnonzero(s.link_deadlines == 0))
    assert (np.diff(values, axis=0) >= 0).all()
