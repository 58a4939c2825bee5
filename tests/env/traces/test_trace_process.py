"""A trace as a process: carried fractions, offsets, parts, rescaling and its dict."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wireless_sched_env import Bernoulli, Scenario, Trace
from wireless_sched_env.traces.request import MAX_SLOTS


@pytest.mark.parametrize("side", ["arrivals", "channels"])
def test_each_run_replays_the_loop_from_a_uniform_seeded_offset(play, side):
    trace = Trace(np.arange(10))
    played = play(trace, side, slots=25, runs=2_000)
    assert (played == (played[0] + np.arange(25)[:, None]) % 10).all()
    assert np.bincount(played[0]) == pytest.approx([200] * 10, abs=55)
    assert (play(trace, side, slots=1, runs=2_000)[0] == played[0]).all()
    assert (play(trace, side, slots=1, runs=2_000, seed=10_000)[0] != played[0]).mean() > 0.8


def test_a_quarter_of_a_packet_a_slot_is_a_packet_in_every_fourth(play):
    played = play(Trace([0.25]), "channels", slots=40, runs=5)
    assert (played.reshape(10, 4, 5).sum(axis=1) == 1).all()


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(st.just(0.0) | st.floats(0.001, 300), min_size=1, max_size=30))
def test_whole_packets_keep_the_mean_and_never_stray_from_the_running_sum(values):
    trace = Trace(values)
    played = trace.law().values
    exact = np.resize(np.float32(values), len(played)).astype(float)
    assert trace.mean == pytest.approx(np.mean(values), rel=2e-6)
    assert np.abs(np.cumsum(played - exact)).max() <= 0.5 + 1e-6


def test_moments_are_those_of_the_values():
    trace = Trace([0, 0, 1, 5])
    assert (trace.mean, trace.second_moment, len(trace)) == (1.5, 6.5, 4)


def test_the_load_comes_from_the_marginals():
    channels = [Trace([1, 0]), Trace([1, 0, 0])]
    assert Scenario([Bernoulli(0.25), Bernoulli(0.2)], channels).load == pytest.approx(0.45 / (1 - 1 / 2 * 2 / 3))


@pytest.mark.parametrize("load", [0.013, 0.8, 2.7])
def test_trace_arrivals_take_any_load_and_keep_their_pauses(load):
    scenario = Scenario([Trace([3, 0, 0, 0, 1, 0, 0])], [Bernoulli(0.9)]).with_load(0.31).with_load(load)
    assert scenario.arrival_rates == pytest.approx([0.9 * load], rel=1e-5)
    assert not scenario.arrivals[0].law().values.reshape(-1, 7)[:, [1, 2, 3, 5, 6]].any()


def test_the_parts_of_a_split_share_no_slot():
    train, test = Trace(np.arange(10) + 0.3).split(0.7)
    assert (train, test) == (Trace(np.arange(7) + 0.3), Trace([7.3, 8.3, 9.3]))
    with pytest.raises(ValueError, match="leaves one part empty"):
        train.split(0.99)


@pytest.mark.parametrize("values", [[0.1, 2, 1e-5], np.arange(999) % 7, np.arange(999), np.arange(999) / 7])
def test_a_trace_survives_json_and_pickle(values):
    scenario = Scenario([Bernoulli(0.1)], [Trace(values)])
    for again in (Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))), pickle.loads(pickle.dumps(scenario))):
        assert (again, hash(again)) == (scenario, hash(scenario))
        assert (again.channels[0].values == np.float32(values)).all()


def test_a_long_trace_takes_under_a_byte_a_slot_in_its_dict():
    assert len(json.dumps(Trace(np.random.default_rng(0).poisson(1, 100_000)).to_dict())) < 50_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slots": 998}, "damaged"),
        ({"data": "AAAA"}, "damaged"),
        ({"data": 3}, "damaged"),
        ({"format_version": 2}, "newer"),
    ],
)
def test_a_damaged_packed_trace_is_refused(change, message):
    data = Scenario([Bernoulli(0.1)], [Trace(np.arange(999))]).to_dict()
    data["channels"][0]["packed"] |= change
    with pytest.raises(ValueError, match=message):
        Scenario.from_dict(data)


def test_a_trace_keeps_its_own_copy_and_equals_only_the_same_order():
    values = np.array([1, 2, 0], np.float32)
    trace = Trace(values)
    values[0] = 9
    assert trace == Trace([1, 2, -0.0]) != Trace([2, 1, 0])
    with pytest.raises(ValueError, match="read-only"):
        trace.values[0] = 9


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "at least one slot"),
        ([1, -2], r"values\[1\]"),
        ([1, float("nan")], r"values\[1\]"),
        ([[1, 2]], "flat list"),
        (3, "flat list"),
        ("bus.csv", "from_file"),
        (range(MAX_SLOTS + 1), "up to 20,000,000 slots"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        Trace(values)
