"""The load, and the heaviest schedule, where several links send in a slot."""

import itertools

import gymnasium
import networkx as nx
import numpy as np
import pytest
from scipy import optimize

import brute
from plain_model import schedules
from wireless_sched_baselines import MaxWeight, evaluate
from wireless_sched_env import Bernoulli, Categorical, Joint, Poisson, Scenario, conflicts_in_range, get_scenario
from wireless_sched_env.capacity.sampling import sampled_load


def linear_program(s):
    """The load, with a variable for each channel state and schedule."""
    states, sets = brute.outcomes(s.channels), np.array([np.isin(range(s.n_links), x) for x in schedules(s)])
    delivered = s.bands * (1 - s.link_error_rates)
    service = np.hstack([(sets * rates * delivered * p).T for rates, p in states])
    shares = np.kron(np.eye(len(states)), np.ones(len(sets)))
    rows = np.block([[-service, s.arrival_rates[:, None]], [shares, np.zeros((len(states), 1))]])
    limits = np.concatenate([np.zeros(s.n_links), np.ones(len(states))])
    return -1 / optimize.linprog(np.append(np.zeros(service.shape[1]), -1), rows, limits).fun


@pytest.mark.parametrize("seed", range(18))
def test_the_load_is_that_of_a_linear_program_over_all_schedules(seed):
    rng, n = np.random.default_rng(seed), 4
    kinds = [Bernoulli(0.6), Categorical({0: 0.2, 1: 0.5, 3: 0.3}), Categorical({2: 0.5, 3: 0.5})]
    channels = [kinds[kind] for kind in rng.integers(3, size=n)]
    channels = Joint({(0, 1, 2, 3): 0.3, (2, 2, 0, 1): 0.7}) if seed % 5 == 0 else channels
    pairs = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.5]
    sharing = [{"senders": 2 + seed % 2}, {"bands": 3}, {"conflicts": pairs}][seed % 3]
    arrivals = [Poisson(rate) for rate in [0.3, *rng.choice([0, 0.3, 0.3, 0.8], n - 1)]]
    s = Scenario(arrivals, channels, error_rate=rng.choice([0, 0, 0.4], n), **sharing)
    assert s.load == pytest.approx(linear_program(s), rel=1e-6)
    assert (s.with_load(0.7).load, s.capacity_region.load_error) == (pytest.approx(0.7), 0)
    if s.load < 1:
        assert (s.capacity_region.randomized_policy().service_rates >= s.arrival_rates / s.load - 1e-5).all()


@pytest.mark.parametrize(("name", "load"), [("MultiUser", 0.654327), ("Ofdma", 0.687716), ("Star", 0.724676)])
def test_named_loads_match_independent_values_and_sampling_covers_them(name, load):
    s = get_scenario(name)
    assert s.load == pytest.approx(load, abs=1e-6)
    if s.bands == 1:
        sampled, error, _ = sampled_load(s.channels, s.arrival_rates, s.sharing)
        assert abs(sampled - load) < error < 0.01


def test_a_sampled_load_says_so_and_gives_its_error():
    s = get_scenario("Grid")
    assert abs(s.load - 0.8) < s.capacity_region.load_error + 0.0005 < 0.003
    assert "(sampled)" in s.summary
    assert s.with_load(0.5).load == pytest.approx(0.5)


def test_a_named_scenario_keeps_its_load_or_its_rates_under_other_terms():
    assert get_scenario("Symmetric", senders=3, error_rate=0.1).load == pytest.approx(0.8)
    assert get_scenario("Ofdma", senders=2, load=0.6).load == pytest.approx(0.6)
    assert get_scenario("MultiRate", bands=2).load == pytest.approx(get_scenario("MultiRate").load / 2)


def on_graph(graph, n=None):
    n = n or len(graph)
    return Scenario([Poisson(0.05)] * n, [Categorical({0: 0.2, 1: 0.4, 3: 0.4})] * n, conflicts=graph)


@pytest.mark.parametrize(
    "graph",
    [*(nx.gnp_random_graph(12, p, seed=1) for p in (0, 0.1, 0.3, 0.6, 1)), nx.random_regular_graph(3, 64, seed=0)],
)
def test_max_weight_finds_as_heavy_a_set_as_networkx(graph):
    n, rng, complement = len(graph), np.random.default_rng(0), nx.complement(graph)
    env = gymnasium.make("WirelessSched/Custom-v0", scenario=on_graph(graph), action="scores")
    policy = MaxWeight(env)
    for _ in range(30 if n < 64 else 2):
        obs = rng.integers([9] * n + [3] * n).astype(np.float32)
        weights, chosen = obs[:n] * obs[n:], np.flatnonzero(policy.predict(obs)[0] > 0)
        nx.set_node_attributes(complement, dict(enumerate(weights.astype(int).tolist())), "weight")
        assert not graph.subgraph(chosen).edges
        assert weights[chosen].sum() == nx.max_weight_clique(complement.subgraph(np.flatnonzero(weights)))[1]


def test_a_graph_too_tangled_for_max_weight_is_refused_with_the_greedy_rule_named():
    s = on_graph(nx.random_regular_graph(6, 400, seed=0))
    with pytest.raises(ValueError, match=r"too tangled.*Use greedy-max-weight"):
        evaluate("max-weight", s)
    assert "load not solved" in s.summary
    assert evaluate("greedy-max-weight", s, slots=1_600).throughput == pytest.approx(400 * 0.05, rel=0.03)


def test_a_graphs_labels_may_be_anything():
    assert on_graph(nx.grid_2d_graph(4, 4)).conflicts == get_scenario("Grid").conflicts


def test_links_conflict_where_they_are_in_range():
    points = np.random.default_rng(0).random((40, 3))
    near = [(i, j) for i, j in itertools.combinations(range(40), 2) if np.linalg.norm(points[i] - points[j]) <= 0.4]
    assert conflicts_in_range(points, 0.4) == near
    assert conflicts_in_range(30, 0.3, seed=1) == conflicts_in_range(30, 0.3, seed=1) != conflicts_in_range(30, 0.3)
    with pytest.raises(ValueError, match="up to 5,000,000 conflicts"):
        conflicts_in_range(100_000, 0.5)
