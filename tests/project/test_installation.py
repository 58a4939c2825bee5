import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STEP = "import gymnasium; e = gymnasium.make('wireless_sched_env:WirelessSched/TwoLink-v0'); e.reset(seed=0)\n"


def python(code, cwd=None, **env):
    done = subprocess.run([sys.executable, "-c", code], cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_neither_torch_nor_matplotlib():
    code = "import sys, wireless_sched_env\nprint('numba' in sys.modules)\n"
    code += "import wireless_sched_baselines, wireless_sched_agents\nprint({'torch', 'matplotlib'} & set(sys.modules))"
    assert python(code).stdout.split() == ["False", "set()"]


def test_it_works_from_a_folder_with_its_own_agents_and_baselines(tmp_path):
    for name in ("agents", "baselines"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("MINE = True")
    code = "import agents, baselines, wireless_sched_baselines as b\n"
    code += "print(agents.MINE, baselines.MINE, b.evaluate('pretrained', 'TwoLink', slots=20_000).verdict)"
    assert python(code, cwd=tmp_path).stdout.split() == ["True", "True", "stable"]


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "wireless_sched_env", tmp_path / "wireless_sched_env", ignore=lambda *_: ["__pycache__"])
    return tmp_path / "wireless_sched_env" / "engine"


@pytest.mark.slow
def test_an_edit_to_an_inlined_function_is_not_hidden_by_the_cache(copy, tmp_path):
    code = STEP + "print(e.step(0)[4]['backlog'] < 50)"
    first, second = python(code, cwd=tmp_path), python(code, cwd=tmp_path)
    assert ("compiling" in first.stderr, second.stderr, second.stdout) == (True, "", "True\n")
    source = copy / "dynamics.py"
    source.write_text(source.read_text().replace("run.backlog -= count", "run.backlog += 100"))
    assert python(code, cwd=tmp_path).stdout == "False\n"


def test_without_the_compiler_it_says_why_it_cannot_run():
    code = "try: import wireless_sched_baselines\nexcept ValueError as error: print(error)"
    assert "cannot run with NUMBA_DISABLE_JIT=1" in python(code, NUMBA_DISABLE_JIT="1").stdout


@pytest.mark.slow
def test_it_runs_where_no_cache_folder_can_be_written(copy, tmp_path):
    for blocked in (copy / "__pycache__", tmp_path / "home"):  # A file in the way stops root too.
        blocked.write_text("")
    home = str(tmp_path / "home")
    done = python(STEP + "print(len(e.step(0)))", cwd=tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="")
    assert (done.stdout, "no cache folder is writable" in done.stderr) == ("5\n", True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_new_environment_compares_without_torch_and_says_how_to_train(source, tmp_path):
    def call(*words, check=True):
        return subprocess.run(list(map(str, words)), cwd=tmp_path, check=check, capture_output=True, text=True)

    call(os.environ.get("PYTHON", sys.executable), "-m", "venv", "new")
    pip, command = tmp_path / "new/bin/pip", tmp_path / "new/bin/wireless-sched"
    if source == "wheel":
        call(pip, "wheel", "--no-deps", ROOT)
    call(pip, "install", next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}")
    assert "torch" not in call(pip, "list").stdout
    rows = json.loads(call(command, "compare", "MultiUser", "--json").stdout)["policies"]
    backlogs = {row["policy"]: row["backlog"] for row in rows}
    assert backlogs["pretrained-2"] < 0.75 * backlogs["max-weight"]
    report = json.loads(call(command, "benchmark", "estimate-and-plan", "--seeds", 1, "--json").stdout)
    assert report["summaries"]["estimate-and-plan"]["mean"] > 0.9
    refusal = call(command, "train", "MultiRate", check=False)
    assert (refusal.returncode, "[train]" in refusal.stderr, refusal.stderr.count("\n")) == (2, True, 1)
