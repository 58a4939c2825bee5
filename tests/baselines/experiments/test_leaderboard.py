"""The stored results also pin the trajectories of the -v0 envs: a change that moves them needs a new version."""

import csv
from pathlib import Path

import pytest

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.experiments import leaderboard as p
from wireless_sched_env.scenarios.named import NAMED

ROOT = Path(__file__).parents[3]


def read(path):
    return {(row["scenario"], row["policy"]): row for row in csv.DictReader(path.read_text().splitlines())}


@pytest.fixture(scope="module")
def stored():
    return read(ROOT / "baselines/leaderboard/results.csv")


def test_the_stored_results_cover_the_whole_protocol(stored):
    expected = {(s, policy) for s in p.SCENARIOS for policy in p.POLICIES} | {(s, "optimal") for s in p.SOLVED}
    assert set(stored) == expected
    assert {(row["protocol"], row["slots"], row["seed"]) for row in stored.values()} == {("1", "4000000", "20080923")}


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
    ],
)
def test_a_fresh_run_gives_the_stored_figure(stored, scenario, policy):
    fresh = evaluate(policy, scenario, slots=p.SLOTS, seed=p.SEED).backlog
    # A score in floating point may round otherwise on another processor, and break a near tie the other way.
    inexact = policy in ("pretrained", "optimal", "proportional-fair")
    assert fresh == pytest.approx(float(stored[scenario, policy]["backlog"]), rel=1e-3 if inexact else 1e-9)


def test_the_readmes_table_is_the_leaderboards(stored):
    lines = [line.strip("|").split("|") for line in (ROOT / "README.md").read_text().splitlines() if line[:1] == "|"]
    rows = [[cell.strip() for cell in line] for line in lines if line[0].strip() in NAMED]
    assert len(rows) >= 6
    for name, *cells in rows:
        for policy, cell in zip(("max-weight", "modified-max-weight", "pretrained"), cells[2:5], strict=True):
            assert float(cell) == pytest.approx(float(stored[name, policy]["backlog"]), rel=5e-3)


def test_a_users_policy_is_ranked_among_the_baselines(run, monkeypatch):
    monkeypatch.setattr(p, "SLOTS", 20_000)
    status, out, _ = run("leaderboard", "max-weight-alpha:alpha=2", "--scenario", "twolink", "--out", "mine")
    rows = read(Path("mine/results.csv"))
    assert (status, len(rows)) == (0, len(p.POLICIES) + 2)
    assert "max-weight-alpha:alpha=2" in out
    backlogs = [float(row["backlog"]) for row in rows.values() if row["backlog"]]
    assert backlogs == sorted(backlogs)
    assert run("leaderboard", "--scenario", "TwoLink", "--out", "mine")[0] == 2


def test_an_agent_is_scored_only_where_it_fits(monkeypatch):
    from stable_baselines3 import DQN

    monkeypatch.setattr(p, "SLOTS", 1_000)
    model = DQN("MlpPolicy", "WirelessSched/TwoLink-v0", buffer_size=1)
    assert list(p.leaderboard([model])) == ["TwoLink"]
    with pytest.raises(ValueError, match="fits none of the scenarios"):
        p.leaderboard([model], scenarios=["Tiered"])
