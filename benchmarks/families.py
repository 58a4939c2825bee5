"""The shipped policies on the families' fixed splits: `python benchmarks/families.py [FAMILY...]`.

The least cost on each system is the reference of the suite `unseen-systems`. Those are frozen with the suite's version,
so they are stored only where the package has none.
"""

import json
import sys
from statistics import fmean

import numpy as np
from timing import row, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.experiments.learning.suites import REFERENCE_SEED, SPLIT_SLOTS, best_costs_file
from wireless_sched_baselines.rules.compiled import runs_on
from wireless_sched_baselines.rules.names import resolve
from wireless_sched_env import get_family
from wireless_sched_env.io.atomic import write_atomically
from wireless_sched_env.scenarios.families.named import FAMILIES

POLICIES = (
    "max-weight", "greedy-max-weight", "modified-max-weight", "priced-index",
    "pretrained", "pretrained-2", "pretrained-3",
)  # fmt: skip
SHOWN = "greedy-max-weight", "priced-index", "pretrained-2", "pretrained-3"


def best_costs(name: str, split: str) -> list[float]:
    family = get_family(name, split=split)
    policies = [each for each in POLICIES if all(runs_on(resolve(each), s) for s in family.systems)]
    if name == "Graphs":
        policies.remove("pretrained")  # It knows of no graph.
    results = {
        each: [evaluate(each, s, slots=2 * SPLIT_SLOTS[split], seed=REFERENCE_SEED) for s in family.systems]
        for each in policies
    }
    # A run that has not settled has no cost, and counts with its plain average.
    costs = {each: np.array([fmean(run.cost_replications) for run in runs]) for each, runs in results.items()}
    for policy in SHOWN:
        ratios = costs[policy] / np.min([own for other, own in costs.items() if other != policy], axis=0)
        stable = sum(run.verdict == "stable" for run in results[policy])
        mean = np.exp(np.log(ratios).mean())
        row(family.name, policy, f"{stable} of {len(ratios)}", f"{mean:.3f}", f"{ratios.max():.2f}")
    return [float(f"{cost:.4g}") for cost in np.min(list(costs.values()), axis=0)]


if __name__ == "__main__":
    start_table("systems", "policy", "stable", "over the best other", "at worst")
    for each in sys.argv[1:] or FAMILIES:
        found = {split: best_costs(each, split) for split in SPLIT_SLOTS}
        if not best_costs_file(each).exists():
            write_atomically(best_costs_file(each), json.dumps(found) + "\n", overwrite=False)
