"""Running a protocol of the leaderboard."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from wireless_sched_env import Scenario, checks, get_scenario

from ...comparison.compare import compare
from ...comparison.yardsticks import reference_rule
from ...evaluation.fit import fitted
from ...optimum.solver import has_policy, solve_optimal
from ...reports.comparison import Comparison
from ...rules import names
from ...rules.policy import Policies, Policy
from .protocols import AGENTS, LATEST, PROTOCOLS, SEED, Protocol
from .tuning import tuned

_TUNING_SHARE = 16


def leaderboard(
    policies: Policies = (),
    *,
    scenarios: Iterable[str] | None = None,
    protocol: int = LATEST,
    hindsight: bool | None = None,
    progress: bool = True,
) -> dict[str, Comparison]:
    """Rank the baselines, the shipped agents, the optimum and your policies, on each scenario of a fixed protocol.

    Args:
        policies: Your policies, as in `compare`. Each is scored on the scenarios that it is compatible with. If you
            give policies, a scenario on which none of them can run is left out.
        scenarios: The names of the scenarios to run. By default all are run, which takes most of an hour, and longer
            with a slow policy.
        protocol: 1, 2 or 3, and by default the latest. Set it in a program whose results must stay the same.
        hindsight: As in `compare`, where the optimum is not known. From protocol 2 on it is True by default.
        progress: Draw a bar, if stderr is a terminal.

    Returns:
        A dict from each scenario's name to its `Comparison`, in which the policies are sorted by cost.

    Example:
        >>> ranks = leaderboard(["runs/my-agent"], scenarios=["Tiered"])["Tiered"]  # doctest: +SKIP
    """
    rules, own = PROTOCOLS[checks.integer("protocol", protocol, 1, LATEST)], names.labelled(policies)
    if isinstance(scenarios, str):
        scenarios = [scenarios]
    chosen = [get_scenario(checks.choice("scenario", name, rules.scenarios)) for name in scenarios or rules.scenarios]
    misfits = {name: {s.name: _misfit(name, policy, s) for s in chosen} for name, policy in own.items()}
    for name, reasons in misfits.items():
        if all(reasons.values()):
            raise ValueError(f"{checks.shown(name)} fits none of the scenarios: {reasons[chosen[0].name]}")
    hindsight, results = rules.hindsight if hindsight is None else hindsight, {}
    for s in chosen:
        entrants = {name: policy for name, policy in own.items() if not misfits[name][s.name]}
        if entrants or not own:
            settings: dict[str, Any] = {"slots": rules.slots_on(s.name), "seed": SEED, "progress": progress}
            settings["optimum"] = s.name in rules.solved and not has_policy(s)  # Else its policy brings it.
            settings["hindsight"] = hindsight and s.name not in rules.solved
            results[s.name] = compare(_field(rules, s, entrants, progress), s, **settings).ranked()
    return results


def _field(rules: Protocol, s: Scenario, entrants: Mapping[str, Any], progress: bool) -> dict[str, Any]:
    """Return the policies to rank on a scenario, by label.

    If a user's label clashes with a built-in policy that is newer than protocol 1, the built-in one is renamed.
    """
    usual = [name for name in rules.policies_on(s.name) if not _misfit(name, names.resolve(name), s)]
    tuning_slots = rules.slots_on(s.name) // _TUNING_SHARE
    usual += [tuned(name, *grid, s, tuning_slots) for name, grid in rules.tuned.items() if name in usual]
    field: dict[str, Any] = {name: name for name in usual}
    if rules.ppo and s.name in PROTOCOLS[2].scenarios:
        field["ppo"] = AGENTS / s.name
    if s.name in rules.solved and has_policy(s):
        field["optimal"] = solve_optimal(s, tolerance=rules.solved[s.name], progress=progress).policy
    reserved = {*PROTOCOLS[1].policies, "optimal", reference_rule(s).name}
    for name, policy in entrants.items():
        if name in reserved:
            name = names.unused(f"{name} (yours)", entrants)
        elif name in field:
            field[names.unused(f"{name} (shipped)", entrants)] = field.pop(name)
        field[name] = policy
    return field


def _misfit(name: str, policy: Policy, s: Scenario) -> str | None:
    try:
        fitted(name, policy, s)
    except ValueError as error:
        return str(error)
    return None
