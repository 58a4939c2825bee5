"""The search behind the stock learners' settings in defaults.toml: `python benchmarks/tuning.py LEARNER SLOTS`.

It tries settings at random from the lists below, on three tasks and a seed that no reported result uses.
It resumes from its folder under runs/.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from wireless_sched_agents.sb3 import learners
from wireless_sched_baselines import Task, benchmark

TASKS, SEED = ["MultiRate", "Tiered", "Deadlines"], 100
SMALL_PPO = {
    "n_envs": [8, 16],
    "n_steps": [16, 32],
    "batch_size": [128, 256],
    "n_epochs": [4, 8],
    "learning_rate": [1e-3, 3e-3, 6e-3],
    "gamma": [0.8, 0.9, 0.97],
    "gae_lambda": [0.3, 0.6, 0.9],
    "episode_slots": [100, 1_000],
}
LARGE_PPO = {
    "n_envs": [128],
    "n_steps": [16, 32],
    "batch_size": [1_024],
    "n_epochs": [2, 4],
    "learning_rate": [1e-3, 3e-3, 6e-3],
    "gamma": [0.9, 0.97, 0.99],
    "gae_lambda": [0.6, 0.8],
    "episode_slots": [200, 1_000],
}
SMALL_DQN = {
    "n_envs": [8, 16],
    "train_freq": [1],
    "gradient_steps": [1],
    "batch_size": [64, 256],
    "learning_rate": [1e-3, 3e-3],
    "gamma": [0.5, 0.8, 0.95],
    "target_update_interval": [100, 500],
    "exploration_fraction": [0.2, 0.6],
    "episode_slots": [100, 1_000],
}
SEARCHES: dict[tuple[str, int], tuple[dict[str, list[Any]], int]] = {
    ("maskable_ppo", 20_000): (SMALL_PPO, 8),
    ("maskable_ppo", 500_000): (LARGE_PPO, 6),
    ("ppo", 20_000): (SMALL_PPO, 8),
    ("dqn", 20_000): (SMALL_DQN, 8),
}


def scored_only_at_the_end(learner: Callable[..., None], settings: dict[str, Any], task: Task) -> None:
    submit, submitted = task.submit, list[Any]()
    task.submit = submitted.append  # type: ignore[method-assign,assignment]
    try:
        learner(task, **settings)
    finally:
        submit(submitted[-1])


def main(name: str, slots: int) -> None:
    (choices, tries), rng = SEARCHES[name, slots], random.Random(0)
    drawn = [{key: rng.choice(values) for key, values in choices.items()} for _ in range(tries)]
    field = {str(settings): partial(scored_only_at_the_end, getattr(learners, name), settings) for settings in drawn}
    report = benchmark(field, TASKS, [SEED], f"runs/tuning-{name}-{slots}", slots, references=False, overwrite=True)
    for label, summary in report.summaries.items():
        seconds = sum(run.seconds or 0 for run in report.runs if run.learner == label)
        print(f"{summary.mean:.3f}", report.scores()[label][0].round(2), f"{seconds:.0f} s", label)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
