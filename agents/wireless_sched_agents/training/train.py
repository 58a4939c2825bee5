"""The entry point of training. It imports torch only after the arguments have been validated."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from wireless_sched_env import get_scenario
from wireless_sched_env.scenarios.named import ScenarioLike

from ..inference.agents import LinkAgent, MlpAgent
from ..optional import needs_training_extra
from .checkpoints import Journal
from .evolution import evolve
from .recipe import EVOLUTION, Recipe
from .run_folder import RunFolder, recipe_for

Learn = Callable[[Any], object]
"""It takes a `TrainingRun`."""


def train(
    scenario: ScenarioLike,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    network: str | None = None,
    guard_slack: float | None = None,
    settings: Mapping[str, float] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> LinkAgent | MlpAgent:
    """Train a scheduler, and return it as an agent with the methods `predict` and `save`.

    Args:
        scenario: A Scenario, or its name, dict or file.
        algo: "ppo", "maskable-ppo" or "dqn" from SB3, or "evolution" for an evolution strategy alone. After SB3
            training, the evolution strategy fine-tunes the "priced" network, but no other network.
        steps: The number of training steps in all envs together, rounded up to whole rollouts. The default depends on
            the scenario.
        seed: On one machine, the same seed trains the same agent.
        out: A folder for checkpoints, the agent, its learning curve and TensorBoard's log. None writes nothing.
        network: "priced", the default, which knows the model and is initialised as the best heuristic rule; "shared",
            which learns from scratch; "link", which is a simpler network than "priced"; or SB3's "mlp".
        guard_slack: Train and run under a guard with this slack, which gives the agent a proven delay bound.
        settings: Hyperparameters that override those in `defaults.toml`, such as `{"gamma": 0.99}`.
        resume: Continue from the checkpoint in `out`. The other arguments must be the same as in the first call.
        overwrite: Replace an agent in `out`.
        progress: Show a bar and the learning curve's points on stderr.

    Example:
        >>> agent = train("TwoLink", "evolution", steps=200_000, progress=False)
        >>> int(agent.predict([3, 0, 1, 2])[0])
        0
    """
    s = get_scenario(scenario)

    def make(network: str) -> Recipe:
        return Recipe.checked(s, algo, network, steps, seed, guard_slack, settings)

    if resume and out is None:
        raise ValueError("resume needs out=, the folder with the checkpoint.")
    recipe = recipe_for(make, network, out, resume, overwrite)
    return follow(recipe, out, resume=resume, overwrite=overwrite, progress=progress)


def follow(
    recipe: Recipe,
    out: str | os.PathLike[str] | None,
    *,
    resume: bool,
    overwrite: bool,
    progress: bool,
    learn: Learn | None = None,
) -> LinkAgent | MlpAgent:
    """Train by a recipe, and return the agent. `learn` is a script's own function to build and train the SB3 model."""
    folder = None if out is None else RunFolder(out, recipe, resume=resume, overwrite=overwrite)
    loop, journal = training_loop(recipe, learn), Journal(recipe, folder, progress)
    return journal.finished_agent() or loop(journal)


def training_loop(recipe: Recipe, learn: Learn | None = None) -> Callable[[Journal], LinkAgent | MlpAgent]:
    if recipe.algo == EVOLUTION:
        return evolve
    with needs_training_extra("training"):
        importlib.import_module("tensorboard")  # SB3 would only assert that it is there.
        from ..sb3.training_loop import run

    def then_polish(journal: Journal) -> LinkAgent | MlpAgent:
        agent = run(journal, learn) if journal.steps_done < recipe.steps else None
        return agent if agent and not recipe.evolution else evolve(journal)

    return then_polish
