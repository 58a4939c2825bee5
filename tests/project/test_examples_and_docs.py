import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import wireless_sched_agents
import wireless_sched_baselines
import wireless_sched_env
from wireless_sched_env.cli import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_PAGES = {"evaluation.md", "phases.md", "sweeps.md", "theory.md", "training.md"}


def blocks(page, language):
    found = re.findall(rf"(<!-- not run -->\n+)?^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [code for skipped, code in found if not skipped]


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG_PAGES)) for page in PAGES]
)
def test_a_pages_code_and_commands_run(page, run):
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("wireless-sched "):
            status, _, errors = run(*shlex.split(line, comments=True)[1:])
            assert status == 0, errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_docs_mention_every_public_name_and_command():
    text = "\n".join(page.read_text() for page in PAGES)
    names = [
        name
        for package in (wireless_sched_env, wireless_sched_baselines, wireless_sched_agents)
        for name in package.__all__
    ]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []
    assert [name for name in COMMANDS if f"wireless-sched {name}" not in text] == []


@pytest.fixture
def example(monkeypatch, capsys, tmp_path):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__"), capsys.readouterr().out

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "policy"),
    [
        ("hand_written_policy.py", "fair_share"),
        ("index_rule.py", "rare_chances_first"),
        ("torch_loop.py", "learned"),
    ],
)
def test_an_example_policy_beats_max_weight_by_a_third(example, script, policy):
    change = re.search(rf"^{policy} +stable .*\((.*)%\)", example(script)[1], re.MULTILINE)
    assert float(change[1]) < -33


@pytest.mark.slow
def test_stock_sb3_trains_under_wrappers_and_is_stable_under_the_guard(example):
    assert re.search(r"^ppo +stable", example("stock_sb3.py", "2048")[1], re.MULTILINE)


@pytest.mark.slow
def test_recurrent_ppo_beats_max_weight_where_channels_are_never_reported(example):
    assert float(re.search(r"^recurrent-ppo .*\((.*)%\)", example("recurrent_ppo.py")[1], re.M)[1]) < -33


@pytest.mark.slow
def test_the_graph_network_is_stable_and_near_the_greedy_rule_on_systems_that_it_has_not_seen(example):
    found = example("graph_network.py")[0]["result"]
    assert found["graph-network"].stable_share == 1
    assert found["graph-network"].ratio < 1.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_the_minari_data_set_holds_max_weights_decisions(example, tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "MINARI_DATASETS_PATH", str(tmp_path))
    dataset = example("minari_dataset.py")[0]["dataset"]
    assert dataset.total_steps == 3_000
    for episode in dataset.iterate_episodes():
        weights = episode.observations[:-1, :3] * episode.observations[:-1, 3:]
        assert (weights[np.arange(1_000), episode.actions] == weights.max(axis=1)).all()
        assert (episode.infos["backlog"][1:] == -episode.rewards).all()
    assert dataset.recover_environment().unwrapped.scenario.name == "MultiRate"
