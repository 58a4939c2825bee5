"""Run the reference learners of the suites, and store their results in the package: `make references`.

`python benchmarks/references.py SUITE LEARNER...` renews only those. It resumes from its folders under runs/.
"""

from __future__ import annotations

import json
import sys
from dataclasses import replace

import numpy as np

from wireless_sched_baselines import Report, benchmark
from wireless_sched_baselines.evaluation.bench import evaluate_on_family
from wireless_sched_baselines.experiments.learning.grid import reference_file
from wireless_sched_baselines.experiments.learning.suites import REFERENCE_SEED, SPLIT_SLOTS, best_costs_file, get_suite
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_baselines.rules.names import resolve
from wireless_sched_env import get_family
from wireless_sched_env.io.atomic import write_atomically
from wireless_sched_env.scenarios.families.named import FAMILIES

LEARNERS = {
    "core": ["max-weight", "estimate-and-plan", "shared", "maskable-ppo"],
    "frugal": ["max-weight", "estimate-and-plan", "shared", "maskable-ppo", "ppo", "dqn"],
    "online": ["max-weight", "estimate-and-plan", "shared"],
    "hidden": ["max-weight", "expected-max-weight", "shared", "maskable-ppo"],
    "budget": ["drift-plus-penalty", "shared"],
}
RIVALS = "max-weight", "greedy-max-weight", "modified-max-weight", "priced-index", "pretrained-2"


def renew(suite: str, learner: str) -> None:
    report = benchmark([learner], suite, out=f"runs/reference-{suite}-{learner}", references=False, overwrite=True)
    print(report, end="\n\n", flush=True)
    if any(run.error for run in report.runs):
        sys.exit("A run failed, so nothing was stored.")
    file = reference_file(get_suite(suite, None))
    others = [run for run in Report.load(file).runs if run.learner != learner] if file.exists() else []
    data = replace(report, runs=(*others, *report.runs)).to_dict()
    runs = ",\n".join(map(json.dumps, data.pop("runs")))  # A line for each, so that a change is easy to read.
    del data["summaries"]
    write_atomically(file, f'{json.dumps(data)[:-1]}, "runs": [\n{runs}\n]}}\n', overwrite=True)


def find_best_costs(name: str) -> None:
    """The references of a family's task. They are frozen with the suite's version, so no file is overwritten."""
    costs = {}
    for split, slots in SPLIT_SLOTS.items():
        family = get_family(name, split=split)
        rivals = [rule for rule in RIVALS if all(runs_on(resolve(rule), s) for s in family.systems)]
        runs = [evaluate_on_family(rule, family, slots=2 * slots, seed=REFERENCE_SEED) for rule in rivals]
        costs[split] = [float(f"{np.nanmin([run.cost for run in own]):.4g}") for own in zip(*runs, strict=True)]
    write_atomically(best_costs_file(name), json.dumps(costs) + "\n", overwrite=False)


if __name__ == "__main__":
    for name in FAMILIES if sys.argv[1:2] in ([], ["unseen-systems"]) else ():
        if not best_costs_file(name).exists():
            find_best_costs(name)
    for name in sys.argv[1:2] or LEARNERS:
        for each in sys.argv[2:] or LEARNERS[name]:
            renew(name, each)
