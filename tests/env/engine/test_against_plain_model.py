"""Any mix of the keywords, through each way of running it, against the model in plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plain_model import PlainModel, random_scenario, random_scenario_with_limits, schedules
from wireless_sched_baselines import evaluate
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_baselines.rules.names import factory
from wireless_sched_env.engine import RuleRun, build_model
from wireless_sched_env.envs.single import SchedulingEnv

seeds = st.integers(0, 2**32)
SLOTS = 60


def check_slot(ended, reward, info):
    assert reward == pytest.approx(-ended["cost"] if ended else 0)
    assert bool(info.get("slot_ended", True)) == bool(ended)
    for key in ("served", "expired", "dropped", "failed", "power"):
        assert info.get(key, 0) == (ended[key] if ended else 0)


def check_totals(model, info):
    totals, deadlines = model.link_totals(), model.s.link_deadlines
    assert totals.arrived.sum() == (totals.served + totals.expired + totals.dropped).sum() + info["backlog"]
    assert all(1 <= delay <= (deadlines.max() if deadlines.all() else delay) for delay in totals.delay_counts)
    assert (totals.delay <= deadlines * totals.served)[deadlines > 0].all()


@settings(max_examples=200)
@given(seeds)
def test_picks_do_what_the_plain_model_does(seed):
    s, rng = random_scenario_with_limits(seed), np.random.default_rng(seed)
    features = ["head_of_line", "expiring", "start_queue", "report_age", "debt", "picks_left"]
    env, model = SchedulingEnv(s, features=features), PlainModel(s, seed)
    picks = s.senders * s.bands if s.conflicts is None else s.n_links
    obs, info = env.reset(seed=seed)
    while model.slot < SLOTS:
        blocks = [*model.seen(), model.feature("head_of_line"), model.feature("expiring"), model.queues.tolist()]
        blocks += [[model.slot - slot for slot in model.report_slots(model.band)], [model.debt] * s.n_links]
        assert obs.reshape(8, -1).tolist() == [*blocks, [picks - model.picks] * s.n_links]
        assert obs in env.observation_space
        allowed = model.useful() + [s.n_links] * (s.power_budget is not None)
        assert np.flatnonzero(info["action_mask"]).tolist() == (allowed or list(range(s.n_links)))
        link = int(rng.choice(np.flatnonzero(info["action_mask"] | (rng.random() < 0.2))))
        obs, reward, _, _, info = env.step(link)
        check_slot(model.pick(link), reward, info)
    check_totals(model, info)


@pytest.mark.parametrize("draw", [random_scenario, pytest.param(random_scenario_with_limits, marks=pytest.mark.slow)])
@settings(max_examples=100)
@given(seed=seeds)
def test_scores_do_what_the_plain_model_does(draw, seed):
    s, rng = draw(seed), np.random.default_rng(seed)
    env, model = SchedulingEnv(s, action="scores"), PlainModel(s, seed)
    obs, info = env.reset(seed=seed)
    while model.slot < SLOTS:
        assert obs.reshape(-1, s.n_links).tolist() == [model.seen()[0], *map(model.reports, range(s.bands))]
        scores = rng.normal(size=env.action_space.shape)
        obs, reward, _, _, info = env.step(scores)
        check_slot(model.by_scores(scores), reward, info)
    check_totals(model, info)


def greedy(model):
    (queues, rates), s = model.seen(), model.s
    return lambda link: round(queues[link] * rates[link] * s.link_weights[link] * (1 - s.link_error_rates[link]), 9)


def earliest_deadline(model):
    waits = model.feature("head_of_line")
    return lambda link: waits[link] - (model.s.link_deadlines[link] or 10**6)


def largest_weighted_delay(model):
    waits, rates, s = model.feature("head_of_line"), model.seen()[1], model.s
    stretch = [50 / (deadline or 50) for deadline in s.link_deadlines]
    return lambda i: s.link_weights[i] * (waits[i] * stretch[i]) * rates[i] / float(np.float32(s.channels.means[i]))


@pytest.mark.parametrize(
    ("name", "score"), [("greedy-max-weight", greedy), ("edf", earliest_deadline), ("m-lwdf", largest_weighted_delay)]
)
@settings(max_examples=15)
@given(seed=seeds)
def test_the_evaluator_does_what_the_plain_model_does(name, score, seed):
    s = random_scenario(seed)
    s = s.with_buffer(s.buffer or 30)  # So that every run has figures.
    result = evaluate(f"{name}:ties=first", s, slots=16 * 200, seed=seed, progress=False)
    model, end = PlainModel(s, seed), result.warm_up + 200
    if end <= 4_000:
        while model.slot < end:
            model.pick(max(model.useful(), key=score(model), default=None))
        # The evaluator counts a queue as a slot begins, and so as the slot before left it.
        held, lost = np.array(model.costs).T
        assert result.cost_replications[0] == pytest.approx(held[-201:-1].mean() + lost[-200:].mean())
        assert result.replications[0] == pytest.approx(np.mean(model.backlogs[-201:-1]))


RULES = ["max-weight", "greedy-max-weight", "modified-max-weight", "lcg", "round-robin", "blind-round-robin"]
RULES += ["proportional-fair:window=5", "exp-rule", "log-rule", "edf", "pretrained"]


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("seed", [2, 7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (12, 13))])
def test_predict_on_either_kind_of_env_repeats_the_evaluators_run(name, seed):
    s, (name, _, window) = random_scenario(seed).with_buffer(4), name.partition(":window=")
    options = {"ties": "last"} | ({"window": 5} if window else {})
    result = evaluate(factory(name)(**options), s, slots=16 * 50, seed=seed, progress=False)
    features = ["head_of_line", "throughput", "start_queue"]
    for action in ("link", "scores"):
        env = SchedulingEnv(s, action=action, features=features, throughput_window=5)
        policy, (obs, _), backlogs = factory(name)(env, **options), env.reset(seed=seed), []
        if action == "scores" and s.bands > 1 and "head_of_line" in policy.features:
            with pytest.raises(ValueError, match="anew for each band"):
                policy.predict(obs)
            continue
        while len(backlogs) < result.warm_up + 50:
            obs, *_, info = env.step(policy.predict(obs)[0])
            backlogs += [info["backlog"]] * bool(info.get("slot_ended", True))
        assert np.mean(backlogs[-51:-1]) == pytest.approx(result.replications[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*RULES[:-1], "m-lwdf", "expected-max-weight", "drift-plus-penalty", "priced-index"])
@pytest.mark.parametrize("slack", [None, 3])
def test_predict_repeats_the_evaluators_run_under_late_reports_flat_bands_and_a_budget(name, slack):
    name, features, compared = name.partition(":")[0], ["head_of_line", "start_queue"], 0
    slack = None if "round-robin" in name else slack  # Its `predict` cannot see whom the guard served.
    for seed in range(60):
        s, policy = random_scenario_with_limits(seed).with_buffer(6), factory(name)(ties="last")
        if not runs_on(policy, s):
            continue
        rule = policy.compiled(s, s.n_links, slack)
        run = RuleRun(build_model(s), rule)
        run.seed(0, seed)
        run.restart([0])
        env = SchedulingEnv(s, features=list({*features, *rule.features} - {"mean_rate"}), guard_slack=slack)
        policy, (obs, _) = factory(name)(env, ties="last"), env.reset(seed=seed)
        for slot in range(1, 60):
            ended = False
            while not ended:
                obs, *_, info = env.step(policy.predict(obs)[0])
                ended = info.get("slot_ended", True)
            run.advance(slot)
            assert obs[: s.n_links].tolist() == run.queues[0].tolist(), (s.summary, slot)
        compared += 1
    assert compared > 20


@settings(max_examples=60)
@given(seeds)
def test_max_weight_takes_the_heaviest_of_all_schedules(seed):
    s = random_scenario(seed)
    env, model = SchedulingEnv(s, features=["start_queue"]), PlainModel(s, seed)
    policy, (obs, _), allowed = factory("max-weight")(env), env.reset(seed=seed), schedules(s)
    while model.slot < 30:
        weights = (
            np.array(model.true_channels[model.slot]) * model.seen()[0] * s.link_weights * (1 - s.link_error_rates)
        )
        taken, ended = 0, None
        while not ended:
            link, band = int(policy.predict(obs)[0]), model.picks if s.bands > 1 else 0
            taken += weights[band, link] * (link not in model.closed)
            obs, ended = env.step(link)[0], model.pick(link)
        assert taken == pytest.approx(sum(max(band[list(links)].sum() for links in allowed) for band in weights))
