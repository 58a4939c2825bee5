"""Measure the cost of the benchmark's control variate on each task of `core`, and store it in the package.

An error in these costs passes into every score, so each run is long enough for a standard error of about 0.1%.
"""

from __future__ import annotations

import json

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.experiments.learning.quick import CONTROL, CONTROL_COSTS
from wireless_sched_baselines.experiments.learning.suites import REFERENCE_SEED, get_suite
from wireless_sched_env.io.atomic import write_atomically

if __name__ == "__main__":
    tasks = {}
    for problem in get_suite("core", None).problems:
        (s,) = problem.systems
        slots = problem.scoring_slots * (400 if s.n_links < 5 else 100)
        result = evaluate(CONTROL, s, slots=slots, warm_up=200_000, seed=REFERENCE_SEED, threads=1)
        tasks[s.name] = {"cost": result.cost, "interval": result.cost_interval, "slots": slots}
        print(s.name, result, flush=True)
    stored = {"format_version": 1, "rule": CONTROL.name, "tasks": tasks}
    write_atomically(CONTROL_COSTS, json.dumps(stored, indent=1) + "\n", overwrite=True)
