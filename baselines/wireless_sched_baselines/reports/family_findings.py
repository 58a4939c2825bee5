"""The data of a comparison on a family of systems, from which each output format is made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from wireless_sched_env import Family

from .comparison import Comparison
from .family_standing import FamilyStanding


@dataclass(frozen=True, eq=False, repr=False)
class FamilyFindings(Mapping[str, FamilyStanding]):
    """A mapping from each policy's name to its results over a family's systems, which are a `FamilyStanding`."""

    family: Family
    systems: tuple[Comparison, ...]
    arguments: dict[str, Any]

    @cached_property
    def _standings(self) -> dict[str, FamilyStanding]:
        return {label: FamilyStanding.of(label, self.systems) for label in self.systems[0]}

    def __getitem__(self, label: str) -> FamilyStanding:
        return self._standings[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._standings)

    def __len__(self) -> int:
        return len(self._standings)

    @property
    def reference(self) -> str:
        return self.systems[0].reference

    @property
    def reference_rule(self) -> str:
        return self.systems[0].reference_rule

    @property
    def episode_slots(self) -> int | None:
        return self.systems[0].episode_slots

    @property
    def has_budget(self) -> bool:
        return self.family.first.power_budget is not None
