import csv
import html
import io
import json
import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt

from wireless_sched_baselines import MaxWeight, compare, decision_map, evaluate
from wireless_sched_baselines.evaluation.bench import Bench
from wireless_sched_baselines.evaluation.intervals import ratio_interval
from wireless_sched_env import Scenario, get_scenario

NASTY = "<b>=1+1 & 50%_[red]"


@pytest.fixture(scope="module")
def multi_rate():
    return compare(["max-weight", "modified-max-weight", "max-rate", "optimal"], "MultiRate")


@pytest.fixture(scope="module")
def nasty():
    s = Scenario.on_off([0.2, 0.3], [0.4, 0.8], name=NASTY)
    return compare({NASTY: "lcq", "=SUM(A1)": "random", "_$x^$|\\ \x1b[31m\n": "round-robin"}, s, slots=10_000)


def test_differences_gaps_and_gains_match_the_exact_backlogs(multi_rate):
    row = multi_rate["modified-max-weight"]
    assert row.difference == pytest.approx(5.975 - 7.742, rel=0.02)
    assert row.gap == pytest.approx(5.975 / 4.292 - 1, rel=0.02)
    assert row.gain_share == pytest.approx((7.742 - 5.975) / (7.742 - 4.292), rel=0.02)
    assert (multi_rate["optimal"].gain_share, multi_rate["max-weight"].gain_share) == (1, 0)
    assert multi_rate["max-weight"].ceiling_ratio == pytest.approx(7.742 / 27.4345, rel=0.01)
    assert multi_rate.nothing_to_learn is None


def test_the_best_two_are_paired_with_each_other(multi_rate):
    line = r"optimal is ahead of the next best, modified-max-weight, by ([\d.]+) ± ([\d.]+)\."
    lead, margin = map(float, re.search(line, multi_rate.to_markdown()).groups())
    assert abs(lead - (5.975 - 4.292)) < 2 * margin < 0.1
    twins = compare({"a": "lcq", "b": "lcq"}, "MultiRate", slots=50_000, optimum=False, hindsight=False)
    assert "The best two, a and b, are level" in str(twins)


@pytest.mark.parametrize("hindsight", [None, False])
def test_a_gap_to_a_quick_floor_says_how_to_get_a_higher_one(hindsight):
    result = compare(["lcq"], "MultiRate", slots=50_000, optimum=False, hindsight=hindsight)
    assert ("hindsight=True" in result.details()) == (hindsight is None)


def test_pairing_narrows_the_interval(multi_rate):
    row = multi_rate["modified-max-weight"]
    assert np.ptp(row.difference_interval) < 0.7 * np.ptp(row.backlog_interval)


@pytest.mark.slow
def test_the_paired_intervals_cover_the_exact_values():
    rows = [
        compare(["modified-max-weight"], "TwoLink", slots=40_000, seed=s)["modified-max-weight"] for s in range(100)
    ]
    for exact, name in ((4.841 - 4.958, "difference_interval"), (4.841 / 4.112 - 1, "gap_interval")):
        assert np.mean([getattr(row, name)[0] <= exact <= getattr(row, name)[1] for row in rows]) >= 0.88


def test_an_unstable_policy_gets_no_figure_to_publish(multi_rate):
    row = multi_rate["max-rate"]
    assert (row.verdict, row.backlog) == ("unstable", math.inf)
    assert np.isnan([row.difference, row.gap, row.gain_share]).all()
    assert "max-rate is unstable" in str(multi_rate)


def test_a_ceiling_is_proven_only_for_max_weight_and_guarded_policies(multi_rate):
    assert [row.ceiling_is_proven for row in multi_rate.values()] == [True, False, False, False]
    assert "A bound in brackets" in " ".join(multi_rate.details().split())
    guarded = compare(["random"], "Asymmetric", guard_slack=3, slots=50_000)
    assert guarded["random"].ceiling_is_proven
    assert guarded["random"].ceiling.backlog > guarded["max-weight"].ceiling.backlog == pytest.approx(21.8224, abs=1e-4)
    assert all("guarded, with slack 3" in form() for form in (guarded.to_markdown, guarded.to_latex))
    assert "proven to be at most" in " ".join(guarded.details().split())


@pytest.mark.parametrize(
    ("s", "words"),
    [
        (get_scenario("Symmetric"), "max-weight is optimal"),
        (get_scenario("Heterogeneous", n_links=299), "at the lower bound"),
        (Scenario.on_off([0.2, 0.5], [1, 1]), "of the optimum"),
    ],
)
def test_it_says_when_there_is_nothing_to_learn(s, words):
    result = compare(["random"], s)
    assert words in result.nothing_to_learn
    assert "Nothing to learn" in str(result)
    assert math.isnan(result["random"].gain_share)


def test_a_run_that_met_no_packet_claims_nothing():
    result = compare(["lcq"], get_scenario("Asymmetric", load=1e-9), slots=1_000)
    assert (result.nothing_to_learn, result["lcq"].verdict) == (None, "undecided")


