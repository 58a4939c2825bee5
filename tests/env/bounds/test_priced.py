import subprocess
import sys

import numpy as np
import pytest

import brute_optimum
from wireless_sched_env import Bernoulli, Categorical, Joint, Poisson, Scenario, bounds, get_scenario

ONE_LINK = {"Asymmetric": 2.519, "MultiRate": 2.952, "FourLink": 5.90, "NearFar": 5.612, "Tiered": 14.720}
SEVERAL = {"MultiUser": 43.147, "Ofdma": 26.849, "Grid": 27.29, "Star": 22.72, "Lossy": 16.30}


@pytest.mark.parametrize(("name", "floor"), (ONE_LINK | {"Residual": 20.04} | SEVERAL).items())
def test_priced_floors_match_independent_values(name, floor):
    assert bounds.priced(name).backlog == pytest.approx(floor, rel=1e-3)
    assert bounds.lower(name).backlog >= bounds.priced(name).backlog


@pytest.mark.parametrize(("p_on", "floor"), [([1, 1], 1.728), ([0.95, 0.5], 2.182)])
def test_lossys_variants_match_independent_values(p_on, floor):
    s = Scenario.on_off([0.2, 0.1], p_on, error_rate=[0.7, 0.2])
    assert bounds.priced(s).cost == pytest.approx(floor, rel=1e-3)


def test_on_deadlines_the_floor_is_the_urgent_packets_that_no_policy_saves():
    floor = bounds.lower("Deadlines")
    assert floor.cost == pytest.approx(4 * 5 * 0.06 * 0.3**3, rel=1e-3)
    assert (floor.backlog, floor.delay) == (None, None)


@pytest.mark.parametrize(
    "terms",
    [{"senders": 2}, {"conflicts": [], "weights": [2, 0.5]}, {"senders": 2, "error_rate": 0.2, "buffer": [3, 5]}],
)
def test_where_links_never_compete_the_floor_is_the_optimum(terms):
    s = Scenario([Poisson(0.4), Categorical({0: 0.8, 3: 0.2})], [Categorical({0: 0.3, 1: 0.3, 3: 0.4})] * 2, **terms)
    assert bounds.priced(s).cost == pytest.approx(brute_optimum.optimum(s, cap=45), rel=1e-4)


def test_one_link_on_several_bands_is_at_its_floor():
    s = Scenario([Poisson(1.5)], [Categorical({0: 0.4, 1: 0.4, 3: 0.2})], bands=3, error_rate=0.1)
    assert bounds.priced(s).cost == pytest.approx(brute_optimum.optimum(s, cap=60), rel=1e-4)


def test_correlated_links_are_priced_by_their_own_laws():
    arrivals, channels = Joint({(0, 0): 0.5, (1, 1): 0.5}), Joint({(0, 4): 0.3, (3, 0): 0.3, (2, 2): 0.4})
    s = Scenario(arrivals, channels)
    assert bounds.priced(s).cost == pytest.approx(bounds.priced(Scenario(list(s.arrivals), list(s.channels))).cost)
    assert bounds.priced(s).cost <= brute_optimum.optimum(s)


def test_a_complete_graph_has_the_floor_of_one_link_a_slot():
    s = get_scenario("Tiered")
    pairs = [(first, second) for first in range(12) for second in range(first)]
    assert bounds.priced(s.replace(conflicts=pairs)).cost == pytest.approx(14.720, rel=1e-3)


def test_weights_scale_the_floor_and_a_link_of_weight_0_leaves_it():
    s = get_scenario("MultiRate")
    assert bounds.lower(s.replace(weights=1e6)).cost == pytest.approx(2.952e6, rel=1e-3)
    flooded = Scenario([*s.arrivals, Poisson(9)], [*s.channels, Bernoulli(0.5)], weights=[1, 1, 1, 0])
    assert bounds.lower(flooded).cost == pytest.approx(2.952, rel=1e-3)


@pytest.mark.parametrize(
    ("s", "reason"),
    [
        (get_scenario("Bursty"), "i.i.d."),
        (get_scenario("Ofdma", load=1.1), "load below 1"),
        (get_scenario("Tiered", load=3, deadline=[4] + [None] * 11), "no deadline"),
        (Scenario.on_off([0], [0.5]), "some traffic"),
    ],
)
def test_where_it_does_not_apply_the_priced_floor_says_why(s, reason):
    assert reason in bounds.priced(s).reason


def test_changing_a_floors_constants_does_not_change_the_next_answer():
    bounds.lower("Tiered").constants.clear()
    assert bounds.lower("Tiered").constants["method"] == "priced"


HUGE = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
from wireless_sched_env import Bernoulli, Categorical as C, Poisson, Scenario, bounds
batches = [C({0: 0.9, 10**6: 0.1}), C({0: 0.8, 999_999: 0.2})]
wide = [C({0: 0.3, 10**6: 0.7}), C({0: 0.5, 900_000: 0.5})]
rare, means = [C({0: 1 - 1e-9, 5_000: 1e-9})] * 100_000, [Poisson(4e5 + i) for i in range(20_000)]
for s in (
    Scenario(batches, wide),
    Scenario(rare, [Bernoulli(0.5)] * 100_000),
    Scenario([Poisson(1)] * 20_000, means),
    Scenario([Poisson(1)] * 150, means[:150]),
    Scenario(means, wide[:1] * 20_000, senders=20_000),
    Scenario(means, wide[:1] * 20_000),
):
    print(bounds.lower(s).cost or bounds.lower(s).reason)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_huge_batches_and_many_unlike_links_get_an_answer_within_4_gb():
    *floors, refusal = subprocess.check_output([sys.executable, "-c", HUGE], text=True, timeout=120).splitlines()
    # A packet waits at least for its channel. A rare batch on an ON/OFF link has a closed form.
    least = [1e5 / 0.7 + 199_999.8 / 0.5, 1e5 * (5e-6 + 0.025) / (1 - 1e-5), 20_000, 150, 20_000 * 409_999.5 / 0.7]
    assert np.array(floors, float) == pytest.approx(least, rel=1e-4)
    assert "load below 1" in refusal


def test_a_million_like_links_have_a_priced_floor_close_to_a_packet_each():
    # Max-weight has about 1.07 packets a link on 100 links, and fewer on more.
    assert 0.99e6 < bounds.lower(get_scenario("Residual", n_links=10**6)).backlog < 1.07e6
