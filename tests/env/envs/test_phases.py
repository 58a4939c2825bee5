"""Systems that change: what the engine draws in each phase, and each way of running it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from plain_model import PlainModel, random_scenario, random_scenario_with_limits, with_random_phases
from wireless_sched_baselines import MLWDF, PricedIndex
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_baselines.rules.names import factory, policy_names
from wireless_sched_env import (
    Bernoulli,
    Categorical,
    Family,
    Markov,
    Poisson,
    Rayleigh,
    ReferenceEnv,
    Scenario,
    Trace,
    get_scenario,
)
from wireless_sched_env.engine import RuleRun, build_model
from wireless_sched_env.envs.reference_settings import FEATURES
from wireless_sched_env.envs.single import SchedulingEnv

CUSTOM = "WirelessSched/Custom-v0"
NONE = Bernoulli(0)


def always(packets):
    return Categorical({packets: 1})


def drawn(side, schedule, slots, runs):
    """What the engine draws from each phase's processes, as slots x runs x links."""
    n = len(schedule[0][1])
    empty = {"arrivals": [NONE] * n, "channels": [NONE] * n}
    s = Scenario.phases([(length, Scenario(**empty | {side: processes})) for length, processes in schedule])
    envs = gymnasium.make_vec(CUSTOM, runs, scenario=s, features=["phase"])
    seen = np.array([envs.reset(seed=0)[0], *(envs.step(np.zeros(runs, int))[0] for _ in range(slots))])
    return np.diff(seen[..., :n], axis=0) if side == "arrivals" else seen[:-1, :, n : 2 * n]


def started(policy, s, seed, slack=None):
    run = RuleRun(build_model(s), policy.compiled(s, s.n_links, slack))
    run.seed(0, seed)
    run.restart([0])
    return run


def mean_backlogs(policy, s, cycles, parts=1):
    """The mean backlog in each of so many parts of the cycle, after one cycle from empty."""
    run, areas = started(policy, s, 0), []
    for part in range(parts, (cycles + 1) * parts + 1):
        run.advance(part * s.cycle_slots // parts)
        areas.append(run.reading(0).areas.sum())
    return np.diff(areas).reshape(cycles, parts).mean(axis=0) * parts / s.cycle_slots


@pytest.mark.parametrize("side", ["arrivals", "channels"])
def test_all_links_change_together_at_the_given_slots_and_the_cycle_repeats(side):
    values = drawn(side, [(2, [always(1), always(5)]), (1, [NONE, always(2)]), (3, [always(3), NONE])], 12, 2)
    assert values[:, 1].tolist() == ([[1, 5]] * 2 + [[0, 2]] + [[3, 0]] * 3) * 2


def test_a_link_may_have_rare_traffic_in_one_phase_and_heavy_traffic_in_the_next():
    rates = np.array([[0.02, 3.0], [2.0, 0.05]])
    means = drawn("arrivals", [(1, [Poisson(rate) for rate in row]) for row in rates], 4, 20_000).mean(axis=1)
    assert (abs(means - np.tile(rates, (2, 1))) < 4 * np.sqrt(np.tile(rates, (2, 1)) / 20_000)).all()


@pytest.mark.parametrize("side", ["arrivals", "channels"])
def test_a_chain_keeps_its_state_if_the_next_has_as_many_states_and_is_otherwise_drawn_afresh(side):
    def sticky(*values):
        return Markov(np.eye(len(values)) * (1 - 1e-9) + 1e-9 / len(values), values)

    chains = sticky(0, 1), sticky(10, 11), sticky(0, 1, 2)
    values = drawn(side, [(2, [chain]) for chain in chains], 7, 9_000)[..., 0]
    assert (values[2] == values[1] + 10).all()
    for before, after, cells in (3, 4, 6), (5, 6, 6):
        counts = np.unique(values[[before, after]], axis=1, return_counts=True)[1]
        assert counts == pytest.approx([9_000 / cells] * cells, rel=0.1)


def test_a_trace_goes_on_where_it_was_if_the_next_phase_has_it_too():
    long, short = Trace(list(range(50))), Trace([100, 101, 102])
    values = drawn("channels", [(3, [long, long]), (3, [long, short])], 9, 200)
    assert (np.diff(values[..., 0], axis=0) % 50 == 1).all()
    assert set(values[3, :, 1]) == {100, 101, 102}
    assert len(set(values[6, :, 1] - values[2, :, 1])) > 20


@pytest.mark.slow
def test_users_of_one_log_stay_in_step_when_they_come_back():
    users = Trace.all_from_table({"a": range(40), "b": range(100, 140)}, column=["a", "b"], unit="packets", row_ms=1)
    first, second = users.values()
    values = drawn("channels", [(2, [first, second]), (2, [first, NONE]), (2, [NONE, NONE])], 14, 50)
    assert (np.diff(values[[0, 1, 6, 7, 12, 13]], axis=2) == 100).all()


@pytest.mark.slow
def test_clarke_fading_keeps_its_gain_and_takes_each_phases_snr():
    near, far = (Rayleigh(snr_db, doppler_hz=30, model="clarke") for snr_db in (20, 5))
    values = drawn("channels", [(3, [near]), (2, [far])], 10, 30)
    alone = [drawn("channels", [(1, [process])], 10, 30) for process in (near, far)]
    assert (values == np.where((np.arange(10) % 5 < 3)[:, None, None], *alone)).all()


def test_the_features_are_those_of_the_present_phase():
    s = Scenario.phases([(2, Scenario.on_off([0.25], [0.5])), (1, Scenario([Poisson(3)], [always(4)]))])
    env = SchedulingEnv(s, features=["phase", "arrival_rate", "mean_rate", "p_off"])
    seen = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(5)), env.reset()[0]]
    first, second = [0, 0.25, 0.5, 0.5], [1, 3, 4, 0]
    assert [obs[2:].tolist() for obs in seen] == [first, first, second, first, first, second, first]
    assert all(obs in env.observation_space for obs in seen)


