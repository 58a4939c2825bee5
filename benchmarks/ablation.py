"""Turn off each idea of agents/ppo_single_file.py in turn, and print the table of docs/training.md.

It resumes from its folder under runs/.
"""

from __future__ import annotations

import math
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from wireless_sched_baselines import Report, benchmark

SINGLE_FILE = Path(__file__).parents[1] / "agents/ppo_single_file.py"
TASKS, SLOTS, SEEDS = ["FourLink", "Tiered", "Ofdma"], 100_000, 5
SWITCHES = ["share_weights", "quadratic_critic", "centre_reward", "discount_per_slot", "use_masks"]


def with_interval(scores: np.ndarray) -> str:
    """Return the mean over the seeds, and half the width of Student's 95% interval."""
    half_width = stats.t.ppf(0.975, len(scores) - 1) * scores.std(ddof=1) / math.sqrt(len(scores))
    return f"{scores.mean():.3f} ± {half_width:.3f}"


def table(report: Report) -> str:
    rows = [["settings", *report.tasks], ["---", *["---:"] * len(report.tasks)]]
    rows += [[label, *map(with_interval, scores.T)] for label, scores in report.scores().items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    learn = runpy.run_path(str(SINGLE_FILE))["learn"]
    learners = {"all on": learn} | {f"`{switch}=False`": partial(learn, **{switch: False}) for switch in SWITCHES}
    report = benchmark(learners, TASKS, SEEDS, "runs/ablation", SLOTS, references=False, overwrite=True)
    if any(run.error for run in report.runs):
        sys.exit(f"{report}\nA run failed, so there is no table.")
    print(table(report))
