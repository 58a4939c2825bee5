"""Listing the jobs (cells) of a sweep, and running one. A job is one policy on one system with one seed."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks, get_scenario
from wireless_sched_env.scenarios.keywords import with_flags
from wireless_sched_env.scenarios.named import NAMED, parameters
from wireless_sched_env.scenarios.scenario import known_load

from ...comparison.compare import compare
from ...evaluation.systems import systems_in
from ...evaluation.trained import is_sb3_model, with_setup
from ...reports.columns import records, rounded
from ...rules import names
from ...rules.policy import PolicyLike
from ..cell_folder import Row
from ..digests import contents, digest, shipped_files

MAX_CELLS = 100_000
TRAIN = "train:"


@dataclass(frozen=True)
class Cell:
    """One job of a sweep: a policy on one system with one seed. It holds all that a worker needs, including files."""

    scenario: str | Scenario
    name: str  # the scenario's, with a number if another has it too
    options: dict[str, Any]
    label: str
    policy: Any
    seed: int
    settings: dict[str, Any]  # slots, steps and guard_slack
    key: str
    kept: bool  # whether the key pins the result down, so that a stored one may stand for it

    @property
    def runs_user_code(self) -> bool:
        return not self.kept

    def system(self) -> Scenario:
        return get_scenario(self.scenario, **self.options)

    @property
    def _parameters(self) -> Row:
        return {column_of(key): value for key, value in self.options.items()}

    def failed(self, error: BaseException) -> Row:
        s = self.system()
        row = {"scenario": self.name, "n_links": s.n_links, "load": known_load(s), "policy": self.label}
        return rounded(row | self._parameters | {"seed": self.seed, "error": f"{type(error).__name__}: {error}"})

    def run(self) -> Row:
        s, policy, settings = self.system(), self.policy, dict(self.settings)
        steps = settings.pop("steps")
        if _trains(policy):
            policy = names.from_agents("train")(s, policy.removeprefix(TRAIN), steps, self.seed, progress=False)
        result = compare(
            {self.label: policy}, s, seed=self.seed, hindsight=False, threads=1, progress=False, **settings
        )
        row = next(row for row in records(result) if row["policy"] == self.label)
        return rounded(row | self._parameters | {"scenario": self.name})


def column_of(parameter: str) -> str:
    """Return the CSV column of a swept parameter. `power` is renamed, as that column holds the power that was spent."""
    return "power_of_a_pick" if parameter == "power" else parameter


def list_cells(
    scenarios: Sequence[Any],
    policies: Sequence[PolicyLike] | Mapping[str, PolicyLike],
    grid: Mapping[str, Sequence[Any]],
    seeds: Sequence[int],
    settings: dict[str, Any],
) -> list[Cell]:
    """Validate a sweep's arguments, and return its jobs in the order of the rows of the table of results."""
    checks.keywords("a sweep's parameters", grid, ["n_links", "p_on", "load", *with_flags()])
    lists = {"scenarios": scenarios, "policies": policies, "seeds": seeds, **grid}
    for what, values in lists.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"{what} must be a list with at least one value, got {checks.shown(values)}.")
    scenarios = lists["scenarios"] = systems_in(scenarios)
    if (size := math.prod(map(len, lists.values()))) > MAX_CELLS:
        raise checks.TooLargeError(f"a sweep may have up to {MAX_CELLS:,} combinations, got {size:,}.")
    systems = [system for given in scenarios for system in _systems(given, grid)]
    for key in grid:
        if not any(key in options for _, options, _ in systems):
            raise ValueError(f"none of the scenarios takes {key}.")
    entrants, seeds = _entrants(policies), [checks.integer("a seed", seed) for seed in seeds]
    cells, shipped = {}, shipped_files()
    titles: dict[tuple[str, str], str] = {}
    for (scenario, options, what), (label, policy, who), seed in itertools.product(systems, entrants, seeds):
        name = getattr(scenario, "name", what)
        name = titles.get((name, what)) or titles.setdefault((name, what), names.unused(name, titles.values()))
        key = digest([what, name, options, label, who, seed, settings, shipped])
        cells[key] = Cell(scenario, name, options, label, policy, seed, settings, key, kept=who is not None)
    return list(cells.values())


def _systems(given: Any, grid: Mapping[str, Sequence[Any]]) -> list[tuple[str | Scenario, dict[str, Any], str]]:
    """Return a tuple (scenario, parameter values, identity) for each combination of the parameters in `grid`.

    Parameters that the scenario does not take are omitted. The identity is its name or hash, for use in cache keys.
    """
    s = get_scenario(given)
    named = isinstance(given, str) and s.name in NAMED and s == get_scenario(s.name)
    keys = [key for key in grid if key in ("load", *with_flags()) or (named and key in parameters(s.name))]
    source, identity = (s.name, s.name) if named else (s, digest(s.to_dict()))
    points = [dict(zip(keys, values, strict=True)) for values in itertools.product(*(grid[key] for key in keys))]
    points = [{key: np.asarray(value).tolist() for key, value in point.items()} for point in points]
    for options in points:
        with checks.located(f"{s.name} with {options}"):
            get_scenario(source, **options)
    return [(source, options, identity) for options in points]


def _entrants(policies: Sequence[PolicyLike] | Mapping[str, PolicyLike]) -> list[tuple[str, Any, str | None]]:
    """Return a tuple (label, policy, identity) for each policy.

    The identity is a string for use in cache keys. It is None for a user's own code, whose results are not cached.
    """
    entrants: dict[str, tuple[Any, str | None]] = {}
    for label, given in policies.items() if isinstance(policies, Mapping) else ((None, p) for p in policies):
        policy: Any = given if _trains(given) else names.resolve(given)
        label = names.label(given, policy) if label is None else str(label)
        if label in entrants:
            raise ValueError(f"two policies are called {checks.shown(label)}. Pass a dict from labels to policies.")
        if isinstance(given, str) and (_trains(given) or names.is_name(given)):
            entrants[label] = given, given if _trains(given) or names.is_shipped(given) else None
        else:
            # A model's env does not survive the way to a worker, so its set-up is read here.
            sent = with_setup(label, policy) if is_sb3_model(policy) else policy
            entrants[label] = sent, _saved_identity(given) if isinstance(given, str | os.PathLike) else None
    return [(label, *rest) for label, rest in entrants.items()]


def _saved_identity(given: str | os.PathLike[str]) -> str:
    path, setup = names.saved(given)
    statistics = contents(Path(setup["vec_normalize"])) if "vec_normalize" in setup else None
    return digest([contents(Path(path)), setup, statistics])


def _trains(policy: Any) -> bool:
    return isinstance(policy, str) and policy.startswith(TRAIN)