@pytest.mark.parametrize("lengths", [(5,), (3, 4)])
def test_one_phase_or_two_equal_ones_repeat_the_plain_scenarios_trajectory(lengths):
    s = get_scenario("Bursty")
    plain, phased = (
        SchedulingEnv(each, features=["phase"]) for each in (s, Scenario.phases([(n, s) for n in lengths]))
    )
    plain.reset(seed=1), phased.reset(seed=1)
    for slot in range(100):
        assert plain.step(slot % 8)[0][:16].tolist() == phased.step(slot % 8)[0][:16].tolist()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_env_of_a_vector_is_in_a_phase_of_its_own_and_so_is_a_copy(mode):
    s = with_random_phases(get_scenario("Tiered"), 0)
    keywords = {"scenario": s, "features": ["phase"], "max_episode_steps": 23}
    ours = gymnasium.make_vec(CUSTOM, 3, autoreset_mode=mode, **keywords)
    theirs = gymnasium.make_vec(CUSTOM, 3, "sync", {"autoreset_mode": mode}, **keywords)
    ours.reset(seed=0), theirs.reset(seed=0)
    for slot in range(60):
        if slot == 5:
            for envs in ours, theirs:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        if slot % 10 == 9:
            ours = copy.deepcopy(ours) if slot % 20 == 9 else pickle.loads(pickle.dumps(ours))
        actions = np.arange(3) + slot % 9
        assert data_equivalence(ours.step(actions)[:4], theirs.step(actions)[:4], exact=True)


@pytest.mark.slow
def test_the_reference_env_matches_the_compiled_one():
    for seed in range(60):
        s, rng = with_random_phases(random_scenario(seed), seed), np.random.default_rng(seed)
        envs = ReferenceEnv(s, features=FEATURES), SchedulingEnv(s, features=FEATURES)
        results = [env.reset(seed=seed)[:1] for env in envs]
        for _ in range(100):
            assert np.hstack(results[0]) == pytest.approx(np.hstack(results[1]))
            action = rng.choice(np.flatnonzero(envs[0].action_masks()))
            results = [env.step(action)[:2] for env in envs]


@pytest.mark.slow
@pytest.mark.parametrize("action", ["link", "scores"])
def test_every_keyword_does_what_the_plain_model_does(action):
    for seed in range(80):
        s, rng = with_random_phases(random_scenario_with_limits(seed), seed), np.random.default_rng(seed)
        env, model = SchedulingEnv(s, action=action), PlainModel(s, seed)
        obs, info = env.reset(seed=seed)
        while model.slot < 50:
            shown = [model.seen()[0], *map(model.reports, range(s.bands))] if action == "scores" else model.seen()
            assert obs.reshape(-1, s.n_links).tolist() == list(shown)
            if action == "scores":
                ended = model.by_scores(choice := rng.normal(size=env.action_space.shape))
            else:
                ended = model.pick(choice := int(rng.choice(np.flatnonzero(info["action_mask"]))))
            obs, reward, _, _, info = env.step(choice)
            assert reward == pytest.approx(-ended["cost"] if ended else 0)


