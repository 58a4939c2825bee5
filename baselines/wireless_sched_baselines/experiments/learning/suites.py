"""The suites. A change to a suite's tasks, budget, references or the meaning of a score is a new version of it."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from wireless_sched_env import Family, Scenario, checks, get_family, get_scenario
from wireless_sched_env.scenarios.families.named import is_family
from wireless_sched_env.scenarios.named import ScenarioLike

from ...comparison.compare import compare
from ...evaluation.bench import evaluate
from ...evaluation.own_env import EnvLike, OwnEnv, is_own_env
from ...evaluation.plan import MAX_SLOTS
from ...rules.compiled import runs_on
from ...rules.names import is_shipped, policy_names, resolve, unused

Tasks = str | Sequence[ScenarioLike | EnvLike] | Mapping[str, ScenarioLike | EnvLike]

VERSION = 1
MARKS = (1, 2, 5, 10, 20, 50, 100)
"""In percent of the budget."""

REFERENCES = Path(__file__).with_name("reference")
FRONTIER_REFERENCES = REFERENCES / "frontier-references.json"
"""The policy behind each reference of `frontier`, its measured cost, and the task's lower bound."""
REFERENCE_SEED = 2**56
_TRIAL_SLOTS = 32_000  # Rules run slowly on a custom env, so only the best two of a trial are measured in full.
SPLIT_SLOTS = {"test": 64_000, "larger": 16_000}
"""The splits that a family's task is scored on, and the slots on each system. A large one averages its own noise."""


@dataclass(frozen=True)
class Problem:
    """A benchmark task's definition: its system, its reference cost (which scores 1) and the slots for scoring.

    A family's task also holds the systems of each test split. Its reference cost is the geometric mean of those
    systems' reference costs.
    """

    scenario: Scenario | Family | OwnEnv
    reference: float
    reference_is_optimum: bool
    scoring_slots: int | None
    splits: dict[str, tuple[Problem, ...]] = field(default_factory=dict)

    @property
    def systems(self) -> list[Any]:
        """All the systems on which a policy is scored."""
        if not isinstance(self.scenario, Family):
            return [self.scenario]
        return [s for split in self.splits.values() for problem in split for s in problem.systems]


