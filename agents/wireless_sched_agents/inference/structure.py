"""What a learner may know of a system's or family's structure, and the features that the shared network needs."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, Protocol

from wireless_sched_env import Family
from wireless_sched_env.observations import Blocks

from .priced_inputs import DEADLINE_FEATURES

LATE_FEATURES = ("report_age", "start_queue")
FAMILY_FEATURES = ("seen_arrival_rate", "seen_mean_rate")


class Structure(Protocol):
    """The structural attributes that a `Scenario` and a benchmark's `Task` have in common."""

    @property
    def n_links(self) -> int: ...
    @property
    def senders(self) -> int: ...
    @property
    def bands(self) -> int: ...
    @property
    def conflicts(self) -> Any: ...
    @property
    def weights(self) -> Any: ...
    @property
    def deadline(self) -> Any: ...
    @property
    def report_delay(self) -> int | str | None: ...
    @property
    def power_budget(self) -> Any: ...
    @property
    def power(self) -> Any: ...


def structure_of(system: Structure | Family) -> Structure:
    return SimpleNamespace(**system.structure) if isinstance(system, Family) else system


def is_of_family(system: Structure | Family) -> bool:
    return getattr(system, "max_links", None) is not None


def shared_features(*, deadlines: bool, late: bool, budget: bool, family: bool) -> tuple[str, ...]:
    return DEADLINE_FEATURES * deadlines + LATE_FEATURES * late + ("debt",) * budget + FAMILY_FEATURES * family


def shared_blocks(n_links: int, features: tuple[str, ...]) -> Blocks:
    """Return the observation layout of a shared network.

    If the features include `debt`, the virtual queue of a power budget, the layout has an action for sending nothing.
    """
    return Blocks(n_links, features=features, may_idle="debt" in features)


def features_read(system: Structure | Family | None) -> tuple[str, ...]:
    if system is None:
        return ()
    s = structure_of(system)
    return shared_features(
        deadlines=s.deadline is not None,
        late=s.report_delay is not None,
        budget=s.power_budget is not None,
        family=is_of_family(system),
    )
