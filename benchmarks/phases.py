"""What phases cost in speed: Roaming against its first phase alone. Run `python benchmarks/phases.py [ROUNDS]`."""

import sys
from functools import partial

import gymnasium
import numpy as np
from timing import Work, outcome, row, side_by_side, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_env import Scenario, get_scenario

TARGET = 1.3
SLOTS, ENVS, STEPS = 2_400_000, 256, 3_000


def evaluating(policy: str, s: Scenario) -> Work:
    """Episodes of one cycle give both scenarios the same number of slots, whatever their warm-ups would be."""
    return partial(evaluate, policy, s, slots=SLOTS, episode_slots=3_000, threads=1, progress=False)


def stepping(s: Scenario) -> Work:
    envs = gymnasium.make_vec("WirelessSched/Custom-v0", ENVS, scenario=s, max_episode_steps=STEPS)
    actions = np.random.default_rng(0).integers(s.n_links, size=(STEPS, ENVS))

    def work() -> None:
        envs.reset(seed=0)
        for batch in actions:
            envs.step(batch)

    return work


if __name__ == "__main__":
    rounds, roaming = int(sys.argv[1]) if sys.argv[1:] else 15, get_scenario("Roaming")
    cases = {
        "evaluator, max-weight": (partial(evaluating, "max-weight"), SLOTS),
        "evaluator, priced-index": (partial(evaluating, "priced-index"), SLOTS),
        f"vector env, {ENVS} envs": (stepping, ENVS * STEPS),
    }
    start_table("work", "a slot of Roaming", "a slot of one phase", "ratio", "target", "")
    for name, (work_on, slots) in cases.items():
        phased, plain = side_by_side(work_on(roaming), work_on(roaming.schedule[0][1]), rounds)
        times = (f"{seconds / slots * 1e9:,.0f} ns" for seconds in (phased, plain))
        row(name, *times, f"{phased / plain:.2f}", f"at most {TARGET}", outcome(phased / plain <= TARGET))
