"""Multiplying all powers and the budget by one number gives the same system, and so the same results."""

import numpy as np
import pytest

from wireless_sched_baselines import DriftPlusPenalty, compare, evaluate
from wireless_sched_baselines.rules.base import BASELINES
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_env import Categorical, Poisson, Scenario, get_scenario
from wireless_sched_env.engine import RuleRun, build_model
from wireless_sched_env.envs.single import SchedulingEnv

PRICING = ["drift-plus-penalty", "priced-index"]


def in_unit(s, unit):
    return s.replace(power=(s.link_powers * unit).tolist(), power_budget=s.power_budget * unit)


def random_system(rng, **keywords):
    """Its budget binds: it is less than a rule would spend that sent whenever it could."""
    rates, powers = rng.uniform(0.1, 0.25, 3), rng.choice([0.5, 1, 3], 3)
    channels = [Categorical({0: 0.2, 1: 0.4, int(peak): 0.4}) for peak in rng.integers(3, 6, 3)]
    return Scenario(list(map(Poisson, rates)), channels, power=powers, power_budget=0.55 * rates @ powers, **keywords)


def total_backlog(name, s):
    run = RuleRun(build_model(s), BASELINES[name]().compiled(s, s.n_links, None))
    run.seed(0, 0)
    run.restart([0])
    total = 0
    for slot in range(50, 5_001, 50):
        while run.advance(slot) < slot:
            pass
        total += run.backlogs[0]
    return total


def check_every_unit_gives_one_cost(name, seed, **keywords):
    rng = np.random.default_rng(seed)
    s = random_system(rng, **keywords)
    if runs_on(BASELINES[name](), s):
        # Powers of two round nothing, so the runs are the same slot for slot.
        units = 1, 2.0 ** rng.integers(-25, -5), 2.0 ** rng.integers(5, 15), 2.0**26
        assert len({total_backlog(name, in_unit(s, unit)) for unit in units}) == 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PRICING)
def test_the_unit_of_power_changes_no_cost_of_a_rule_that_prices_power(name, seed):
    check_every_unit_gives_one_cost(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"senders": 2, "weights": [1, 2, 3]}, {"report_delay": 2}], ids=str)
@pytest.mark.parametrize("name", sorted(BASELINES.keys() - {"optimal"}))
def test_the_unit_of_power_changes_no_default_rules_cost(name, keywords):
    check_every_unit_gives_one_cost(name, 7, **keywords)


@pytest.mark.parametrize("name", PRICING)
def test_energy_has_the_same_plan_and_cost_in_milliwatts(name):
    watts, milliwatts = (evaluate(name, in_unit(get_scenario("Energy"), unit), slots=160_000) for unit in (1, 1000))
    assert milliwatts.warm_up == pytest.approx(watts.warm_up, abs=1)
    assert milliwatts.cost == pytest.approx(watts.cost, rel=0.01)


def test_a_step_that_is_given_is_in_the_users_unit():
    env = SchedulingEnv(in_unit(get_scenario("Energy"), 1000), features=["debt"])
    obs = [5, 0, 1, 0, 4_000, 4_000]  # Q x S is 5, and Z x power is 4 million.
    assert [DriftPlusPenalty(env, step=step).predict(obs)[0] for step in (1e-6, 2e-6, 1e-8)] == [0, 2, 0]


def test_the_feature_debt_is_not_cut_short_in_a_small_unit():
    env = SchedulingEnv(in_unit(get_scenario("Energy"), 1e8), features=["head_of_line", "debt"])
    env.reset(seed=0, options={"queues": [9, 9]})
    obs = env.step(0)[0]
    assert obs[-1] == pytest.approx(0.4e8)
    assert obs in env.observation_space


def test_a_rule_with_the_default_step_spelt_out_is_the_reference():
    assert compare(["drift-plus-penalty:step=0.01"], "Energy", slots=3_200, optimum=False).reference.endswith("0.01")


def test_drift_plus_penalty_scores_a_link_that_is_reported_off_as_if_its_rate_were_one():
    rule = DriftPlusPenalty(SchedulingEnv("Energy", report_delay=1, features=["debt"]))
    assert rule.predict([5, 0, 0, 0, 400, 400])[0] == 0  # 5 x 1 - 4 is positive.
    assert rule.predict([5, 0, 0, 0, 600, 600])[0] == 2
    assert rule.predict([50, 5, 0, 1, 400, 400])[0] == 1  # A link that is reported ON comes first.
