import json
import math
import pickle

import numpy as np
import pytest

from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, Scenario, get_scenario
from wireless_sched_env.scenarios.named import NAMED

ON = [Bernoulli(0.5)]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Bernoulli(1.3), r"\[0, 1\], got 1.3. Use Poisson"),
        (lambda: Bernoulli(-0.1), "got -0.1"),
        (lambda: Bernoulli(math.nan), "got nan"),
        (lambda: Bernoulli("0.3"), "must be a number, got '0.3'"),
        (lambda: Poisson(math.inf), "got inf"),
        (lambda: Categorical({0: 0.5, 1: 0.4}), "sum to 1, got 0.9"),
        (lambda: Categorical({0.5: 1}), "whole number, got 0.5"),
        (lambda: Joint({(0, 1): 0.5, (1,): 0.5}), "must have 2 values"),
        (lambda: Markov([[1, 0], [0, 1]], [0, 1]), "never reach each other"),
        (lambda: Scenario(ON * 2, ON), "2 arrival processes and 1 channels"),
        (lambda: Scenario([0.3], ON), r"arrivals\[0\] must be a process"),
        (lambda: Scenario([], []), "one process for each link"),
        (lambda: Scenario(ON, ON, buffer=0), "buffer must be from 1"),
        (lambda: Scenario.on_off([0.1, 1.3], 0.5), r"arrival_rates\[1\].*got 1.3"),
        (lambda: Scenario.on_off([0.1, 0.2], [0.5]), "p_on must have 2 values"),
        (lambda: Scenario.on_off([0.0], [0.5]).with_load(0.5), "no traffic"),
        (lambda: Scenario.on_off([0.5], [1]).with_load(1.5), r"arrivals\[0\].*Use Poisson"),
        (lambda: Scenario.from_dict({"format_version": 5}), "newer than this release"),
        (lambda: get_scenario("Heterogeneous", n_links=4), "odd n_links, got 4"),
        (lambda: get_scenario("Symetric"), "Did you mean 'Symmetric'"),
        (lambda: get_scenario("Symmetric", nlinks=3), "Did you mean 'n_links'"),
        (lambda: get_scenario("MultiRate", n_links=3), "takes no 'n_links'"),
        (lambda: get_scenario("Symmetric", n_links=10**9), "1 to 2,000,000"),
        (lambda: get_scenario("Symmetric", load=-1), "load must be"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.parametrize("name", NAMED)
def test_a_named_scenario_takes_a_load_and_survives_json_and_pickle(name):
    for load in (0.3, 1.2):
        s = get_scenario(name, load=load)
        assert s.load == pytest.approx(load, rel=1e-6)
        assert Scenario.from_dict(json.loads(json.dumps(s.to_dict()))) == s == pickle.loads(pickle.dumps(s))


def test_rescaling_keeps_the_traffic_mix():
    s = Scenario([Bernoulli(0.1), Poisson(0.4), Categorical({0: 0.9, 3: 0.1})], [Categorical({0: 0.5, 3: 0.5})] * 3)
    scaled = s.with_load(0.9)
    assert scaled.load == pytest.approx(0.9)
    assert scaled.arrival_rates / scaled.arrival_rates[0] == pytest.approx([1, 4, 3])


def test_heterogeneous_has_the_papers_rates():
    rates = get_scenario("Heterogeneous", n_links=5).arrival_rates
    assert rates / rates[0] == pytest.approx([1, 1, 2, 2, 4])


def test_a_scenario_is_immutable():
    rates = np.array([0.1, 0.2])
    s = Scenario.on_off(rates, 0.5)
    rates[0] = 0.9
    assert s.arrival_rates[0] == 0.1
    with pytest.raises(ValueError, match="read-only"):
        s.arrival_rates[0] = 0.9
    with pytest.raises(AttributeError):
        s.buffer = 3


def test_a_joint_law_and_buffers_survive_a_dict():
    s = Scenario(Joint({(0, 0): 0.7, (1, 2): 0.3}), Joint({(1, 0): 0.5, (0, 3): 0.5}), buffer=[4, 5])
    assert s.arrival_rates == pytest.approx([0.3, 0.6])
    assert Scenario.from_dict(json.loads(json.dumps(s.to_dict()))) == s
