"""`make test-libraries` runs this, in an environment of its own."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = sorted(set(Path(__file__).parent.glob("*.py")) - {Path(__file__)})


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_an_agent_of_each_library_beats_max_weight_by_a_quarter(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    row = re.search(r"^learned +stable .*\((.*)%\).*", done.stdout, re.MULTILINE)
    assert row, done.stdout
    print(row[0])
    assert float(row[1]) < -25
