"""This checkout's waits and warm speeds as ratios to another's: `python benchmarks/beside.py PATH`.

Each measurement is a new process, and the two checkouts take turns. Run it on an idle machine.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import in_new_process, row, start_table

SCENARIOS = ("MultiRate", "Tiered", "MultiUser", "Ofdma")
FIRST_STEP = """
import gymnasium, wireless_sched_env
env = gymnasium.make("WirelessSched/{}-v0")
env.reset(seed=0)
env.step(0)
"""
TIMED = """
import timeit, gymnasium, numpy as np
from wireless_sched_env import get_scenario
from wireless_sched_baselines import evaluate

def steps(name, count, envs=None, **options):
    name = f"WirelessSched/{{name}}-v0"
    env = gymnasium.make_vec(name, envs, **options) if envs else gymnasium.make(name, **options)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(count)]
    def work():
        env.reset(seed=0)
        for action in actions:
            env.step(action)
    return work

def slots(policy, name, count, **options):
    s = get_scenario(name, **options)
    return lambda: evaluate(policy, s, slots=count, threads=1, progress=False)

print(min(timeit.repeat({}, number=1, repeat=12)))
"""
WARM = {
    "1,000 steps of Symmetric": "steps('Symmetric', 1_000)",
    "1,000 steps of Ofdma, by scores": "steps('Ofdma', 1_000, action='scores')",
    "500 steps of 1,024 envs of Symmetric": "steps('Symmetric', 500, 1_024)",
    "300 of MultiUser": "steps('MultiUser', 300, 1_024)",
    "300 of MultiRate, with a guard and a feature": (
        "steps('MultiRate', 300, 1_024, guard_slack=5, features=['head_of_line'])"
    ),
    "max-weight on Symmetric, N = 300": "slots('max-weight', 'Symmetric', 400_000, n_links=300)",
    "max-weight on Ofdma": "slots('max-weight', 'Ofdma', 40_000)",
    "pretrained on MultiRate": "slots('pretrained', 'MultiRate', 64_000)",
    "pretrained-2 on MultiRate": "slots('pretrained-2', 'MultiRate', 100_000)",
}


def environment(checkout: Path, cache: str) -> dict[str, str]:
    roots = os.pathsep.join(str(checkout / root) for root in (".", "baselines", "agents"))
    return {"PYTHONPATH": roots, "NUMBA_CACHE_DIR": cache}


def whole_process(arguments: list[str], cache: str | None, checkout: Path) -> float:
    """With no `cache`, it gets an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        return in_new_process(*arguments, env=environment(checkout, cache or folder), cwd=folder)[0]


def best_repeat(work: str, cache: str, checkout: Path) -> float:
    command, env = [sys.executable, "-c", TIMED.format(work)], os.environ | environment(checkout, cache)
    return float(subprocess.run(command, env=env, cwd=cache, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", choices=["cold", "warm"])
    parser.add_argument("--scenarios", nargs="+", default=SCENARIOS, help="those of the cold runs")
    given = parser.parse_args()
    if not (given.checkout / "wireless_sched_env").is_dir():
        parser.error(f"{given.checkout} is not a checkout of this project.")
    checkouts = Path(__file__).resolve().parents[1], given.checkout.resolve()
    compare = ["-m", "wireless_sched_env.cli", "compare"]

    def report(work: str, measure: Callable[[Path], float], rounds: int) -> None:
        turns = [[measure(checkout) for checkout in checkouts] for _ in range(rounds)]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        row(work, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}")

    start_table("work", "seconds", "in the other checkout", "ratio")
    if given.only != "warm":
        for name in given.scenarios:
            report(f"the first step of {name}", partial(whole_process, ["-c", FIRST_STEP.format(name)], None), 1)
            report(f"the first `compare {name}`", partial(whole_process, [*compare, name], None), 1)
    if given.only != "cold":
        with tempfile.TemporaryDirectory() as cache:  # Numba keeps apart the code of different folders.
            again = partial(whole_process, [*compare, "MultiRate"], cache)
            for checkout in checkouts:
                again(checkout)
            report("a later `compare MultiRate`", again, 3)
            for label, work in WARM.items():
                report(label, partial(best_repeat, work, cache), 3)


if __name__ == "__main__":
    main()
