"""Scenario files, and the examples that use them."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from wireless_sched_env import (
    Bernoulli,
    Categorical,
    Joint,
    Markov,
    Poisson,
    Rayleigh,
    Scenario,
    Trace,
    get_scenario,
    save_scenario,
)
from wireless_sched_env.cli import main

ROOT = Path(__file__).parents[3]
MAHIMAHI = ROOT.parent / "shared" / "traces" / "mahimahi"
TOML = """format_version = 1
name = "Köln"
arrivals = [{ type = "poisson", rate = 0.25, count = 2 }]

[[channels]]
type = "trace"
path = "data/link.txt"
unit = "packets"
part = "test"
train_share = 0.5

[[channels]]
type = "rayleigh"
snr_db = 12
"""
JSON = json.dumps(tomllib.loads(TOML), indent=1, ensure_ascii=False)
MEANT = Scenario([Poisson(0.25)] * 2, [Trace([2, 0]), Rayleigh(12)])


@pytest.fixture
def written(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "link.txt").write_text("3\n1\n2\n0\n")

    def write(content, name="s.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(("text", "name"), [(TOML, "s.toml"), (JSON, "S.JSON")], ids=["toml", "json"])
@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: text.upper().replace("DATA/LINK.TXT", "data/link.txt"),
        lambda text: text.replace("data/", "data\\\\"),
    ],
)
def test_a_file_saved_any_way_gives_the_scenario_with_paths_relative_to_it(written, text, name, change):
    scenario = get_scenario(written(change(text), name))
    assert (scenario, scenario.name.lower()) == (MEANT, "köln")


def test_a_file_is_taken_wherever_a_name_is(written, capsys):
    path = str(written(TOML))
    assert get_scenario(path, load=0.5).load == pytest.approx(0.5)
    assert gymnasium.make("WirelessSched/Custom-v0", scenario=path).action_space.n == 2
    assert main(["bounds", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["load"] == pytest.approx(MEANT.load)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("arrivals", "arivals", "Did you mean 'arrivals'"),
        ("snr_db", "snr", r"channels\[1\].* Did you mean 'snr_db'"),
        ("path", "paht", r"channels\[0\].* Did you mean 'path'"),
        ('"trace"', '"trase"', "Did you mean 'trace'"),
        ('"test"', '"tset"', "Did you mean 'test'"),
        ('part = "test"', "", "'train_share' needs a 'part'"),
        ('unit = "packets"', "", r"channels\[0\]: .*link.txt: line 2"),
        ("format_version = 1", "format_version = 5", "newer than this release"),
        ("snr_db = 12", "snr_db = 12,5", "line 14.* Write numbers as 0.5"),
        ("snr_db = 12", "snr_db =\u00a012", "line 14.* no-break spaces"),
        ("snr_db = 12\n", 'snr_db = "1', "line 14, where the file ends"),
        ("snr_db = 12", "snr_db = 12\nSNR_DB = 3", "'snr_db' is given twice"),
        (
            "snr_db = 12",
            "snr_db = 12\nslot_ms = 10",
            r"channels\[0\] has slot_ms = 1 and channels\[1\] has slot_ms = 10",
        ),
        ("format_version", "My scenario\nformat_version", "line 1"),
        (TOML, "", "line 1: the file is empty"),
    ],
)
def test_a_mistake_is_named_with_its_place(written, old, new, message):
    with pytest.raises(ValueError, match=rf"s\.toml: .*{message}"):
        get_scenario(written(TOML.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (TOML.encode("cp1252"), "s.toml", "line 2: .* Save the file as UTF-8"),
        (JSON[:60], "s.json", "line 6.* cut off"),
        ('{"load": 0.5, "load": 0.9}', "s.json", "'load' is given twice"),
        ("[1]", "s.json", "must be a table"),
        ("[" * 5_000, "s.json", "nested too deeply"),
        (TOML, "s.yaml", r"\.toml or \.json"),
    ],
    ids=["code page", "cut off", "repeated key", "list", "deep", "yaml"],
)
def test_a_file_that_is_no_scenario_is_refused(written, content, name, message):
    with pytest.raises(ValueError, match=message):
        get_scenario(written(content, name))


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(
            [Bernoulli(1e-7), Markov.gilbert_elliott(0.1, 0.2, good=Poisson(2)), Trace([0.1, 3])],
            [Categorical({0: 0.5, 3: 0.5}), Rayleigh(3), Trace(np.arange(500) / 3)],
            buffer=[5, 6, 7],
            name='a "name"\\ \n\x7f \U0001f4e1',
        ),
        Scenario(Joint({(0, 0): 0.7, (1, 2): 0.3}), [Rayleigh(9, 20, slot_ms=2)] * 2),
    ],
)
def test_a_saved_scenario_reads_back_equal_and_overwrites_nothing_unasked(tmp_path, scenario, name):
    path = save_scenario(scenario, tmp_path / name)
    with pytest.raises(FileExistsError):
        save_scenario(MEANT, path)
    assert (get_scenario(path), get_scenario(path).name) == (scenario, scenario.name)
    assert get_scenario(save_scenario(MEANT, path, overwrite=True)) == MEANT


def test_a_scenario_outlives_its_trace_files(written, tmp_path):
    data = json.dumps(get_scenario(written(TOML)).to_dict())
    shutil.rmtree(tmp_path / "data")
    assert get_scenario(json.loads(data)) == MEANT


def test_the_custom_example_runs_on_both_parts_of_its_trace(capsys):
    names = runpy.run_path(str(ROOT / "examples" / "custom_scenario" / "run.py"))
    rates = np.loadtxt(ROOT / "examples" / "custom_scenario" / "traces" / "walk.csv", delimiter=",", skiprows=3)[:, 1]
    assert names["train"].channels[0].mean == pytest.approx(rates[:48].mean() / 12, rel=1e-5)
    assert names["test"].channels[0].mean == pytest.approx(rates[48:].mean() / 12, rel=1e-5)
    assert re.match(r"Campus: 3 links, load 0\.7,.*backlog: \d+.*\nCampus, test part", capsys.readouterr().out)


@pytest.mark.skipif(not MAHIMAHI.exists(), reason="the measured traces are not part of the project")
def test_the_mahimahi_example_has_traffic_in_proportion_to_its_links(tmp_path):
    (tmp_path / "traces").symlink_to(MAHIMAHI)
    scenario = get_scenario(shutil.copy(ROOT / "examples" / "mahimahi.toml", tmp_path))
    shares = scenario.arrival_rates / scenario.channels.means
    assert (scenario.n_links, scenario.load) == (4, pytest.approx(0.8))
    assert shares == pytest.approx(shares.mean(), rel=0.002)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, wireless_sched_env; print({'numba', 'scipy', 'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