def test_max_weight_is_added_and_labels_stay_apart():
    assert list(compare(["lcq", "LCQ"], "TwoLink", slots=1_000)) == ["max-weight", "lcq", "lcq (2)"]
    assert list(compare([MaxWeight(ties="last")], "TwoLink", slots=1_000)) == ["max-weight (reference)", "max-weight"]


def test_drops_stand_beside_the_backlog_in_every_form():
    result = compare(["lcq"], get_scenario("MultiRate", buffer=2), slots=10_000)
    for text in (str(result), result.to_markdown(), result.to_latex(), result._repr_html_()):
        assert "dropped" in text
    assert float(next(csv.DictReader(io.StringIO(result.to_csv())))["drop_rate"]) > 0.05


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_html_and_markdown(nasty):
    markdown = MarkdownIt("commonmark").enable("table").render(nasty.to_markdown())
    for source in (nasty.to_html(), nasty._repr_html_(), markdown):
        page = Page(source)
        assert not page.tags & {"b", "em", "a", "script"}
        assert {NASTY, "_$x^$|\\ \\x1b[31m\\n"} <= set(page.texts)


def test_names_stay_text_in_the_terminal_csv_latex_and_plots(nasty):
    assert (str(nasty).count(NASTY) >= 2, nasty.details().count(NASTY) >= 3) == (True, True)
    assert "\x1b" not in str(nasty) + nasty.details()
    rows = list(csv.DictReader(io.StringIO(nasty.to_csv())))
    assert [row["policy"] for row in rows[1:3]] == [NASTY, "'=SUM(A1)"]
    assert r"\textless{}b\textgreater{}=1+1 \& 50\%\_{[}red{]} &" in nasty.to_latex()
    assert nasty.plot().encoded().startswith(b"\x89PNG")
    assert json.loads(json.dumps(nasty.to_dict()))["scenario"]["name"] == NASTY


def test_the_page_needs_no_other_file_and_its_recipe_gives_the_same_table(capsys):
    result = compare(["lcq", "max-weight:ties=last"], get_scenario("Tiered", load=0.5), slots=20_000, seed=7)
    source = result.to_html()
    assert [address[:19] for address in Page(source).sources] == ["data:image/svg+xml;"] * 3
    exec(html.unescape(re.search("<pre>(.*)</pre>", source, re.DOTALL)[1]), {})
    assert capsys.readouterr().out == f"{result}\n"


@pytest.mark.parametrize(
    "s", [get_scenario("TwoLink", load=1.5), Scenario.on_off([0], [0.5]), get_scenario("Symmetric", n_links=300)]
)
def test_every_form_copes_with_overload_no_traffic_and_many_links(s):
    result = compare(["lcq"], s, slots=2_000)
    assert all("lcq" in form() for form in (result.to_html, result.to_csv, result.to_markdown, result.to_latex))


def test_a_decision_map_shows_each_policys_choice():
    policies = {"max-weight": "max-weight", "second": lambda obs: np.ones(len(obs), int)}
    weight, second = (axes.images[0].get_array() for axes in decision_map(policies, "TwoLink", rates=(1, 2)).axes)
    down, across = np.indices((16, 16))
    expected = np.select([across + down == 0, across > 2 * down, across < 2 * down], [3, 0, 1], 2)
    assert (weight == expected).all()
    assert (second.ravel()[1:] == 1).all()
    with pytest.raises(ValueError, match="reads head_of_line"):
        decision_map(["m-lwdf"], "TwoLink")


def test_a_listed_optimal_policy_is_simulated_once_unless_it_is_guarded(monkeypatch):
    compare([], "TwoLink", slots=320)  # Solving takes short runs too, and is not done twice.
    measured, measure = [], Bench.measure
    monkeypatch.setattr(Bench, "measure", lambda self, name, p: measured.append(name) or measure(self, name, p))
    result = compare({"mine": "optimal"}, "TwoLink", slots=100_000)
    assert (measured, result["mine"].gap, result.best.policy) == (["max-weight", "mine"], 0, "optimal")
    guarded = compare({"mine": "optimal"}, "TwoLink", slots=100_000, guard_slack=0)
    assert guarded.best.replications == result.best.replications != guarded["mine"].replications


def test_no_label_takes_the_place_of_the_reference():
    labels = {"max-weight": "lcq", "max-weight (reference)": "lcq"}
    result = compare(labels, "MultiRate", slots=100_000, optimum=False)
    assert len(result) == 3
    assert result[result.reference].backlog == evaluate("max-weight", "MultiRate", slots=100_000).backlog


def test_a_paired_ratios_interval_covers_the_true_ratio():
    rng = np.random.default_rng(0)
    shared = rng.normal(10, 1, (2_000, 16))
    intervals = np.array([ratio_interval(1.5 * row + rng.normal(0, 0.3, 16), row) for row in shared])
    assert ((intervals[:, 0] < 1.5) & (intervals[:, 1] > 1.5)).mean() == pytest.approx(0.95, abs=0.015)
