"""The leaderboard's fixed protocol. Any change to a constant here that moves a figure needs a new PROTOCOL."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from wireless_sched_env import Scenario, checks, get_scenario

from ..comparison.compare import compare
from ..evaluation.fit import fitted
from ..optimum.solver import solve_optimal
from ..reports.comparison import Comparison
from ..rules import names

PROTOCOL = 1
SLOTS, SEED = 4_000_000, 20_080_923
SCENARIOS = (
    "Symmetric", "Heterogeneous", "Residual", "Asymmetric", "NearFar", "MultiRate", "Tiered", "TwoLink", "FourLink",
    "Bursty", "Fading",
)  # fmt: skip
POLICIES = (
    "lcq", "max-weight", "modified-max-weight", "lcg", "randomized", "round-robin", "blind-round-robin", "random",
    "blind-random", "max-rate", "proportional-fair", "max-weight-alpha", "m-lwdf", "exp-rule", "log-rule", "pretrained",
)  # fmt: skip
SOLVED = {"Asymmetric": 1e-4, "MultiRate": 1e-4, "TwoLink": 1e-4, "FourLink": 1e-3}
"""The scenarios whose optimum is within reach, and the tolerance of each."""


def leaderboard(
    policies: Iterable[Any] | Mapping[str, Any] = (),
    *,
    scenarios: Iterable[str] | None = None,
    hindsight: bool | None = None,
    progress: bool = True,
) -> dict[str, Comparison]:
    """Run the protocol: its baselines, "pretrained", the optimum and your `policies`, on each of its scenarios.

    Each of your policies is scored on the scenarios that it fits. Where none fits, the scenario is left out.
    `hindsight` is that of `compare`, for the scenarios whose optimum is not known.
    """
    own = names.labelled(policies)
    if isinstance(scenarios, str):
        scenarios = [scenarios]
    chosen = [get_scenario(checks.choice("scenario", name, SCENARIOS)) for name in scenarios or SCENARIOS]
    entrants: dict[str, dict[str, Any]] = {s.name: {} for s in chosen}
    for name, policy in own.items():
        misfits = {s.name: _misfit(name, policy, s) for s in chosen}
        if all(misfits.values()):
            raise ValueError(f"{checks.shown(name)} fits none of the scenarios: {misfits[chosen[0].name]}")
        label = names.unused(f"{name} (yours)", own) if name in (*POLICIES, "optimal") else name
        for s in chosen:
            if not misfits[s.name]:
                entrants[s.name][label] = policy
    results = {}
    for s in chosen:
        if entrants[s.name] or not own:
            field: dict[str, Any] = {name: name for name in POLICIES}
            if s.name in SOLVED:
                field["optimal"] = solve_optimal(s, tolerance=SOLVED[s.name], progress=progress).policy
            settings: dict[str, Any] = {"slots": SLOTS, "seed": SEED, "optimum": False, "progress": progress}
            settings["hindsight"] = hindsight and s.name not in SOLVED
            results[s.name] = compare(field | entrants[s.name], s, **settings).ranked()
    return results


def _misfit(name: str, policy: Any, s: Scenario) -> str | None:
    try:
        fitted(name, policy, s)
    except ValueError as error:
        return str(error)
    return None