@dataclass(frozen=True)
class Suite:
    """A set of tasks with a budget of slots. `version` is None for a user's own tasks or budget."""

    name: str
    problems: tuple[Problem, ...]
    slots: int
    online: bool = False
    version: int | None = None
    part_of: int | None = None  # how many tasks the whole suite has, if these are only some

    @property
    def marks(self) -> list[int]:
        return [self.slots * percent // 100 for percent in MARKS]


# For each task: its reference cost, whether that is the optimum, and the slots of the long measurement. A reference is
# the optimum, or else the least cost in the leaderboard's protocol 2, or else the priced index's over 16 million slots.
_KNOWN = {
    "MultiRate": (4.292, True, 640_000),
    "TwoLink": (4.112, True, 1_280_000),
    "FourLink": (11.59, True, 2_560_000),
    "Lossy": (19.31, True, 10_240_000),
    "NearFar": (8.900, False, 1_280_000),
    "Tiered": (16.04, False, 320_000),
    "MultiUser": (44.54, False, 160_000),
    "Ofdma": (29.10, False, 160_000),
    "Grid": (70.61, False, 160_000),
    "Deadlines": (0.05580, False, 640_000),
    "Clarke": (38.94, False, 1_280_000),
    "Late": (44.89, False, 640_000),
    "Unseen": (10.38, False, 1_280_000),
    "Energy": (4.328, True, 1_280_000),
    "Battery": (20.94, False, 640_000),
    # These are the costs in FRONTIER_REFERENCES.
    "Mesh": (241.5, False, 640_000),
    "Fading": (77.83, False, 1_280_000),
    "Wideband": (723.6, False, 1_280_000),
    "LateFading": (28.82, False, 1_280_000),
    "LateBudget": (47.72, False, 320_000),
    "Blind": (147.1, False, 640_000),
    "Roaming": (32.06, False, 384_000),
}
_CORE = "MultiRate", "FourLink", "Lossy", "NearFar", "Tiered", "MultiUser", "Ofdma", "Grid", "Deadlines", "Clarke"
SUITES = {
    "frugal": (_CORE, 20_000, False),
    "frontier": (("Mesh", "Fading", "Wideband", "LateFading", "LateBudget", "Blind", "Roaming"), 100_000, False),
    "core": (_CORE, 500_000, False),
    "online": (("TwoLink", "FourLink", "Lossy", "Tiered"), 100_000, True),
    "unseen-systems": (("Cells", "Graphs"), 2_000_000, False),
    "hidden": (("Late", "Unseen"), 500_000, False),
    "budget": (("Energy", "Battery"), 500_000, False),
}


def get_suite(
    given: Tasks,
    slots: int | None,
    only: Sequence[str] | None = None,
    online: bool = False,
    reference_costs: Mapping[str, float] | None = None,
) -> Suite:
    if slots is not None:
        slots = checks.integer("slots", slots, 100, MAX_SLOTS)
    if not isinstance(given, str):
        if only is not None:
            raise ValueError("only= picks tasks of a named suite. From your own tasks, leave out the others.")
        return _own_suite(given, slots, online, reference_costs or {})
    name = checks.choice("suite", given, SUITES)
    tasks, budget, is_online = SUITES[name]
    if reference_costs or (online and not is_online):
        raise ValueError(
            f"{'online' if online else 'reference_costs'} is for your own tasks. The suite {name} has its own."
        )
    if only is not None and (isinstance(only, str) or not only):
        raise ValueError(f"only must be a list of some of the suite's tasks, got {checks.shown(only)}.")
    wanted = {checks.choice(f"task of {name}", task, tasks) for task in only or tasks}
    problems = (
        _of_family(task) if is_family(task) else _problem(get_scenario(task)) for task in tasks if task in wanted
    )
    suite = Suite(name, tuple(problems), budget, is_online, VERSION, len(tasks) if len(wanted) < len(tasks) else None)
    return suite if slots in (None, budget) else replace(suite, name=f"the tasks of {name}", slots=slots, version=None)


def _own_suite(given: Any, slots: int | None, online: bool, reference_costs: Mapping[str, float]) -> Suite:
    if not isinstance(given, list | tuple | Mapping) or not given:
        raise ValueError(
            f"suite must be a name, or a list of scenarios, or a dict from names to those or to functions that "
            f"return an env, got {checks.shown(given)}."
        )
    if slots is None:
        raise ValueError("a list of scenarios needs slots=, each learner's budget on each of them.")
    systems: dict[str, Scenario | OwnEnv] = {}
    for label, each in given.items() if isinstance(given, Mapping) else ((None, each) for each in given):
        if is_family(each):
            raise ValueError(
                "a family is a task only in the suite 'unseen-systems'. Train on your own with gymnasium.make, "
                "and score on another with compare(policies, family)."
            )
        if is_own_env(each):
            own = OwnEnv(each)
            own.name = unused(str(label or own.name), systems)
            systems[own.name] = own
        else:
            s = get_scenario(each)
            name = unused(str(label or s.name), systems)
            systems[name] = s.replace(name=name)
    checks.keywords("reference_costs", reference_costs, systems)
    costs = {name: checks.number("a reference cost", cost, 1e-300) for name, cost in reference_costs.items()}
    problems = (Problem(s, costs[name], False, None) if name in costs else _problem(s) for name, s in systems.items())
    return Suite("own tasks", tuple(problems), slots, online)


def reference_file(suite: str) -> Path:
    """Return the path of a suite's stored results."""
    return REFERENCES / f"{suite}-{VERSION}.json"


def best_costs_file(family: str) -> Path:
    """Return the path of the file with the least cost of a built-in rule on each of a family's systems."""
    return REFERENCES / f"best-costs-{family}-{VERSION}.json"


def _of_family(name: str) -> Problem:
    costs, splits = json.loads(best_costs_file(name).read_text("utf-8")), {}
    for split, slots in SPLIT_SLOTS.items():
        systems = zip(get_family(name, split=split).systems or (), costs[split], strict=True)
        splits[split] = tuple(Problem(s, cost, False, slots) for s, cost in systems)
    return Problem(
        get_family(name), geometric_mean(cost for split in splits for cost in costs[split]), False, None, splits
    )


def _problem(s: Scenario | OwnEnv) -> Problem:
    if isinstance(s, OwnEnv):
        rules = [name for name in _worth_trying(s.scenario) if s.runs(resolve(name))] if s.scenario else []
        if not rules:
            raise ValueError(
                f"no shipped rule can run on {s.name}, so it needs a cost that scores 1: "
                f"reference_costs={{{s.name!r}: ...}}."
            )
        short = compare(rules, s.function, slots=_TRIAL_SLOTS, seed=REFERENCE_SEED + 1, progress=False)
        best = sorted(rules, key=lambda name: (short[name].over_budget, sum(short[name].cost_replications)))[:2]
        result = compare(best, s.function, seed=REFERENCE_SEED, progress=False)
    elif s.name in _KNOWN and s == get_scenario(s.name):
        return Problem(s, *_KNOWN[s.name])
    else:
        rules = [name for name in _worth_trying(s) if _may_keep_the_budget(name, s)]
        result = compare(rules, s, seed=REFERENCE_SEED, hindsight=False, progress=False)
    costs = [row.ranked_cost for row in result.values() if math.isfinite(row.ranked_cost)]
    reference = result.optimum.cost if result.optimum else min(costs, default=0)
    if not reference > 0:
        cause = "its best cost is 0 or less" if costs else "no shipped policy is stable on it"
        raise ValueError(
            f"{s.summary} cannot be a task: a score is a ratio of costs, and {cause}. Give one in reference_costs."
        )
    return Problem(s, reference, result.optimum is not None, None)


def _may_keep_the_budget(name: str, s: Scenario) -> bool:
    """Return False for a rule that never idles and exceeds the power budget in a short trial.

    That saves a long measurement.
    """
    if s.power_budget is None or getattr(resolve(name), "may_idle", True):
        return True
    trial = evaluate(name, s, slots=_TRIAL_SLOTS, warm_up=0, seed=REFERENCE_SEED + 1, progress=False)
    return trial.power < 1.1 * s.power_budget


def _worth_trying(s: Scenario) -> list[str]:
    """Return the built-in policies that could have the least cost: those that run here and look at the queues.

    The optimal policy is left out.
    """
    shipped = {name: resolve(name) for name in policy_names() if is_shipped(name) and name != "optimal"}
    return [name for name, rule in shipped.items() if not getattr(rule, "queue_blind", False) and runs_on(rule, s)]
