"""Systems that change. With sure arrivals and channels the backlog of each slot is known exactly."""

import json

import numpy as np
import pytest

from wireless_sched_agents import as_trained
from wireless_sched_baselines import benchmark, compare, evaluate
from wireless_sched_env import Bernoulli, Poisson, ReferenceEnv, Scenario, get_scenario


def link(arrival, on):
    return Scenario([Bernoulli(arrival)], [Bernoulli(on)])


SAWTOOTH = Scenario.phases([(3, link(1, 0)), (5, link(0, 1))])
BACKLOGS = np.array([0, 1, 2, 3, 2, 1, 0, 0])


def first(obs):
    return np.zeros(len(obs), int)


def rush_hour(heavy=1.2):
    s = get_scenario("MultiRate")
    s = Scenario([Poisson(rate) for rate in s.arrival_rates], s.channels)
    return Scenario.phases([(1500, s.with_load(0.5)), (500, s.with_load(heavy))])


@pytest.mark.parametrize("policy", ["max-weight", first, as_trained(first, wrapper=lambda env: env)])
def test_each_runner_measures_whole_cycles_and_their_parts(policy):
    found = evaluate(policy, SAWTOOTH, slots=1_000, timeline=3)
    assert (found.cost, found.warm_up % 8, found.slots % (16 * 16)) == (BACKLOGS.mean(), 0, 0)
    assert (found.timeline.slots.tolist(), found.timeline.phase_starts) == ([0, 2, 5], (3,))
    np.testing.assert_allclose(found.timeline.costs, [part.mean() for part in np.split(BACKLOGS, [2, 5])])


def test_a_timeline_of_episodes_and_of_an_own_env():
    found = evaluate("max-weight", SAWTOOTH, episode_slots=12, slots=192, timeline=12).timeline
    assert (found.costs.tolist(), found.phase_starts) == (np.resize(BACKLOGS, 12).tolist(), (3, 8, 11))
    own = evaluate(first, lambda: ReferenceEnv(SAWTOOTH), slots=1_000, timeline=8).timeline
    assert own.costs.tolist() == np.roll(BACKLOGS, -1).tolist()  # A reward counts the queue after its slot.


@pytest.mark.slow
def test_the_rush_hour_has_its_known_costs_in_every_form(run, tmp_path):
    result = compare(["lcq"], rush_hour(), slots=8_000_000, timeline=4)
    known = {"max-weight": [37.1, 2.91, 2.91, 84.8], "lcq": [100.4, 2.54, 2.52, 131.0]}
    for label, costs in known.items():
        assert result.timeline.costs[label] == pytest.approx(costs, rel=0.03)
        assert (result[label].verdict, result[label].ceiling) == ("stable", None)
    assert result.optimum is None
    assert "Cost over time" in result.to_html()
    printed = json.loads(run("compare", "TwoLink", "lcq", "--episode-slots", 10, "--timeline", 2, "--json")[1])
    assert printed["policies"][0]["timeline"]["slots"] == [0, 5]


def test_a_cycle_that_does_not_drain_is_not_stable():
    assert evaluate("max-weight", rush_hour(heavy=2.6)).verdict == "unstable"
    # Blind picks offer each link 0.275 packets a slot.
    neglected = Scenario.phases([(100, Scenario([Bernoulli(0.3)] * 2, [Bernoulli(on)] * 2)) for on in (0.2, 0.9)])
    found = evaluate(lambda obs: np.random.randint(2, size=len(obs)), neglected, slots=160_000, timeline=2)  # noqa: NPY002
    assert (found.verdict, found.timeline.costs.tolist()) == ("unstable", [np.inf] * 2)


@pytest.mark.slow
def test_the_intervals_cover_the_exact_cost():
    phases, state, means = [(30, 0.6, 0.5), (70, 0.1, 0.7)], np.eye(100)[0], []
    for slots, arrival, on in phases * 30:
        for _ in range(slots):
            means.append(state @ np.arange(100))
            state = (1 - on) * state + on * np.append([state[:2].sum()], np.append(state[2:], 0))
            state = (1 - arrival) * state + arrival * np.append(0, state[:-1])
    right = np.reshape(means[-100:], (4, 25)).mean(axis=1)
    s = Scenario.phases([(slots, link(arrival, on)) for slots, arrival, on in phases])
    found = [evaluate("max-weight", s, slots=32_000, seed=seed, threads=1) for seed in range(150)]
    whole = np.mean([low < right.mean() < high for low, high in (each.cost_interval for each in found)])
    low, high = evaluate("max-weight", s, slots=320_000, timeline=4).timeline.intervals.T
    print(f"covered: {whole:.1%}")
    assert 0.91 <= whole <= 0.99
    assert (np.abs((low + high) / 2 - right) < high - low).all()


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        ("TwoLink", {"timeline": 4}, "needs a scenario with phases, or episode_slots"),
        (SAWTOOTH, {"timeline": 9}, "timeline must be"),
        ("Cells", {"timeline": 2, "episode_slots": 4}, "not of a family"),
        (Scenario.phases([(10**10, link(0.1, 1))] * 2), {}, "measured over whole cycles"),
    ],
)
def test_what_has_no_timeline_is_refused(system, options, words):
    with pytest.raises(ValueError, match=words):
        compare(["lcq"], system, **options)


@pytest.mark.parametrize("online", [False, True])
def test_a_task_with_phases_has_episodes_of_whole_cycles(online):
    s = Scenario.phases([(300, link(1, 0)), (500, link(0, 1))], name="long")

    class Learner:
        def __call__(self, task):
            task.submit("max-weight")
            env = task.make_env()
            env.reset()
            while not env.step(0)[3]:
                continue
            assert task.spent == 1_600

    options = {"slots": 2_400, "workers": 0, "online": online, "reference_costs": {"long": 300 * 300 / 800}}
    assert benchmark([Learner()], [s], 1, **options).scores()["Learner"] == pytest.approx(1)
