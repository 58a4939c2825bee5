"""`wireless-sched pretrain`."""

from typing import Annotated

from typer import Option

from wireless_sched_env.commands import options

from ..training.recipe import EVOLUTION, Recipe
from ..training.run_folder import recipe_for
from . import shared

_SLACKS = {"link": 100.0, "priced": 10_000.0}


def command(
    steps: shared.Steps = None,
    seed: options.Seed = 0,
    network: Annotated[str | None, Option(help='priced (the default), or link, as in "pretrained".')] = None,
    guard_slack: options.GuardSlack = None,
    settings: shared.Settings = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Train one guarded scheduler on random systems, and print its folder. The defaults made "pretrained-2"."""

    def make(network: str) -> Recipe:
        slack = _SLACKS.get(network.lower()) if guard_slack is None else guard_slack
        return Recipe.checked(None, EVOLUTION, network, steps, seed, slack, shared.settings_from(settings))

    print(shared.trained(recipe_for(make, network, out, resume, overwrite), out, resume, overwrite)[1])
