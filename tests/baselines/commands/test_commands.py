import csv
import json
import os
import pty
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from wireless_sched_env import Scenario, save_scenario
from wireless_sched_env.cli import COMMANDS

COMMAND = [sys.executable, "-m", "wireless_sched_env.cli"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(run, name):
    assert name in run("--help")[1]
    status, out, _ = run(name, "--help")
    assert (status, out.startswith(f"Usage: wireless-sched {name}")) == (0, True)


def test_list_names_scenarios_and_policies(run):
    data = json.loads(run("list", "--json")[1])
    assert {"id": "WirelessSched/MultiRate-v0", "n_links": 3}.items() <= data["scenarios"][5].items()
    assert {"max-weight", "optimal", "pretrained"} <= {policy["name"] for policy in data["policies"]}
    assert "cannot be loaded" not in run("list")[1]


def test_bounds_prints_figures_and_reasons(run):
    assert "19.2799" in run("bounds", "Symmetric")[1]
    found = {bound["name"]: bound for bound in json.loads(run("bounds", "multirate", "--json")[1])["bounds"]}
    assert found["multi_rate"]["backlog"] == pytest.approx(27.4345, abs=1e-4)
    assert (found["linear"]["backlog"], found["linear"]["reason"]) == (None, "needs ON/OFF channels")


def test_compare_runs_the_papers_million_slots_on_300_links(run):
    data = json.loads(run("compare", "Symmetric", "--n-links", 300, "--json")[1])
    lcq = data["policies"][0]
    assert (lcq["policy"], lcq["slots"], lcq["backlog"]) == ("lcq", 10**6, pytest.approx(3.82, rel=0.02))


def test_json_is_strict_in_overload(run):
    out = run("compare", "TwoLink", "lcq", "--load", 1.2, "--slots", 1000, "--json")[1]
    row = json.loads(out, parse_constant=pytest.fail)["policies"][0]
    assert (row["verdict"], row["backlog"]) == ("unstable", None)


def test_compare_writes_each_form_and_overwrites_none_unasked(run):
    name = "<b>=1+1 & 50%_[red]"
    save_scenario(Scenario.on_off([0.1, 0.2], 0.5, name=name), "mine.toml")
    files = {"--html": "r.html", "--csv": "r.csv", "--markdown": "r.md", "--latex": "r.tex", "--decisions": "a/r.png"}
    arguments = ["compare", "mine.toml", "lcq", "--slots", 1000, *(word for pair in files.items() for word in pair)]
    status, out, _ = run(*arguments)
    assert (status, out.startswith(name)) == (0, True)
    assert "wireless-sched compare mine.toml lcq --slots 1000 --seed 0" in Path("r.html").read_text()
    assert all(Path(file).stat().st_size > 200 for file in files.values())
    Path("r.csv").write_text("mine")
    assert run(*arguments)[0] == 2
    assert Path("r.csv").read_text() == "mine"
    assert run(*arguments, "--overwrite")[0] == 0
    assert name in Path("r.csv").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("compair", "Did you mean 'compare'"),
        ("compare", "SCENARIO"),
        ("compare Nowhere", "unknown scenario 'Nowhere'"),
        ("compare missing.toml", "missing.toml"),
        ("compare Symmetric lqc", "unknown policy 'lqc'"),
        ("compare Symmetric no/agent", "no/agent"),
        ("compare Symmetric --load nan", "got nan"),
        ("compare Symmetric --n-links x", "'x'"),
        ("compare Symmetric --slot 5", "--slots"),
        ("compare Tiered optimal", "states"),
        ("compare TwoLink --csv a --html a", "same path"),
        ("bounds Heterogeneous --n-links 4", "odd"),
        ("bounds Symmetric --p-on 1.5", "got 1.5"),
        ("sweep TwoLink --out s --n-links 3,4", "none of the scenarios takes n_links"),
        ("sweep TwoLink --out s --load 0.5,high", "'high'"),
        ("sweep TwoLink --out s --seeds 0-99999999999", "the end of"),
        ("leaderboard --scenario Custom", "unknown scenario"),
        ("paper --slots 5", "at least 10,000"),
    ],
)
def test_bad_input_gets_one_line_and_a_failing_status(run, line, words):
    status, out, error = run(*line.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert words.lower() in error.lower()
    assert not list(Path().iterdir())


def test_a_long_run_shows_progress_and_stops_on_ctrl_c():
    reader, terminal = pty.openpty()
    arguments = [*COMMAND, "compare", "Symmetric", "max-weight", "--slots", str(10**12)]
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A job in the background inherits SIG_IGN.
    with subprocess.Popen(
        arguments, stderr=terminal, env=os.environ | {"TERM": "xterm"}, preexec_fn=heeding
    ) as process:
        os.close(terminal)
        try:
            shown = b""
            while shown.count(b"max-weight on Symmetric") < 10:
                shown += os.read(reader, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(reader)


@pytest.mark.slow
def test_paper_writes_its_figures_and_finds_the_one_claim_that_differs(run):
    status, out, _ = run("paper", "--slots", 100_000, "--json")
    (differs,) = (claim for claim in json.loads(out)["claims"] if not claim["holds"])
    assert (status, "N >= 9" in differs["claim"]) == (0, True)
    assert "N = 20, 23 to 300" in differs["measured"]
    assert len(list(Path("paper-results").glob("*.png"))) == 5
    rows = csv.DictReader(Path("paper-results/data.csv").read_text().splitlines())
    residual = [(float(row["non_empty"]), float(row["in_long_queues"])) for row in rows if row["non_empty"]]
    for found, expected in zip(
        [residual[i] for i in (0, 2, 5)], [(3.73, 2.7), (11.7, 0.57), (67.7, 0.04)], strict=True
    ):
        assert found == (pytest.approx(expected[0], rel=0.01), pytest.approx(expected[1], rel=0.1, abs=0.02))
    assert run("paper")[0] == 2
