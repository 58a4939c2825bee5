"""`priced-index` under a power budget, on Markov channels and under late reports."""

import gymnasium
import numpy as np
import pytest

from wireless_sched_baselines import PricedIndex, evaluate
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Scenario, Trace, get_scenario
from wireless_sched_env.bounds.link_values import link_values

TWO = Scenario([Bernoulli(0.2), Bernoulli(0.3)], [Markov.gilbert_elliott(0.1, 0.1), Markov.gilbert_elliott(0.1, 0.3)])
PROMPT = get_scenario("Late").replace(report_delay=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "backlog"),
    [("Late", 44.8), ("Unseen", 10.4), (TWO.replace(report_delay=2), 3.8), (TWO.replace(report_delay=5), 3.9)],
)
def test_under_late_reports_its_backlog_matches_independent_values(s, backlog):
    assert evaluate("priced-index", s, slots=4e6).backlog == pytest.approx(backlog, rel=0.03)


@pytest.mark.slow
def test_with_no_delay_it_reads_the_chains_state_only_if_asked():
    assert evaluate("priced-index:channel_model=chain", PROMPT, slots=4e6).backlog == pytest.approx(29.4, rel=0.03)
    assert evaluate("priced-index", PROMPT).backlog > 1.1 * 29.4


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "backlog"), [(0.8, 20.9), (0.7, 24.8)])
def test_under_a_budget_its_backlog_matches_independent_values(budget, backlog):
    result = evaluate("priced-index", get_scenario("Battery", power_budget=budget), slots=8e6)
    assert result.backlog == pytest.approx(backlog, rel=0.02)
    assert result.power == pytest.approx(budget, rel=0.005)


def choices(policy, s, features, *blocks):
    env = gymnasium.make("WirelessSched/Custom-v0", scenario=s, features=features)
    return policy(env).predict(np.hstack(blocks))[0]


def test_under_a_budget_it_takes_the_price_of_power_off_its_score_and_sends_nothing_at_a_loss():
    s, rng = get_scenario("MultiRate", power_budget=1.2, power=[1, 2, 0.5]), np.random.default_rng(0)
    queues, rates = rng.integers(1, 9, (500, 3)), rng.integers(1, 5, (500, 3))
    debts, value = rng.integers(0, 2_000, (500, 1)).repeat(3, axis=1), link_values(s).of_queues
    gains = value(queues) - value(np.maximum(queues - rates, 0)) - 0.05 * debts * s.link_powers
    expected = np.where(gains.max(axis=1) < 0, 3, gains.argmax(axis=1))
    assert set(expected) == {0, 1, 2, 3}
    assert (choices(lambda env: PricedIndex(env, step=0.05), s, ["debt"], queues, rates, debts) == expected).all()


@pytest.mark.parametrize(("model", "feature"), [(None, "report_age"), ("stationary", "expected_rate")])
def test_of_like_links_with_like_queues_it_picks_the_one_that_is_likelier_to_be_on(model, feature):
    s = Scenario([Bernoulli(0.15)] * 2, [Markov.gilbert_elliott(0.1, 0.1)] * 2, report_delay="never")
    rng = np.random.default_rng(0)
    queues, reports = rng.choice([1, 4, 5_000], (300, 1)).repeat(2, axis=1), rng.integers(2, size=(300, 2))
    ages = np.array([rng.choice([1, 2, 5, 10**6], 2, replace=False) for _ in range(300)])
    p_on = 0.5 + (reports - 0.5) * 0.8**ages
    shown = ages if feature == "report_age" else p_on
    picks = choices(lambda env: PricedIndex(env, channel_model=model), s, [feature], queues, reports, shown)
    assert (picks == p_on.argmax(axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 0.62])
@pytest.mark.parametrize(
    ("channel", "terms"),
    [
        (Markov.gilbert_elliott(0.05, 0.1, good=Poisson(2), bad=Bernoulli(0.2)), {"error_rate": 0.1}),
        (Markov([[0, 1], [1, 0]], [0, 2]), {}),
        (Markov.gilbert_elliott(0.001, 0.002, good=2, bad=1), {"weights": [1, 3]}),
        (Markov.gilbert_elliott(0.1, 0.2), {"bands": 2}),
        (Markov.gilbert_elliott(0.1, 0.2), {"bands": 2, "flat_bands": True}),
        (Markov.gilbert_elliott(0.1, 0.2), {"conflicts": [(0, 1)], "buffer": 500}),
        (Categorical({0: 0.3, 2: 0.7}), {"senders": 2, "deadline": [500, None]}),
        (Trace([0, 0, 1, 2, 2, 1, 3]), {}),
    ],
)
def test_with_no_reports_it_carries_light_traffic_within_a_budget_on_any_channel(channel, terms, budget):
    s = Scenario([Poisson(0.15)] * 2, [channel] * 2, report_delay="never", power_budget=budget, **terms)
    result = evaluate("priced-index", s, slots=1e6)
    assert result.link_throughputs == pytest.approx(s.arrival_rates, rel=0.02)
    assert budget is None or result.within_budget


@pytest.mark.parametrize(
    ("s", "reason"),
    [("Tiered", "Markov channel"), ("Clarke", "Markov chains"), (TWO.replace(deadline=4), "`deadline`")],
)
def test_the_chain_form_is_refused_where_it_cannot_be_solved(s, reason):
    with pytest.raises(ValueError, match=reason):
        evaluate("priced-index:channel_model=chain", s)


@pytest.mark.parametrize("setting", [{"step": 0}, {"channel_model": "markov"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        PricedIndex(**setting)