def assert_predict_repeats_the_compiled_run(name, s, seed):
    policy = factory(name)(ties="last")
    run, features = started(policy, s, seed), policy.compiled(s, s.n_links, None).features
    env = SchedulingEnv(s, features=list(dict.fromkeys([*features, "start_queue"])))
    policy, (obs, _) = factory(name)(env, ties="last"), env.reset(seed=seed)
    for slot in range(1, 60):
        ended = False
        while not ended:
            obs, *_, info = env.step(policy.predict(obs)[0])
            ended = info.get("slot_ended", True)
        run.advance(slot)
        assert obs[: s.n_links].tolist() == run.queues[0].tolist(), (s.summary, slot)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(policy_names()) - {"random", "blind-random", "randomized", "optimal"}))
def test_predict_repeats_each_rules_compiled_run(name):
    scenarios = [with_random_phases(random_scenario_with_limits(seed).with_buffer(6), seed) for seed in range(16)]
    scenarios = [s for s in scenarios if runs_on(factory(name)(), s)]
    assert len(scenarios) > 4
    for seed, s in enumerate(scenarios):
        assert_predict_repeats_the_compiled_run(name, s, seed)


def test_the_priced_index_is_each_phases_own():
    first, rng = get_scenario("MultiRate", load=0.5), np.random.default_rng(0)
    s = Scenario.phases([(5, first), (5, first.with_load(0.9)), (5, first.replace(channels=first.channels[::-1]))])
    obs, policy = rng.integers(1, 5, (200, 6)), PricedIndex(SchedulingEnv(s, features=["phase"]), ties="first")
    picks = [policy.predict(np.hstack([obs, np.full((200, 3), phase)]))[0].tolist() for phase in range(3)]
    assert picks == [PricedIndex(phase, ties="first").predict(obs)[0].tolist() for phase in s.systems]
    assert picks[0] != picks[2]


@pytest.mark.parametrize(("rule", "feature"), [(PricedIndex, "phase"), (MLWDF, "mean_rate")])
def test_a_rule_that_knows_the_model_asks_for_what_changes_with_the_phase(rule, feature):
    s = with_random_phases(get_scenario("MultiRate", load=0.5), 1)
    with pytest.raises(ValueError, match=f"features=.'{feature}'"):
        rule(SchedulingEnv(s, features=["head_of_line"])).predict(np.ones(9))


def test_no_rule_is_proven_stable_and_those_for_unchanging_systems_refuse():
    s = get_scenario("Roaming")
    assert not any(factory(name)().proven_stable(s) for name in policy_names())
    for name in "optimal", "randomized":
        with pytest.raises(ValueError, match="`phases`"):
            factory(name)().compiled(s, s.n_links, None)


@pytest.mark.parametrize(
    "make", [lambda s: Family([s]), lambda s: SchedulingEnv(s, max_links=20)], ids=["family", "padding"]
)
def test_families_and_padding_refuse_phases(make):
    with pytest.raises(ValueError, match="has phases"):
        make(get_scenario("Roaming"))


def test_a_phase_of_any_length_takes_the_same_memory():
    light, heavy = (get_scenario("MultiRate", load=load) for load in (0.5, 0.9))
    short, long = (SchedulingEnv(Scenario.phases([(n, light), (n, heavy)])) for n in (10, 10**12))
    assert len(pickle.dumps(long)) < len(pickle.dumps(short)) + 100


@pytest.mark.parametrize("window", [None, 1, 7.5, 20])
def test_the_running_means_are_plain_means_until_their_window_is_full_and_then_exponential_averages(window):
    s = Scenario([Poisson(1), NONE], [Poisson(3), NONE])
    env = SchedulingEnv(s, features=["seen_arrival_rate", "seen_mean_rate"], seen_window=window)
    (before, _), means = env.reset(seed=0), np.zeros(2)
    for slot in range(1, 80):
        after = env.step(1)[0]
        means += (np.array([after[0] - before[0], before[2]]) - means) / min(slot, window or slot)
        assert after[[4, 6]] == pytest.approx(means, rel=1e-5, abs=1e-7)
        before = after


@pytest.mark.slow
def test_the_rush_hour_and_roaming_have_the_backlogs_of_an_independent_simulation():
    plain = (get_scenario("MultiRate", load=load) for load in (0.5, 1.2))
    light, heavy = (s.replace(arrivals=[Poisson(rate) for rate in s.arrival_rates]) for s in plain)
    rush_hour, roaming = Scenario.phases([(1500, light), (500, heavy)]), get_scenario("Roaming")
    for name, quarters in {"max-weight": [37.1, 2.91, 2.91, 84.8], "lcq": [100.4, 2.54, 2.52, 131.0]}.items():
        assert mean_backlogs(factory(name)(), rush_hour, 5_000, 4) == pytest.approx(quarters, rel=0.03)
    for name, backlog in {"max-weight": 97.5, "priced-index": 32.1}.items():
        assert mean_backlogs(factory(name)(), roaming, 1_000) == pytest.approx([backlog], rel=0.03)
