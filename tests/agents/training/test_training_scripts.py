import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
def test_each_script_trains_its_algorithm(algo, tmp_path, monkeypatch):
    script = ROOT / "agents" / f"train_{algo.replace('-', '_')}.py"
    flags = ["--steps", "1", "--set", "n_envs=16", "--slots", "32000", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", [str(script), "TwoLink", *flags])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(script), run_name="__main__")
    assert json.loads((tmp_path / "agent.json").read_text())["algo"] == algo


@pytest.mark.slow
def test_the_plain_sb3_script_learns(capsys):
    runpy.run_path(str(ROOT / "agents" / "plain_sb3.py"))["main"](steps=500_000, slots=160_000)
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("PPO"))
    assert float(row.split()[2]) < 4.7  # It starts at 5.975, and the optimum is 4.292.


@pytest.mark.slow
@pytest.mark.parametrize("part", ["ppo", "others", "pretrained"])
def test_the_learning_targets_are_met(part):
    done = subprocess.run([sys.executable, ROOT / "benchmarks" / "learning.py", part], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert ": met" in done.stdout
