import csv
import io
import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from wireless_sched_baselines import Report, benchmark, index_rule, solve_optimal
from wireless_sched_baselines.experiments.learning.aggregates import (
    interquartile_mean,
    interval_of_interquartile_mean,
    interval_of_mean,
)
from wireless_sched_baselines.experiments.learning.estimate_and_plan import estimate_and_plan
from wireless_sched_baselines.experiments.learning.runs import run_learner
from wireless_sched_baselines.experiments.learning.suites import get_suite, reference_file
from wireless_sched_baselines.experiments.ranking.overview import frontiers
from wireless_sched_env import Scenario

quick = partial(benchmark, suite=["TwoLink"], seeds=1, slots=100, workers=0)


def test_the_interquartile_mean_and_the_interval_of_the_mean_agree_with_scipy():
    scores = np.random.default_rng(0).beta(4, 2, (5, 10)) * np.linspace(0.5, 1.2, 10)
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))
    assert interval_of_mean(scores) == pytest.approx(stats.ttest_1samp(scores.mean(axis=1), 0).confidence_interval())


SCORES = {
    "like tasks": lambda rng, seeds: rng.normal(0.8, 0.05, (seeds, 3)),
    "one task": lambda rng, seeds: rng.normal(0.8, 0.05, (seeds, 1)),
    "two tasks far apart": lambda rng, seeds: rng.normal([0.3, 1], 0.01, (seeds, 2)),
    "skewed": lambda rng, seeds: rng.beta(4, 2, (seeds, 10)) * np.linspace(0.5, 1.2, 10),
    "a fifth fail": lambda rng, seeds: rng.normal(0.8, 0.05, (seeds, 10)) * (rng.random((seeds, 10)) > 0.2),
}


@pytest.mark.parametrize("seeds", [3, 5])
@pytest.mark.parametrize("kind", SCORES)
def test_the_intervals_cover_the_truth_with_few_seeds(kind, seeds):
    rng = np.random.default_rng(0)
    population, trials = SCORES[kind](rng, 100_000), [SCORES[kind](rng, seeds) for _ in range(2_000)]
    truths = population.mean(), stats.trim_mean(population, 0.25, axis=None)
    for interval, truth in zip((interval_of_mean, interval_of_interquartile_mean), truths, strict=True):
        low, high = np.array([interval(scores) for scores in trials]).T
        assert 0.93 <= np.mean((low <= truth) & (truth <= high)) <= 0.99


def test_a_run_counts_as_stable_only_if_its_verdict_is():
    report = quick(["lcq"], references=False)
    assert replace(report, runs=(replace(report.runs[0], verdict="undecided"),)).summaries["lcq"].stable_share == 0


def test_an_index_rule_is_a_learner_that_learns_nothing():
    rule = index_rule(lambda link: link.queue * link.rate)
    assert quick({"rule": rule}, references=False).runs[0].score == pytest.approx(4.112 / 4.958, rel=0.02)


def test_each_way_to_fail_has_its_error_counts_as_0_and_stops_no_other_run(tmp_path):
    def crashes(task):
        return 1 / 0

    lock = threading.Lock()
    learners = {
        "crashes": crashes,
        "idle": lambda task: None,
        "exits": lambda task: sys.exit(3),
        "unsendable": lambda task: lock.locked() or "lcq",
        "fine": lambda task: "lcq",
        "dies": lambda task: os._exit(1),
        "max-weight": lambda task: os._exit(1),
    }
    report = quick(learners, workers=1, out=tmp_path)
    errors = {run.learner: run.error for run in report.runs}
    assert errors["fine"] is None
    for label, words in {
        "crashes": "ZeroDivisionError: division by zero (in crashes, line",
        "idle": "submitted nothing",
        "exits": "SystemExit",
        "unsendable": "cannot be sent to a worker (TypeError: cannot pickle '_thread.lock' object)",
        "dies": "its worker failed",
    }.items():
        assert words in errors[label]
        assert (report.scores()[label].tolist(), report.summaries[label].failed) == ([[0]], 1)
        for text in repr(report), report.to_markdown(), report.to_latex(), report.to_html():
            assert f"{label} FAILED in 1 of 1 run" in text
    assert len(list(tmp_path.glob("cells/*"))) == 1


def test_each_run_has_its_own_copy_of_a_learner_with_a_state():
    class Counting:
        runs = 0

        def __call__(self, task):
            self.runs += 1
            assert self.runs == 1
            task.submit("lcq")
            return {"losses": []}

    assert [run.error for run in quick([Counting()], seeds=2).runs] == [None] * 4


LEARNERS = """
import numpy as np

def noisy(task):
    env, tilt = task.make_env(), np.random.random(2)
    task.submit(lambda obs: (obs[:, :2] * obs[:, 2:] * (1 + tilt)).argmax(axis=1))
    obs, _ = env.reset()
    while True:
        obs = env.step(0)[0]
        tilt += obs[2:] / 100
"""


