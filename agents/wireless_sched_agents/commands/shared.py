"""Options and code that the commands `train` and `pretrain` share."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from wireless_sched_baselines.rules.names import parsed
from wireless_sched_env import checks
from wireless_sched_env.io.text import printable

from ..inference import storage
from ..inference.agents import LinkAgent, MlpAgent
from ..training.recipe import Recipe
from ..training.run_folder import default_folder
from ..training.train import Learn, follow, training_loop

Steps = Annotated[int | None, Option(help="Picks in all envs together. By default, the algorithm's tuned number.")]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="Where to save. By default, a new folder under runs/.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the last checkpoint of the same command.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting, as in gamma=0.99.")]


def settings_from(texts: list[str] | None) -> dict[str, Any]:
    pairs = [text.partition("=") for text in texts or []]
    for key, sign, _ in pairs:
        if not sign:
            raise ValueError(f"--set takes KEY=VALUE, such as gamma=0.99, got {checks.shown(key)}.")
    return {key: parsed(value) for key, _, value in pairs}


def trained(
    recipe: Recipe, out: Path | None, resume: bool, overwrite: bool, learn: Learn | None = None
) -> tuple[LinkAgent | MlpAgent, Path]:
    """Train by the recipe, print the output folder on stderr, and return the agent and that folder."""
    training_loop(recipe)  # Without the extra, fail before a folder is made.
    folder = out or default_folder(recipe, resume=resume)
    shown = printable(str(folder))
    try:
        agent = follow(recipe, folder, resume=resume, overwrite=overwrite, progress=True, learn=learn)
    except KeyboardInterrupt:
        if (folder / storage.RECORD).exists():
            advice = "in place of --overwrite" if overwrite else "at its end"
            print(
                f"\n{shown} holds the last checkpoint. Run the command again with --resume {advice}.", file=sys.stderr
            )
        raise
    print(f"{shown} holds the agent and its learning curve.\n", file=sys.stderr)
    return agent, folder
