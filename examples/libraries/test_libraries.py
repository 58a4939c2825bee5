"""`make test-libraries` runs this, in an environment of its own."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = sorted([*Path(__file__).parent.glob("with_*.py"), *Path(__file__).parent.glob("in_*.py")])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_an_agent_of_each_library_beats_max_weight_by_a_quarter(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    row = re.search(r"^learned +stable .*\((.*)%\).*", done.stdout, re.MULTILINE)
    assert row, done.stdout
    print(row[0])
    assert float(row[1]) < -25


def test_a_learner_of_another_library_runs_in_the_benchmark(tmp_path):
    script = Path(__file__).with_name("tianshou_in_benchmark.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    row = re.search(r"^tianshou_ppo +([\d.]+) .* 100% +2 +guarded$", done.stdout, re.MULTILINE)
    assert row, done.stdout + done.stderr
    print(row[0])
    assert float(row[1]) > 0.7  # Max-weight scores 0.55.
