"""Channels that are seen late, or never: what is shown, and that nothing else gives the present channel away."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plain_model import random_scenario_with_limits, true_channels
from wireless_sched_baselines.rules.base import BASELINES
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Rayleigh, Scenario, Trace, get_scenario
from wireless_sched_env.engine import FEATURES, RuleRun, build_model
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.envs.vector import SchedulingVectorEnv

SLOTS, LENGTH = 30, 400
OF_TRACES = [name for name in FEATURES if name != "expected_rate"]


def twins(seed):
    """Two systems on traces, whose channels differ on one link, and the slots and bands in which they do."""
    s, rng = random_scenario_with_limits(seed), np.random.default_rng(seed)
    values, link = rng.integers(0, 4, (s.n_links, LENGTH)), int(rng.integers(s.n_links))
    s = s.replace(channels=list(map(Trace, values)), report_delay=s.report_delay or 4)
    swapped = rng.permutation(LENGTH)[: LENGTH // 4]  # The two have the same laws, as some rules read those.
    values[link, swapped] = values[link, swapped[::-1]]
    other = s.replace(channels=list(map(Trace, values)))
    first, second = (true_channels(each, seed, SLOTS)[..., link] for each in (s, other))
    return s, other, link, first != second


def revealed(s, differs, slot, picks, link):
    """Whether the scheduler may know of a difference when this slot has ended."""
    reported = s.report_delay != "never" and slot + 1 >= s.report_delay and differs[slot + 1 - s.report_delay].any()
    return reported or any(pick == link and differs[slot, turn * (s.bands > 1)] for turn, pick in enumerate(picks))


def check_that_an_env_leaks_nothing(seed, **keywords):
    s, other, link, differs = twins(seed)
    envs, rng = [SchedulingEnv(each, **keywords) for each in (s, other)], np.random.default_rng(seed)
    np.testing.assert_equal(*(env.reset(seed=seed) for env in envs))
    for slot in range(SLOTS):
        picks, ended = [], False
        while not ended:
            picks.append(int(rng.integers(envs[0].action_space.n)))
            first, second = (env.step(picks[-1]) for env in envs)
            ended = first[-1]["slot_ended"]
            assert ended == second[-1]["slot_ended"]
            if first[-1]["overridden"]:
                picks[-1] = link  # The guard may have picked it.
            if ended and revealed(s, differs, slot, picks, link):
                return
            np.testing.assert_equal(first, second)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([None, 2]))
def test_observations_masks_and_info_tell_nothing_of_a_channel_before_it_is_reported_or_met(seed, slack):
    check_that_an_env_leaks_nothing(seed, features=["head_of_line", "report_age", "picks_left"], guard_slack=slack)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.integers(0, 10**6), st.sampled_from([None, 2]))
def test_no_feature_tells_of_a_channel_before_it_is_reported_or_met(seed, slack):
    check_that_an_env_leaks_nothing(seed, features=OF_TRACES, guard_slack=slack)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(BASELINES.keys() - {"optimal", "expected-max-weight"}))
def test_no_rule_goes_by_a_channel_before_it_is_reported_or_met(name):
    compared = 0
    for seed in range(80):
        s, other, link, differs = twins(seed)
        if not runs_on(BASELINES[name](), s):
            continue
        rule = BASELINES[name]().compiled(s, s.n_links, None)
        runs = [RuleRun(build_model(each), rule) for each in (s, other)]
        for run in runs:
            run.seed(0, seed)
            run.restart([0])
        for slot in range(SLOTS):
            for run in runs:
                run.advance(slot + 1)
            reports = [run.state.reports for run in runs]
            met = [each["slot"] == slot for each in reports]  # A pick leaves a report of its own slot.
            np.testing.assert_equal(*met)
            compared += 1
            picks = [link if copy[link] else -1 for copy in met[0]] * (s.bands if s.flat_bands else 1)
            if revealed(s, differs, slot, picks, link):
                break
            np.testing.assert_equal(runs[0].queues, runs[1].queues)
    assert compared > 100


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "carried"), [(0, 0.75), ("never", 0.65)])
def test_two_saturated_gilbert_elliott_links_carry_what_theory_says(delay, carried):
    # Known channels carry 1 - 1/4. With none known, staying while ON is optimal (Li and Neely, 2011).
    s = Scenario([Bernoulli(1)] * 2, [Markov.gilbert_elliott(0.2, 0.2)] * 2, report_delay=delay)
    run, slots = RuleRun(build_model(s), BASELINES["expected-max-weight"]().compiled(s, 2, None)), 2_000_000
    run.seed(0, 0)
    run.restart([0])
    while run.advance(slots) < slots:
        pass
    assert 2 - run.queues.sum() / slots == pytest.approx(carried, abs=0.003)


def test_the_expected_rate_is_the_chains_mean_given_the_report_and_its_age():
    transition, rates = np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.2, 0, 0.8]]), [0, 2, 5]
    s = Scenario([Bernoulli(0.4)] * 3, [Markov(transition, rates)] * 3, report_delay=4)
    env, ages = SchedulingEnv(s, features=["head_of_line", "report_age", "expected_rate"]), set()
    obs, _ = env.reset(seed=0)
    assert obs[-3:] == pytest.approx([np.linalg.matrix_power(transition, 200)[0] @ rates] * 3)
    for slot, link in enumerate(np.random.default_rng(0).integers(3, size=100)):
        _, reports, _, age, expected = env.step(link)[0].reshape(5, 3)
        for report, old, mean in zip(reports, age.astype(int), expected, strict=True) if slot > 3 else ():
            assert mean == pytest.approx(np.linalg.matrix_power(transition, old)[rates.index(report)] @ rates)
            ages.add(old)
    assert ages == {1, 2, 3, 4}


@pytest.mark.slow
def test_the_expected_rate_under_clarkes_model_is_the_mean_of_what_follows():
    s = Scenario([Bernoulli(0)] * 2, [Rayleigh(12, doppler_hz=30, model="clarke")] * 2)
    late, known = (
        SchedulingVectorEnv(2_000, s, report_delay=4, features=["expected_rate"]),
        SchedulingVectorEnv(2_000, s),
    )
    late.reset(seed=0), known.reset(seed=0)
    actions = np.zeros(2_000, int)
    seen = [(late.step(actions)[0][:, 5], known.step(actions)[0][:, 3]) for _ in range(200)][4:]
    expected, true = np.array(seen).swapaxes(0, 1).reshape(2, -1)
    common = [value for value, count in zip(*np.unique(expected, return_counts=True), strict=True) if count > 20_000]
    assert len(common) > 3
    for value in common:
        assert true[expected == value].mean() == pytest.approx(value, rel=0.03)


def test_the_expected_rate_of_a_trace_is_refused_for_want_of_a_law():
    s = Scenario([Bernoulli(0.1)], [Trace([0, 1, 2])], report_delay=2)
    with pytest.raises(ValueError, match="a trace has none"):
        SchedulingEnv(s, features=["expected_rate"])
    assert not runs_on(BASELINES["expected-max-weight"](), s)


@pytest.mark.parametrize("delay", [-1, 1.5, "soon", 10_001, True, [1, 2]])
def test_a_bad_delay_is_refused(delay):
    with pytest.raises(ValueError, match="report_delay"):
        get_scenario("TwoLink", report_delay=delay)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"flat_bands": True}, "flat_bands has no effect without bands"),
        ({"power": 2}, "power has no effect without power_budget"),
        ({"power_budget": -1}, "power_budget must be"),
        ({"power_budget": 1, "power": -1}, "power"),
        ({"power_budget": 1, "power": [1, 2, 3]}, "power"),
    ],
)
def test_a_bad_budget_or_a_keyword_with_no_effect_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        gymnasium.make("WirelessSched/TwoLink-v0", **keywords)


def test_with_no_delay_the_scenario_is_the_plain_one():
    assert get_scenario("Late", report_delay=0) == get_scenario("Late").replace(report_delay=None)


@pytest.mark.parametrize(
    "transition",
    [
        [[1 - 1e-5, 1e-5, 0], [2e-5, 1 - 5e-5, 3e-5], [0, 1e-5, 1 - 1e-5]],
        [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    ],
    ids=["slow", "periodic"],
)
def test_the_expected_rate_follows_the_chain_at_any_age(transition):
    rates = [0, 2, 5]
    s = Scenario([Bernoulli(0)] * 2, [Markov(transition, rates)] * 2, report_delay="never")
    env = SchedulingEnv(s, features=["head_of_line", "report_age", "expected_rate"])
    env.reset(seed=0)
    env.step(0)
    for age in range(2, 20_003):
        _, report, _, _, expected = env.step(1)[0][::2]
        if age % 10_000 < 3:
            right = np.linalg.matrix_power(transition, age)[rates.index(report)] @ rates
            assert expected == pytest.approx(right, abs=1e-5)


def check_that_scores_repeat_picks(name, s, slots):
    backlogs = {}
    for action in ("link", "scores"):
        env = SchedulingEnv(s, action=action, features=["start_queue", "debt"])
        rule, (obs, _), backlogs[action] = BASELINES[name](env, ties="first"), env.reset(seed=0), []
        while len(backlogs[action]) < slots:
            obs, *_, info = env.step(rule.predict(obs)[0])
            backlogs[action] += [info["backlog"]] * bool(info["slot_ended"])
    assert backlogs["scores"] == backlogs["link"], s.summary


@pytest.mark.slow
def test_max_weight_on_bands_under_late_reports_is_the_same_through_scores_as_through_picks():
    channels = [Categorical({1: 0.7, 8: 0.3})] * 3
    s = Scenario([Poisson(0.9)] * 3, channels, bands=4, flat_bands=True, report_delay=1, power_budget=4)
    check_that_scores_repeat_picks("max-weight", s, 200)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["max-weight", "greedy-max-weight", "drift-plus-penalty", "lcq", "blind-round-robin"])
def test_a_rule_under_late_reports_is_the_same_through_scores_as_through_picks(name):
    for seed in range(60):
        s = random_scenario_with_limits(seed)
        if s.report_delay and not (name == "blind-round-robin" and s.conflicts is not None):
            check_that_scores_repeat_picks(name, s, 80)


def test_the_power_is_the_cost_that_libraries_of_constrained_rl_read():
    keywords = {"scenario": "Energy", "power": 2, "power_budget": 1.2}
    env, vector = SchedulingEnv(**keywords), SchedulingVectorEnv(2, **keywords)
    for each in (env, vector):
        assert not each.reset(seed=0, options={"queues": [9, 9]})[1]["cost"].any()
    assert [env.step(action)[-1]["cost"] for action in (0, 2)] == [2, 0]
    assert vector.step([0, 2])[-1]["cost"].tolist() == [2, 0]
