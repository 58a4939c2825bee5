"""The stored results also pin the trajectories of the -v0 envs: a change that moves them needs a new version."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from wireless_sched_agents import load
from wireless_sched_agents.training.recipe import Recipe
from wireless_sched_baselines import evaluate, leaderboard
from wireless_sched_baselines.experiments.ranking import overview, tuning
from wireless_sched_baselines.experiments.ranking.protocols import AGENTS, PROTOCOLS, SEED
from wireless_sched_env import get_scenario

ROOT = Path(__file__).parents[3]


def read(path):
    return {(row["scenario"], row["policy"]): row for row in csv.DictReader(path.read_text().splitlines())}


@pytest.fixture(scope="module")
def stored():
    return read(ROOT / "baselines/leaderboard/results.csv")


def test_the_stored_results_cover_the_whole_protocol(stored):
    rules, everywhere = PROTOCOLS[2], ("max-weight", "priced-index", "pretrained-2", "ppo")
    expected = {(s, policy) for s in PROTOCOLS[1].scenarios for policy in PROTOCOLS[1].policies}
    expected |= {(s, policy) for s in rules.scenarios for policy in everywhere} | {(s, "optimal") for s in rules.solved}
    assert expected <= set(stored)
    assert {(s, name.split(":")[0]) for s, name in stored if ":" in name} == {
        (s, r) for s in rules.scenarios for r in rules.tuned
    }
    assert {(row["protocol"], row["slots"], row["seed"]) for row in stored.values()} == {("2", "4000000", "20080923")}


def test_no_stored_cost_is_under_its_floor(stored):
    assert all(float(row["cost"]) > float(row["floor"]) > 0 for row in stored.values() if row["verdict"] == "stable")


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
def test_a_fresh_run_gives_the_stored_figure(stored, scenario, policy):
    fresh = evaluate(AGENTS / scenario if policy == "ppo" else policy, scenario, slots=4_000_000, seed=SEED).backlog
    # A score in floating point may round otherwise on another processor, and break a near tie the other way.
    inexact = policy in ("pretrained", "ppo", "optimal", "proportional-fair")
    assert fresh == pytest.approx(float(stored[scenario, policy]["backlog"]), rel=1e-3 if inexact else 1e-9)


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
    protocol(tuned={"max-weight-alpha": ("alpha", (0.5, 2))})
    ranks = leaderboard(scenarios="TwoLink")["TwoLink"]
    assert [trial.policy for trial in trials] == ["max-weight-alpha:alpha=0.5", "max-weight-alpha:alpha=2"]
    assert {trial.seed for trial in trials}.isdisjoint(row.seed for row in ranks.values())


def test_a_scenario_is_solved_only_by_an_optimum_or_within_1_percent_of_a_floor():
    def status(gap_high, gap_to="floor", verdict="stable"):
        common = {"scenario": "s", "gap_to": gap_to, "floor": 10, "floor_kind": "priced", "optimum": ""}
        heavy = common | {"policy": "max-weight", "verdict": "stable", "cost": 20, "gap_high": 1.015}
        other = common | {"policy": "other", "verdict": verdict, "cost": 10.05, "gap_high": gap_high}
        return overview.frontiers([heavy, other])[0].status

    assert [status(0.009), status(0.011), status(0.5, "optimum")] == ["solved", "open, by at most 2%", "solved"]
    assert status(0.009, verdict="undecided") == "open, by at most 102%"


def test_the_overview_gives_the_exact_optimum_and_not_an_optimal_policys_luck(stored):
    (line,) = overview.frontiers(row for row in stored.values() if row["scenario"] == "Lossy")
    assert (line.floor, line.best) == (pytest.approx(19.31, abs=0.005), float(stored["Lossy", "optimal"]["cost"]))


def test_a_users_policy_is_ranked_among_the_baselines_of_protocol_1(run, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, 1, replace(PROTOCOLS[1], slots=20_000))
    status, out, _ = run(
        "leaderboard", "max-weight-alpha:alpha=2", "--scenario", "twolink", "--out", "mine", "--protocol", 1
    )
    rows = read(Path("mine/results.csv"))
    assert (status, len(rows)) == (0, len(PROTOCOLS[1].policies) + 2)
    assert "max-weight-alpha:alpha=2" in out
    backlogs = [float(row["backlog"]) for row in rows.values() if row["backlog"]]
    assert backlogs == sorted(backlogs)
    assert run("leaderboard", "--scenario", "TwoLink", "--out", "mine")[0] == 2


def test_an_agent_is_scored_only_where_it_fits(protocol):
    from stable_baselines3 import DQN

    protocol()
    model = DQN("MlpPolicy", "WirelessSched/TwoLink-v0", buffer_size=1)
    assert list(leaderboard([model])) == ["TwoLink", "Lossy"]
    with pytest.raises(ValueError, match="fits none of the scenarios"):
        leaderboard([model], scenarios=["Tiered"])


def test_an_entrant_keeps_the_label_that_protocol_1_left_it(protocol):
    protocol(ppo=True)
    ranks = leaderboard({"ppo": "random"}, scenarios="TwoLink")["TwoLink"]
    assert ranks["ppo"].replications == evaluate("random", "TwoLink", slots=3_200, seed=SEED).replications
    assert "ppo (shipped)" in ranks
