"""What a comparison found. Every form of report is made from this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound

from ..evaluation.result import Evaluation
from ..evaluation.standing import Standing
from ..optimum.solver import Optimum


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Mapping[str, Standing]):
    """Each policy's `Standing` by its label, and what they are measured against."""

    scenario: Scenario
    _standings: dict[str, Standing]
    reference: str
    floor: Bound
    optimum: Optimum | None
    best: Evaluation | None  # an optimal policy on the same slots
    nothing_to_learn: str | None
    arguments: dict[str, Any]
    reference_rule: str = "max-weight"  # "greedy-max-weight" on too large a graph, "drift-plus-penalty" under a budget
    floor_was_beaten: bool = False  # The estimated floor came out above a settled run, so `floor` is an exact one.

    def __getitem__(self, label: str) -> Standing:
        return self._standings[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._standings)

    def __len__(self) -> int:
        return len(self._standings)

    @property
    def episode_slots(self) -> int | None:
        """The length of the episodes that were scored, or None for the steady state."""
        return self[self.reference].episode_slots

    @property
    def floor_kind(self) -> str | None:
        """Which floor that is, such as "priced" or "hindsight". None where there is no floor above 0."""
        return getattr(self.floor, "kind", None)

    @property
    def gap_to(self) -> str | None:
        """What the gaps are measured from: "optimum", "floor" or nothing."""
        if self.best or self.optimum:
            return "optimum"
        return "floor" if self.floor_kind else None
