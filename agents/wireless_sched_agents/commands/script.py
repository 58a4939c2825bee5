"""Running a user's own SB3 program as `wireless-sched train`."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wireless_sched_env import checks, cli

from ..inference.networks import ALGORITHMS, EVOLUTION
from ..training.train import Learn


@dataclass(frozen=True)
class Script:
    """What a user's script replaces in `wireless-sched train`: the algorithm, its settings and the baselines."""

    algo: str | None = None
    learn: Learn | None = None
    settings: Mapping[str, Any] | None = None
    compare_with: Sequence[Any] | None = None


def run_script(
    algo: str, learn: Learn, settings: Mapping[str, Any] | None = None, *, compare_with: Sequence[Any] | None = None
) -> int:
    """Run `wireless-sched train` on this process's arguments, with your own training. It returns the exit status.

    Args:
        algo: "ppo", "maskable-ppo" or "dqn".
        learn: A function that takes a `TrainingRun`, makes the SB3 model and trains it.
        settings: Values in place of those in `defaults.toml`, or further keywords of the SB3 class.
        compare_with: The policies that the trained agent is compared with. By default, the best that are shipped.

    Example:
        >>> def learn(run):
        ...     model = PPO(LinkPolicy, run.env, policy_kwargs=run.policy_kwargs, seed=run.seed, **run.settings)
        ...     model.learn(run.steps, run.checkpoints(model))
        >>> run_script("ppo", learn)  # doctest: +SKIP
    """
    algo = checks.choice("algo", algo, [name for name in ALGORITHMS if name != EVOLUTION])
    return cli.main(["train", "--algo", algo, *sys.argv[1:]], Script(algo, learn, settings, compare_with))
