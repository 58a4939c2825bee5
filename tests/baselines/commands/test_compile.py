"""Code that one process compiles ahead spares the next one from compiling."""

import os
import subprocess
import sys

import pytest

from wireless_sched_baselines.commands import compile as module

NOTICE = "compiling the parts"
USES = """
import gymnasium, wireless_sched_env.cli
for options in {}, {"action": "scores"}, {"guard_slack": 3}, {"preset": "learning"}:
    for env in gymnasium.make(ID, **options), gymnasium.make_vec(ID, 5, **options):
        env.reset()
        env.step(env.action_space.sample())
assert wireless_sched_env.cli.main(["compare", NAME, "--slots", "16000"]) == 0
"""
AHEAD = """
from wireless_sched_baselines import MaxWeight
from wireless_sched_env import get_scenario
from wireless_sched_env.engine import compile_ahead
arguments = get_scenario("MultiUser"), [MaxWeight().rule()]
assert compile_ahead(*arguments).wait() == 0
assert compile_ahead(*arguments) is None
"""


def python(folder, *arguments):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(("arguments", "words"), [(["Tired"], "Tired"), (["--workers", 0], "--workers")])
def test_compile_refuses_bad_input_by_name(run, arguments, words):
    status, _, errors = run("compile", *arguments)
    assert status == 2
    assert words in errors


def test_compile_refuses_to_work_where_nothing_would_be_kept(run, monkeypatch):
    monkeypatch.setattr(module, "can_cache", lambda: False)
    status, _, errors = run("compile")
    assert status == 2
    assert "NUMBA_CACHE_DIR" in errors


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MultiRate", "Ofdma"])
def test_after_compile_neither_envs_nor_a_comparison_compile_anything(tmp_path, name):
    done = python(tmp_path, "-m", "wireless_sched_env.cli", "compile", name)
    assert sorted(done.stdout.splitlines()) == [f"compiled {name}: compare", f"compiled {name}: envs"]
    assert NOTICE not in python(tmp_path, "-c", f"NAME, ID = {name!r}, 'WirelessSched/{name}-v0'{USES}").stderr


@pytest.mark.slow
def test_a_second_process_leaves_a_rule_and_its_loop_in_the_cache(tmp_path):
    assert NOTICE not in python(tmp_path, "-c", AHEAD).stderr
    code = "from wireless_sched_baselines import evaluate; evaluate({!r}, 'MultiUser', slots=3200)"
    assert NOTICE not in python(tmp_path, "-c", code.format("max-weight")).stderr
    assert NOTICE in python(tmp_path, "-c", code.format("lcq")).stderr
