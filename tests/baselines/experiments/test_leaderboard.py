"""The stored results also pin the trajectories of the -v0 envs: a change that moves them needs a new version."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from wireless_sched_agents import as_trained, load
from wireless_sched_agents.training.recipe import Recipe
from wireless_sched_baselines import evaluate, leaderboard
from wireless_sched_baselines.experiments.ranking import overview, pages, tuning
from wireless_sched_baselines.experiments.ranking.protocols import AGENTS, PROTOCOLS, SEED
from wireless_sched_env import get_scenario
from wireless_sched_env.scenarios.named import NAMED

RANKED = set(NAMED) - {"Roaming", "Mesh", "Wideband", "LateFading", "LateBudget", "Blind"}

ROOT = Path(__file__).parents[3]


def read(path):
    return {(row["scenario"], row["policy"]): row for row in csv.DictReader(path.read_text().splitlines())}


@pytest.fixture(scope="module")
def stored():
    return read(ROOT / "baselines/leaderboard/results.csv")


@pytest.fixture(scope="module")
def second():
    """The results of protocol 2."""
    return read(ROOT / "tests/project/stored/version-1/leaderboard.csv")


def ranked(rows):
    return [row for row in rows.values() if row["verdict"] == "stable" and row["within_budget"] != "False"]


def test_the_stored_results_cover_the_whole_protocol(stored, second):
    rules, unbudgeted = PROTOCOLS[3], RANKED - {"Energy", "Battery"}
    assert {s for s, _ in stored} == RANKED
    assert {key for key in second if ":" not in key[1]} | {(s, "pretrained-3") for s in unbudgeted} <= set(stored)
    assert {("Late", "expected-max-weight"), ("Battery", "drift-plus-penalty")} <= set(stored)
    tuned = {(s, name.split(":")[0]) for s, name in stored if ":" in name}
    assert tuned == {(s, rule) for s in unbudgeted for rule in rules.tuned}
    for (s, _), row in stored.items():
        assert (row["protocol"], int(row["slots"]), row["seed"]) == ("3", rules.slots_on(s), "20080923")


def test_protocol_3_has_the_costs_of_protocol_2_where_it_has_its_slots(stored, second):
    same = [key for key in second if PROTOCOLS[3].slots_on(key[0]) == 4_000_000]
    assert len(same) > 300
    assert [stored[key]["cost"] for key in same] == [second[key]["cost"] for key in same]


def test_each_scenarios_best_cost_is_good_to_about_1_percent(stored):
    for name in RANKED:
        best = min((row for row in ranked(stored) if row["scenario"] == name), key=lambda row: float(row["cost"]))
        assert float(best["cost_high"]) < 1.012 * float(best["cost"]), name


def test_no_stored_cost_is_under_its_floor(stored):
    assert all(float(row["cost"]) > float(row["floor"]) > 0 for row in ranked(stored))


def test_each_row_says_whether_it_was_told_the_laws(stored):
    assert {row["told_the_laws"] for row in stored.values()} == {"True", "False"}
    told = {key for key, row in stored.items() if row["told_the_laws"] == "True"}
    assert {key for key in stored if key[1] in ("priced-index", "pretrained-3", "ppo", "optimal")} <= told
    assert {key for key in told if key[1] in ("max-weight", "lcq")} == {("Lossy", "max-weight")}  # by its error rates


def test_a_users_function_is_told_the_laws_by_a_feature_and_else_not_known_to_be(protocol):
    def longest(obs):
        return obs[:, :2].argmax(axis=1)

    protocol()
    entrants = {"plain": longest, "told": as_trained(longest, features=["arrival_rate"])}
    page = pages.contents(leaderboard(entrants, scenarios="TwoLink"), 3)["scenarios/TwoLink.md"]
    assert [row in page for row in ("| plain | not known |", "| told | yes |", "| max-weight | no |")] == [True] * 3


def test_under_a_budget_the_overview_passes_over_a_policy_that_overspends(stored):
    rows = [row for row in stored.values() if row["scenario"] == "Energy"]
    (line,) = overview.frontiers(rows)
    assert float(stored["Energy", "max-weight"]["cost"]) < line.floor == pytest.approx(4.328, abs=1e-3)
    assert (line.rule, line.policy, line.solved) == ("drift-plus-penalty", "priced-index", False)


@pytest.mark.parametrize("name", PROTOCOLS[2].scenarios)
def test_a_shipped_ppo_agent_was_made_by_the_default_recipe(name):
    recipe, record = (
        Recipe.checked(get_scenario(name), "ppo", "priced", None, 0, None, None),
        load(AGENTS / name).record,
    )
    assert (record["seed"], record["settings"], record["steps_done"]) == (
        0,
        pytest.approx(recipe.settings),
        recipe.all_steps,
    )


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("Symmetric", "round-robin"),
        ("Heterogeneous", "lcg"),
        ("Residual", "max-weight"),
        ("Asymmetric", "proportional-fair"),
        ("NearFar", "lcq"),
        ("MultiRate", "pretrained"),
        ("Tiered", "modified-max-weight"),
        ("TwoLink", "optimal"),
        ("FourLink", "m-lwdf"),
        ("Bursty", "random"),
        ("Fading", "max-weight"),
        ("Star", "greedy-max-weight"),
        ("Deadlines", "edf"),
        ("Lossy", "ppo"),
    ],
)
def test_a_fresh_run_gives_the_stored_figure(second, scenario, policy):
    fresh = evaluate(AGENTS / scenario if policy == "ppo" else policy, scenario, slots=4_000_000, seed=SEED).backlog
    # A score in floating point may round otherwise on another processor, and break a near tie the other way.
    inexact = policy in ("pretrained", "ppo", "optimal", "proportional-fair")
    assert fresh == pytest.approx(float(second[scenario, policy]["backlog"]), rel=1e-3 if inexact else 1e-9)


def test_tuning_finds_the_best_setting():
    """On MultiRate proportional fair is unstable with a long window."""
    best = tuning.tuned("proportional-fair", "window", (1_000, 5, 100), get_scenario("MultiRate"), 100_000)
    assert best == "proportional-fair:window=5"


def test_a_rule_is_tuned_on_another_seed_than_it_is_ranked_on(protocol, monkeypatch):
    trials = []

    def recorded(*arguments, **keywords):
        trials.append(evaluate(*arguments, **keywords))
        return trials[-1]

    monkeypatch.setattr(tuning, "evaluate", recorded)
    protocol(policies=("max-weight-alpha",), tuned={"max-weight-alpha": ("alpha", (0.5, 2))})
    ranks = leaderboard(scenarios="TwoLink")["TwoLink"]
    assert [trial.policy for trial in trials] == ["max-weight-alpha:alpha=0.5", "max-weight-alpha:alpha=2"]
    assert {trial.seed for trial in trials}.isdisjoint(row.seed for row in ranks.values())


def test_a_scenario_is_solved_only_by_an_optimum_or_within_1_percent_of_a_floor():
    def status(gap_high, gap_to="floor", verdict="stable"):
        common = {"scenario": "s", "gap_to": gap_to, "floor": 10, "floor_kind": "priced", "optimum": ""}
        common["reference"] = "max-weight"
        heavy = common | {"policy": "max-weight", "verdict": "stable", "cost": 20, "gap_high": 1.015}
        other = common | {"policy": "other", "verdict": verdict, "cost": 10.05, "gap_high": gap_high}
        return overview.frontiers([heavy, other])[0].status

    assert [status(0.009), status(0.011), status(0.5, "optimum")] == ["solved", "open, by at most 2%", "solved"]
    assert status(0.009, verdict="undecided") == "open, by at most 102%"


def test_the_overview_gives_the_exact_optimum_and_not_an_optimal_policys_luck(second):
    (line,) = overview.frontiers(row for row in second.values() if row["scenario"] == "Lossy")
    assert line.floor == line.best == pytest.approx(19.31, abs=0.005)
    assert float(second["Lossy", "optimal"]["cost"]) > 20


def test_a_users_policy_is_ranked_among_the_baselines_of_protocol_1(run, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, 1, replace(PROTOCOLS[1], slots=20_000))
    status, out, _ = run(
        "leaderboard", "max-weight-alpha:alpha=2", "--scenario", "twolink", "--out", "mine", "--protocol", 1
    )
    rows = read(Path("mine/results.csv"))
    assert (status, len(rows)) == (0, len(PROTOCOLS[1].policies) + 2)
    assert "max-weight-alpha:alpha=2" in out
    assert "[TwoLink](scenarios/TwoLink.md)" in Path("mine/README.md").read_text("utf-8")
    assert "max-weight-alpha:alpha=2" in Path("mine/scenarios/TwoLink.md").read_text("utf-8")
    backlogs = [float(row["backlog"]) for row in rows.values() if row["backlog"]]
    assert backlogs == sorted(backlogs)
    assert run("leaderboard", "--scenario", "TwoLink", "--out", "mine")[0] == 2


def test_protocol_2_still_runs_with_its_own_field(monkeypatch):
    monkeypatch.setitem(PROTOCOLS, 2, replace(PROTOCOLS[2], slots=3_200, tuned={}))
    assert set(leaderboard(scenarios="TwoLink", protocol=2)["TwoLink"]) == {*PROTOCOLS[2].policies, "ppo", "optimal"}
    with pytest.raises(ValueError, match="unknown scenario"):
        leaderboard(scenarios="Late", protocol=2)


def test_an_agent_is_scored_only_where_it_fits(protocol):
    from stable_baselines3 import DQN

    protocol()
    model = DQN("MlpPolicy", "WirelessSched/TwoLink-v0", buffer_size=1)
    assert list(leaderboard([model])) == ["TwoLink", "Lossy"]
    with pytest.raises(ValueError, match="fits none of the scenarios"):
        leaderboard([model], scenarios=["Tiered"])


def test_an_entrant_cannot_pass_for_the_reference_under_a_budget(protocol):
    protocol(scenarios=("Energy",), own_policies={"Energy": ("drift-plus-penalty",)})
    ranks = leaderboard({"drift-plus-penalty": "max-weight"})["Energy"]
    assert ranks["drift-plus-penalty (yours)"].power > ranks["drift-plus-penalty"].power


def test_an_entrant_keeps_the_label_that_protocol_1_left_it(protocol):
    protocol(ppo=True)
    ranks = leaderboard({"ppo": "random"}, scenarios="TwoLink")["TwoLink"]
    assert ranks["ppo"].replications == evaluate("random", "TwoLink", slots=3_200, seed=SEED).replications
    assert "ppo (shipped)" in ranks
