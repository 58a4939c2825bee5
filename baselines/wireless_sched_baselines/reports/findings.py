"""The data of a comparison, from which each output format is made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound

from ..evaluation.losses import can_lose
from ..evaluation.result import Evaluation
from ..evaluation.standing import Standing
from ..evaluation.timeline import Timeline
from ..optimum.solver import Optimum


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Mapping[str, Standing]):
    """A comparison's data: a mapping from each policy's name to its results, which are a `Standing`.

    It also holds the reference rule, the lower bound and the optimum.
    """

    scenario: Any  # the Scenario, or the OwnEnv that stands for a user's env
    _standings: dict[str, Standing]
    reference: str
    floor: Bound
    optimum: Optimum | None
    best: Evaluation | None  # an optimal policy on the same slots
    nothing_to_learn: str | None
    arguments: dict[str, Any]
    reference_rule: str = "max-weight"  # "greedy-max-weight" on too large a graph, "drift-plus-penalty" under a budget
    floor_was_beaten: bool = False  # The estimated bound was above a stable run, so `floor` is an exact one.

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
    def on_own_env(self) -> bool:
        return not isinstance(self.scenario, Scenario)

    @property
    def can_lose(self) -> bool:
        """Whether packets can be lost in this scenario. On a custom env, it is whether any were lost."""
        return any(row.loss_rate > 0 for row in self.values()) if self.on_own_env else can_lose(self.scenario)

    @property
    def timeline(self) -> Timeline | None:
        """The cost over time, or None unless `compare` was called with `timeline=`.

        Its `costs` and `intervals` are dicts from each policy's name to an array.
        """
        timelines = {label: row.timeline for label, row in self.items() if row.timeline}
        costs, intervals = (
            {label: getattr(each, key) for label, each in timelines.items()} for key in ("costs", "intervals")
        )
        return replace(next(iter(timelines.values())), costs=costs, intervals=intervals) if timelines else None

    @property
    def floor_kind(self) -> str | None:
        """The kind of lower bound, such as "priced" or "hindsight", or None if no bound above 0 is known."""
        return getattr(self.floor, "kind", None)

    @property
    def gap_to(self) -> str | None:
        """What the gaps are measured from: "optimum", "floor" for a lower bound, or None."""
        if self.best or self.optimum:
            return "optimum"
        return "floor" if self.floor_kind else None
