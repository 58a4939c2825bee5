"""The site, the tutorial and the docstrings from which the reference is made."""

import doctest
import inspect
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest

import wireless_sched_agents
import wireless_sched_baselines
import wireless_sched_env
from wireless_sched_env import bounds, lyapunov
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.scenarios.named import NAMED

ROOT = Path(__file__).parents[2]
PACKAGES = wireless_sched_env, bounds, lyapunov, wireless_sched_baselines, wireless_sched_agents
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_arguments_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^    ([*\w, ]+):", text, re.M))))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= described
    assert ">>> " in text


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_the_docstrings_examples_give_what_they_show(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, runner = PUBLIC | {"gymnasium": gymnasium, "Path": Path}, doctest.DocTestRunner()
    documented = [getattr(package, name) for name in package.__all__] + [SchedulingEnv] * (package is PACKAGES[0])
    for value in filter(callable, documented):
        for example in doctest.DocTestFinder().find(value, globs=names):
            runner.run(example)
    assert runner.failures == 0 < runner.tries


@pytest.mark.slow
def test_the_tutorial_runs_and_its_agent_beats_max_weight(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["result"]["my PPO"].difference_interval[1] < 0


def test_the_readme_and_the_ids_give_the_leaderboards_figures():
    for path, text in runpy.run_path(str(ROOT / "docs/results.py"))["refreshed"]().items():
        assert path.read_text() == text
    assert set(re.findall(r"^### (\w+)\n", (ROOT / "docs/ids.md").read_text(), re.M)) == set(NAMED)


def test_the_site_builds_and_reports_a_broken_link_and_nothing_else(tmp_path):
    shutil.copytree(ROOT, tmp_path / "copy", symlinks=True, ignore=shutil.ignore_patterns(".*", "__pycache__", "runs"))
    with (tmp_path / "copy/docs/sweeps.md").open("a") as page:
        page.write("\n[one](no-such-page.md) and [two](theory.md#no-such-heading)\n")
    recipe = re.search(r"sphinx-build (.*) site\n", (ROOT / "Makefile").read_text())[1].split()
    command = [sys.executable, "-m", "sphinx", *recipe, tmp_path / "site"]
    done = subprocess.run(command, cwd=tmp_path / "copy", capture_output=True, text=True)
    assert done.returncode != 0
    assert ["no-such" in line for line in done.stderr.strip().splitlines()] == [True, True], done.stderr
    assert "<mfrac>" in (tmp_path / "site/docs/theory.html").read_text()
    reference = (tmp_path / "site/docs/site/reference.html").read_text()
    assert [name for name in PUBLIC if not re.search(rf'id="[-\w.]*\b{name}"', reference)] == []