@pytest.mark.slow
def test_a_killed_benchmark_resumes_to_the_report_of_an_unbroken_one(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    command = [Path(sys.executable).with_name("wireless-sched"), "benchmark", "mine.py:noisy", "--task", "TwoLink"]
    command += ["--slots", "1000", "--seeds", "6", "--workers", "1", "--out"]
    with subprocess.Popen([*command, "killed"], cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("killed/cells/*.json"))) < 2:
            time.sleep(0.02)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/cells/*.json")}
    assert 2 <= len(kept) < 6
    texts = [subprocess.check_output([*command, out], cwd=tmp_path) for out in ("killed", "whole")]
    assert [b"It reuses" in text for text in texts] == [True, False]
    assert Report.load(tmp_path / "killed") == Report.load(tmp_path / "whole")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_on_a_users_own_system_the_reference_is_the_optimum_and_text_stays_text():
    s = Scenario.on_off([0.1, 0.3], [0.3, 0.9], name="<b>=cell_1")
    report = quick({"=<i>$x$": "lcq"}, suite=[s], seeds=2)
    assert report.references == {s.name: pytest.approx(solve_optimal(s).cost, rel=1e-3)}
    assert report.scores()["=<i>$x$"].shape == (2, 1)
    assert report.scores()["=<i>$x$"].tolist() == report.scores()["max-weight"].tolist()  # They are one rule here.
    assert "<i>" not in report.to_html()
    assert r"\$x\$" in report.to_latex()
    assert next(csv.DictReader(io.StringIO(report.to_csv())))["learner"] == "'=<i>$x$"


def test_the_command_takes_a_function_from_a_file(run):
    Path("mine.py").write_text("def lazy(task):\n    return 'lcq'\n\ndef broken(task):\n    raise KeyError(1)\n")
    options = "--task", "TwoLink", "--slots", 100, "--seeds", 1, "--workers", 0
    status, output, _ = run("benchmark", "mine.py:lazy", *options, "--json", "--latex", "table.tex")
    assert (status, set(json.loads(output)["summaries"])) == (0, {"lazy", "max-weight"})
    assert "lazy" in Path("table.tex").read_text()
    assert run("benchmark", "mine.py:broken", *options)[0] == 1
    assert "Did you mean 'lazy'" in run("benchmark", "mine.py:lazi", *options)[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"suite": "kore"}, "Did you mean 'core'"),
        ({"slots": None}, "needs slots="),
        ({"suite": []}, "a list of scenarios"),
        ({"seeds": 0}, "seeds must be from 1"),
        ({"seeds": [1, 1]}, "must not repeat"),
        ({"learners": [lambda: None]}, "a function of one task"),
        ({"learners": ["estimate-n-plan"]}, "Did you mean 'estimate-and-plan'"),
        ({"learners": print}, "must be a list"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, words):
    with pytest.raises(ValueError, match=words):
        quick(**{"learners": ["lcq"]} | arguments)


PUBLISHED = "stop", "intervention-ppo"
STORED_LEARNERS = {
    "core": {"max-weight", "estimate-and-plan", "ppo-single-file", "maskable-ppo"},
    "frugal": {"max-weight", "estimate-and-plan", "ppo-single-file", "maskable-ppo", "ppo", "dqn", *PUBLISHED},
    "frontier": {"max-weight", "estimate-and-plan", "ppo-single-file", "maskable-ppo"},
    "online": {"max-weight", "estimate-and-plan", *PUBLISHED},
    "hidden": {"max-weight", "expected-max-weight", "maskable-ppo"},
    "budget": {"drift-plus-penalty"},
    "unseen-systems": {"greedy-max-weight"},
}


@pytest.mark.parametrize(
    "suite", [pytest.param(suite, marks=[pytest.mark.slow] * (suite != "frugal")) for suite in STORED_LEARNERS]
)
def test_a_report_shows_the_stored_learners_with_no_rerun(suite):
    report = benchmark({"shared": lambda task: 1 / 0}, suite, seeds=1, workers=0)
    stored = {label for label, summary in report.summaries.items() if summary.stored}
    assert stored == STORED_LEARNERS[suite] | {"shared (stored)", "scaled-rate", "best-classical"}
    assert set(report.summaries) - stored == {"shared"}
    for run in report.runs:
        if run.learner in stored:
            told = (run.learner, run.task) == ("max-weight", "Lossy")
            told |= run.learner in ("expected-max-weight", "best-classical")
            assert (run.error, run.told_the_laws) == (None, told)
            assert run.spent <= report.slots
    assert {report.scores()[label].shape for label in stored} == {(1 if report.splits else 5, len(report.tasks))}


def test_the_suites_references_are_those_of_the_leaderboards_protocol_2():
    file = Path(__file__).parents[2] / "project/stored/version-1/leaderboard.csv"
    rows = csv.DictReader(file.read_text().splitlines())
    lines = {line.scenario: line for line in frontiers(rows)}
    for problem in (problem for suite in ("core", "online") for problem in get_suite(suite, None).problems):
        line = lines[problem.scenario.name]
        assert problem.reference_is_optimum == (line.floor_kind == "optimum")
        assert problem.reference == pytest.approx(line.floor if problem.reference_is_optimum else line.best, rel=5e-4)


def test_a_fresh_run_gives_the_stored_one():
    stored, suite = Report.load(reference_file("frugal")).runs, get_suite("frugal", None)
    (right,) = (run for run in stored if (run.learner, run.task, run.seed) == ("estimate-and-plan", "MultiRate", 3))
    fresh = run_learner(right.learner, estimate_and_plan, suite, suite.problems[0], 3)
    assert fresh.curve == pytest.approx(right.curve, rel=1e-3)
