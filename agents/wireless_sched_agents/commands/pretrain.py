"""`wireless-sched pretrain`."""

from wireless_sched_env.commands import options

from ..training.recipe import EVOLUTION, Recipe
from . import shared


def command(
    steps: shared.Steps = None,
    seed: options.Seed = 0,
    guard_slack: options.GuardSlack = 100.0,
    settings: shared.Settings = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Train one guarded scheduler on random systems, and print its folder. The defaults made "pretrained"."""
    recipe = Recipe.checked(None, EVOLUTION, "link", steps, seed, guard_slack, shared.settings_from(settings))
    print(shared.trained(recipe, out, resume, overwrite)[1])
