import os
from dataclasses import replace

import pytest
from hypothesis import settings

from wireless_sched_baselines.experiments.ranking.protocols import LATEST, PROTOCOLS
from wireless_sched_env.cli import main

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Torch's threads crawl when other tests hold the cores.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of every id are slow on these two, which compile kernels that no other quick test uses."""
    for item in items:
        if "LateFading" in item.name or "LateBudget" in item.name:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run `wireless-sched` in an empty folder, and give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return command


@pytest.fixture
def protocol(monkeypatch):
    """Put a short protocol with max-weight alone in place of the latest. Keywords change it."""

    def install(**changes):
        short = {"slots": 3_200, "policies": (), "solved": {}, "tuned": {}, "ppo": False, "hindsight": False}
        short |= {"scenarios": PROTOCOLS[2].scenarios, "own_slots": {}}
        monkeypatch.setitem(PROTOCOLS, LATEST, replace(PROTOCOLS[LATEST], **short | changes))

    return install
