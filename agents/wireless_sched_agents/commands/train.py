"""`wireless-sched train`."""

import sys
from typing import Annotated

from typer import Context, Option

from wireless_sched_baselines import compare
from wireless_sched_baselines.commands.shared import Slots
from wireless_sched_baselines.evaluation.plan import make_plan
from wireless_sched_baselines.rules.names import labelled
from wireless_sched_env.commands import options
from wireless_sched_env.io.terminal import as_json

from ..training.recipe import EVOLUTION, Recipe
from . import shared
from .script import Script


def command(
    context: Context,
    scenario: options.ScenarioName,
    algo: Annotated[str, Option(help="ppo, maskable-ppo, dqn or evolution.")] = "ppo",
    network: Annotated[str, Option(help="link, which all links share, or mlp, SB3's stock network.")] = "link",
    steps: shared.Steps = None,
    seed: options.Seed = 0,
    n_links: options.NLinks = None,
    load: options.Load = None,
    p_on: options.POn = None,
    buffer: options.Buffer = None,
    guard_slack: options.GuardSlack = None,
    settings: shared.Settings = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    overwrite: options.Overwrite = False,
    slots: Slots = None,
    json: options.AsJson = False,
) -> None:
    """Train a scheduler, save it, and compare it with the paper's policies and bounds on fresh arrivals."""
    s = options.chosen_scenario(scenario, n_links=n_links, load=load, p_on=p_on, buffer=buffer)
    script = context.obj or Script()
    if algo.lower().replace("_", "-") != script.algo:  # A script's model and settings serve its own algorithm only.
        script = Script(compare_with=script.compare_with)
    changes = shared.settings_from(settings)
    recipe = Recipe.checked(s, algo, network, steps, seed, guard_slack, changes, script.settings)
    make_plan(s, labelled(script.compare_with).values(), slots)  # Refuse these before the training, not after.
    agent, folder = shared.trained(recipe, out, resume, overwrite, script.learn)
    result = compare([*script.compare_with, agent], s, slots=slots)
    print(as_json(result.to_dict() | {"agent_folder": str(folder)}) if json else result)
    *_, own = result.values()
    if recipe.algo != EVOLUTION and own.run_backlog > 1.05 * result[result.reference].run_backlog:
        print("\nThe agent is behind max-weight. Where delays are long, try --algo evolution.", file=sys.stderr)
