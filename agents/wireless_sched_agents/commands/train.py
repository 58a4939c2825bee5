"""The command `wireless-sched train`, which trains an agent and compares it with the baselines."""

import math
import sys
from typing import Annotated, Any

from typer import Context, Option

from wireless_sched_baselines import Comparison, compare
from wireless_sched_baselines.commands.shared import Slots
from wireless_sched_baselines.comparison.yardsticks import strongest_rule, usual_policies
from wireless_sched_baselines.evaluation.differences import difference
from wireless_sched_baselines.evaluation.plan import make_plan
from wireless_sched_baselines.evaluation.standing import Standing
from wireless_sched_baselines.rules.names import labelled
from wireless_sched_env import get_scenario
from wireless_sched_env.commands import options
from wireless_sched_env.io.terminal import as_json, paragraph

from ..training.recipe import VALIDATION_SEED, Recipe
from ..training.run_folder import recipe_for
from . import shared
from .script import Script


@options.scenario_flags()
def command(
    context: Context,
    scenario: options.ScenarioName,
    algo: Annotated[str, Option(help="ppo, maskable-ppo, dqn or evolution.")] = "ppo",
    network: Annotated[str | None, Option(help="priced (the default), shared, link, or SB3's mlp.")] = None,
    steps: shared.Steps = None,
    seed: options.Seed = 0,
    *,
    changes: dict[str, Any],
    guard_slack: options.GuardSlack = None,
    settings: shared.Settings = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    overwrite: options.Overwrite = False,
    slots: Slots = None,
    json: options.AsJson = False,
) -> None:
    """Train a scheduler, save it, and compare it with the shipped rules and the bounds on fresh arrivals."""
    s = get_scenario(scenario, **changes)
    script = context.obj or Script()
    if algo.lower().replace("_", "-") != script.algo:  # A script's model and settings serve its own algorithm only.
        script = Script(compare_with=script.compare_with)
    changes = shared.settings_from(settings)

    def make(network: str) -> Recipe:
        return Recipe.checked(s, algo, network, steps, seed, guard_slack, changes, script.settings)

    recipe = recipe_for(make, network, out, resume, overwrite)
    make_plan(s, labelled(script.compare_with or ()).values(), slots)  # Refuse these before the training, not after.
    agent, folder = shared.trained(recipe, out, resume, overwrite, script.learn)
    rivals = script.compare_with or list(dict.fromkeys([*usual_policies(s), strongest_rule(s, VALIDATION_SEED)]))
    result = compare([*rivals, agent], s, slots=slots)
    print(as_json(result.to_dict() | {"agent_folder": str(folder)}) if json else result)
    print("", *map(paragraph, _outcome(result)), sep="\n", file=sys.stderr)


def _outcome(result: Comparison) -> list[str]:
    """Return the closing lines: the agent beside the best other policy, then beside max-weight and the optimum.

    The agent is the last policy of the comparison.
    """
    *others, own = result.values()
    best = min((row for row in others if math.isfinite(row.ranked_cost)), key=lambda row: row.cost, default=None)
    if not math.isfinite(own.ranked_cost):
        fault = "over its budget" if own.over_budget else own.verdict
        return [f"The agent is {fault}" + (f", and {best.policy} is not. Use that rule." if best else ".")]
    lines, facts, reference = [], [], result[result.reference]
    if best is None:
        lines.append("No other policy was shown to be stable" + " within the budget" * bool(own.within_budget) + ".")
    elif best is not reference:
        lines.append(f"The agent's cost is {_beside(result, own, best)}, the lowest of the other policies.")
    if math.isfinite(reference.ranked_cost):
        facts.append(_beside(result, own, reference))
    if math.isfinite(own.gap):
        target = "the optimum" if result.gap_to == "optimum" else "a lower bound on the optimum"
        facts.append(f"{own.gap:.1%} above {target}" if own.gap_interval[0] > 0 else f"level with {target}")
    if facts:
        advice = " Train longer with --steps." if own.difference_interval[0] > 0 else ""
        lines.append(f"Result: the agent's cost is {', and '.join(facts)}.{advice}")
    return lines


def _beside(result: Comparison, own: Standing, other: Standing) -> str:
    """Return a phrase that compares one policy's cost with another's, such as "3.2% below max-weight's".

    The phrase is "level with ..." if the 95% interval of the difference includes 0.
    """
    change, (low, high) = difference(result.scenario, own, other)
    if not (low > 0 or high < 0):
        return f"level with {other.policy}'s"
    share = f"{abs(change) / other.cost:.1%} " if other.cost else ""
    return f"{share}{'above' if low > 0 else 'below'} {other.policy}'s"
