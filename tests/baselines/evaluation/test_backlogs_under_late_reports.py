import pytest

from wireless_sched_baselines import compare, evaluate
from wireless_sched_baselines.comparison.yardsticks import max_weight_is_optimal, usual_policies
from wireless_sched_baselines.evaluation.bench import proven_stable
from wireless_sched_baselines.rules.names import policy_names, resolve
from wireless_sched_env import Bernoulli, Markov, Scenario, get_scenario


def two_links(delay):
    channels = [Markov.gilbert_elliott(0.1, 0.1), Markov.gilbert_elliott(0.1, 0.3)]
    return Scenario([Bernoulli(0.2), Bernoulli(0.3)], channels, report_delay=delay)


@pytest.mark.parametrize("keywords", [{"report_delay": 1}, {"report_delay": "never"}, {"power_budget": 0.9}])
def test_no_policy_is_proven_stable_or_optimal_under_late_reports_or_a_budget(keywords):
    plain, s = get_scenario("Symmetric"), get_scenario("Symmetric", **keywords)
    assert proven_stable(resolve("max-weight"), plain, None)
    assert max_weight_is_optimal(plain)
    assert not any(proven_stable(resolve(name), s, slack) for name in policy_names() for slack in (None, 0))
    assert not max_weight_is_optimal(s)


def test_the_usual_policies_have_the_rule_that_is_made_for_the_system():
    assert "expected-max-weight" in usual_policies(get_scenario("Late"))
    assert "expected-max-weight" not in usual_policies(get_scenario("Late", report_delay=0))
    assert "expected-max-weight" not in usual_policies(get_scenario("Symmetric"))
    assert usual_policies(get_scenario("Battery"))[0] == "drift-plus-penalty"


@pytest.mark.slow
def test_max_weight_is_unstable_below_load_1_where_reports_tell_nothing():
    """Blind picks carry 0.5 packets a slot, and known channels 0.75."""
    s = Scenario.on_off([0.3, 0.3], 0.5, report_delay=1)
    result = compare(["lcq"], s, guard_slack=0)
    assert (s.load, result["max-weight"].verdict) == (pytest.approx(0.8), "unstable")
    assert (result["max-weight"].ceiling, result.nothing_to_learn) == (None, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "backlogs"),
    [
        (two_links(0), (3.09, 3.09)),
        (two_links(2), (3.69, 3.83)),
        (two_links(5), (4.12, 3.94)),
        (get_scenario("Late", report_delay=0), (44.9, 44.9)),
        (get_scenario("Late"), (67.0, 71.3)),
        (get_scenario("Unseen"), (74.4, 19.4)),
    ],
)
def test_going_by_the_report_and_by_the_expected_rate_gives_the_reference_backlogs(s, backlogs):
    results = [evaluate(rule, s) for rule in ("max-weight", "expected-max-weight")]
    print(s.summary, *results, sep="\n")
    assert [result.backlog for result in results] == pytest.approx(backlogs, rel=0.03)
    assert [result.verdict for result in results] == ["stable"] * 2
    assert ("proven" in results[0].reason) == (s.report_delay is None)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "backlog"), [("max-weight", 369), ("greedy-max-weight", 74.0)])
def test_flat_bands_give_the_reference_backlogs(rule, backlog):
    result = evaluate(rule, get_scenario("Ofdma", flat_bands=True))
    print(result, result.reason)
    assert (result.verdict, result.backlog) == ("stable", pytest.approx(backlog, rel=0.03))
