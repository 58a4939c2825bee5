"""Scenarios with phases: their means, loads, files and errors."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import brute
from plain_model import random_scenario_with_limits, with_random_phases
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Rayleigh, Scenario, get_scenario, save_scenario
from wireless_sched_env.scenarios.phases import MAX_PHASES

LIGHT, HEAVY = (get_scenario("MultiRate", load=load) for load in (0.5, 1.1))
RUSH_HOUR = Scenario.phases([(1500, LIGHT), (500, HEAVY)], name="Rush hour")


def load_by_linear_program(rates, outcomes):
    """One link sends in a slot. `outcomes` has the rates and the long-run share of each kind of slot."""
    channels, shares = (np.array(column, float) for column in zip(*outcomes, strict=True))
    service = np.hstack([np.diag(row) for row in channels])
    slots = np.kron(np.eye(len(shares)), np.ones(len(rates)))
    limits = np.block([[rates[:, None], -service], [np.zeros((len(shares), 1)), slots]])
    return -1 / linprog(-np.eye(limits.shape[1])[0], limits, np.append(np.zeros(len(rates)), shares)).fun


def test_the_summary_has_the_load_of_the_cycle_and_of_each_phase():
    assert RUSH_HOUR.summary == "Rush hour: 3 links, load 0.65, 2 phases in a cycle of 2,000 slots (loads 0.5, 1.1)"
    assert (RUSH_HOUR.cycle_slots, RUSH_HOUR.schedule) == (2000, ((1500, LIGHT), (500, HEAVY)))
    assert (LIGHT.cycle_slots, LIGHT.schedule) == (None, ())
    assert [RUSH_HOUR.phase_at(slot) for slot in (0, 1499, 1500, 1999, 2000)] == [0, 0, 1, 1, 0]


def test_the_repr_shows_the_phases_and_not_their_average():
    assert repr(RUSH_HOUR) == f"Scenario.phases([(1500, {LIGHT!r}), (500, {HEAVY!r})], name='Rush hour')"


def test_a_load_scales_all_phases_alike_and_a_keyword_reaches_each():
    s = get_scenario(RUSH_HOUR, load=0.325, buffer=9)
    assert [(phase.load, phase.buffer) for phase in s.systems] == [(pytest.approx(0.25), 9), (pytest.approx(0.55), 9)]
    assert get_scenario("Roaming", load=0.4, senders=2).load == pytest.approx(0.4)


def test_a_user_who_is_out_of_reach_in_one_phase_can_be_served_in_the_other():
    s = Scenario.phases([(1, Scenario.on_off([0.2, 0.3], [1, 0])), (3, Scenario.on_off([0.2, 0.3], [0, 1]))])
    assert s.load == pytest.approx(0.2 / 0.25)
    assert "loads inf, inf" in s.summary


@pytest.mark.parametrize("seed", range(6))
def test_the_load_is_that_of_a_linear_program_over_the_slots_of_all_phases(seed):
    s = with_random_phases(brute.random_system(seed), seed)
    outcomes = [
        (rates, p * slots / s.cycle_slots) for slots, phase in s.schedule for rates, p in brute.outcomes(phase.channels)
    ]
    rates = sum(slots * phase.arrival_rates for slots, phase in s.schedule) / s.cycle_slots
    assert s.load == pytest.approx(load_by_linear_program(rates, outcomes), rel=1e-5)


@pytest.mark.parametrize("interlude", [None, Bernoulli(0.5)])
def test_means_and_the_load_count_the_time_that_a_chain_needs_to_follow_a_new_phase(interlude):
    mostly_on, mostly_off = Markov.gilbert_elliott(0.01, 0.09), Markov.gilbert_elliott(0.2, 0.02)
    schedule = [(30, mostly_on), (12, mostly_off)] + [(5, interlude)] * bool(interlude)
    on, chances = 0.9, []  # The chance that a link is ON, slot by slot.
    for length, process in schedule * 20:
        for _ in range(length):
            if process is interlude:
                on = 0.9  # The next chain is drawn afresh.
                chances.append(0.5)
            else:
                on = on * process.transition[1][1] + (1 - on) * process.transition[0][1]
                chances.append(on)
    last_cycle = np.array(chances[-sum(length for length, _ in schedule) :])
    s = Scenario.phases([(length, Scenario([process] * 3, [process] * 3)) for length, process in schedule])
    assert s.arrival_rates == pytest.approx([last_cycle.mean()] * 3)
    assert s.load == pytest.approx(3 * last_cycle.mean() / (1 - (1 - last_cycle) ** 3).mean(), rel=1e-3)


@pytest.mark.parametrize(("seed", "suffix"), list(itertools.product(range(5), ["toml", "json"])))
def test_a_file_holds_the_whole_scenario(seed, suffix, tmp_path):
    s = with_random_phases(random_scenario_with_limits(seed), seed)
    save_scenario(s, tmp_path / f"s.{suffix}")
    assert get_scenario(tmp_path / f"s.{suffix}") == s
    assert (s.to_dict()["format_version"], LIGHT.to_dict()["format_version"]) == (4, 1)


def test_a_phase_of_a_file_inherits_what_it_leaves_out_and_finds_its_traces_beside_the_file(tmp_path):
    (tmp_path / "walk.txt").write_text("1\n3\n")
    (tmp_path / "day.toml").write_text("""
        buffer = 7
        arrivals = [{type = "poisson", rate = 1}]
        channels = [{type = "bernoulli", p = 0.5}]
        [[phases]]
        slots = 30
        load = 0.5
        [[phases]]
        slots = 10
        channels = [{type = "trace", path = "walk.txt", unit = "packets"}]
    """)
    (slots, first), (_, second) = get_scenario(tmp_path / "day.toml").schedule
    assert (slots, first) == (30, Scenario([Poisson(0.25)], [Bernoulli(0.5)], buffer=7))
    assert (second.arrivals, second.channels[0].values.tolist()) == ([Poisson(1)], [1, 3])


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ([], "at least one phase"),
        (LIGHT, "must be a list of pairs"),
        ([(0, LIGHT)], r"phases\[0\].*number of slots"),
        ([(5, LIGHT), (2.5, LIGHT)], r"phases\[1\].*number of slots"),
        ([(LIGHT, 5)], "a number of slots and then a Scenario"),
        ([(5, RUSH_HOUR)], "phases of its own"),
        ([(5, LIGHT), (5, get_scenario("TwoLink"))], "this one has 2 and the first has 3"),
        ([(5, LIGHT), (5, LIGHT.with_buffer(4))], "has buffer=4 and the first has buffer=None"),
        ([(5, LIGHT.replace(senders=2)), (5, LIGHT)], "the first has senders=2"),
        ([(1, LIGHT)] * (MAX_PHASES + 1), "up to 1,000 phases"),
        (
            [
                (5, Scenario([Poisson(1)], [channel]))
                for channel in (Rayleigh(9, 30, model="clarke"), Categorical({2: 1}))
            ],
            "Clarke fading must have it in all phases",
        ),
    ],
)
def test_a_bad_schedule_is_refused_with_its_cause(schedule, message):
    with pytest.raises(ValueError, match=message):
        Scenario.phases(schedule)


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        ([], "at least one phase"),
        ({"slots": 5}, r"\[\[phases\]\]"),
        ([{"load": 0.5}], "has `slots`"),
        ([{"slots": 5, "buffer": 3}], "buffer"),
        ([{"slots": 5, "arrivals": LIGHT.to_dict()["arrivals"]}], "those outside the phases are not used"),
    ],
)
def test_bad_phases_of_a_file_are_refused_with_their_cause(phases, message):
    with pytest.raises(ValueError, match=message):
        get_scenario(LIGHT.to_dict() | {"phases": phases})
