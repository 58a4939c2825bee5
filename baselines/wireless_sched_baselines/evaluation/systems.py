"""Which systems a policy is scored on: one, or those of a family."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from wireless_sched_env import Family, Scenario, checks, get_family, get_scenario
from wireless_sched_env.scenarios.families.named import FamilyLike, is_family

FAMILY_SLOTS = 160_000
"""On each system of a family, by default. Its intervals are over systems, which differ by more than a run's noise."""


def seed_of_system(seed: int, index: int) -> int:
    """Return the seed of one system of a family. Seeds differ, as an interval over systems needs independent noise."""
    return checks.integer("seed", seed) + index * 2**32


def one_system(given: Any, who: str) -> Scenario:
    if is_family(given):
        raise ValueError(
            f"{who} takes one system, and {get_family(given).name} is a family. "
            "Use compare(policies, family), or pass one of its systems, such as family.draw(0)."
        )
    return get_scenario(given)


def systems_in(given: Iterable[Any]) -> list[Any]:
    """Return the given scenarios, with each family replaced by its systems."""
    return [each for own in given for each in (finite_family(own)[1] if is_family(own) else [own])]


def finite_family(given: FamilyLike) -> tuple[Family, tuple[Scenario, ...]]:
    """Return a family and its list of systems. A name alone stands for the family's split "test"."""
    family = given if isinstance(given, Family) else get_family(given, split="test")
    if family.systems is None:
        raise ValueError(
            f"the family {family.name} is endless, and scoring needs a fixed list of systems. Take a named family's "
            "split 'test' or 'larger', or Family([family.draw(seed) for seed in range(50)])."
        )
    return family, family.systems
