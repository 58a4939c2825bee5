"""The keywords beyond the paper's model: their checks, and their way through files."""

import json
import pickle

import numpy as np
import pytest

from plain_model import random_scenario
from wireless_sched_baselines import evaluate
from wireless_sched_env import Bernoulli, Poisson, Scenario, get_scenario, save_scenario


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"senders": 2, "bands": 2}, "at most one of senders, bands and conflicts, got senders and bands"),
        ({"senders": 1, "conflicts": []}, "got senders and conflicts"),
        ({"senders": 4}, "senders must be from 1 to 3"),
        ({"bands": 0}, "bands must be from 1"),
        ({"bands": 2.5}, "whole number"),
        ({"conflicts": [(0, 3)]}, r"a link in conflicts\[0\] must be from 0 to 2, got 3"),
        ({"conflicts": [(0, 1), (2, 2)]}, r"conflicts\[1\] puts link 2 in conflict with itself"),
        ({"conflicts": [0, 1]}, "must be a pair"),
        ({"conflicts": np.ones((3, 3), int)}, "must be a pair"),
        ({"conflicts": "01"}, "list of pairs"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] must be in \[0, "),
        ({"weights": 0}, "weights are all 0"),
        ({"weights": np.nan}, "weights must be in"),
        ({"deadline": 0}, "deadline must be at least 1.*Use None"),
        ({"deadline": [2, 2]}, "one for each of 3 links, got 2"),
        ({"deadline": 2.5}, "whole number"),
        ({"error_rate": 1}, "error_rate must be below 1"),
        ({"error_rate": [0, 10, 0]}, "not a percentage"),
    ],
)
def test_a_bad_term_gets_an_error_that_names_it(terms, words):
    with pytest.raises(ValueError, match=words):
        Scenario.on_off([0.1] * 3, 0.5, **terms)


@pytest.mark.parametrize("seed", range(12))
def test_every_term_survives_files_pickles_and_rescaling(seed, tmp_path):
    s = random_scenario(seed)
    copies = [get_scenario(save_scenario(s, tmp_path / name)) for name in ("s.toml", "s.json")]
    assert [*copies, pickle.loads(pickle.dumps(s))] == [s] * 3
    assert s.with_load(0.1).terms == s.terms
    assert s != s.replace(weights=7)


def test_only_a_file_that_needs_them_has_the_new_version():
    plain = Scenario.on_off([0.1] * 2, 0.5, senders=1, weights=[1, 1], deadline=[None] * 2, error_rate=0, buffer=4)
    assert plain == Scenario.on_off([0.1] * 2, 0.5, buffer=4)
    assert [json.loads(json.dumps(s.to_dict()))["format_version"] for s in (plain, plain.replace(bands=2))] == [1, 2]


def test_very_many_wide_laws_are_refused():
    s = Scenario([Poisson(4e5 + link) for link in range(20_000)], [Bernoulli(1)] * 20_000)
    with pytest.raises(ValueError, match="more than 20,000,000 values"):
        evaluate("lcq", s)


@pytest.mark.parametrize(
    ("name", "keyword"), [("Deadlines", "deadline"), ("Star", "conflicts"), ("Lossy", "error_rate")]
)
def test_none_takes_a_scenarios_own_term_away(name, keyword):
    for given in name, get_scenario(name):
        assert keyword not in get_scenario(given, **{keyword: None}).terms
