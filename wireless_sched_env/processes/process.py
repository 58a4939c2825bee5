"""The `Process` interface for arrivals and channels, and the forms in which the engine samples a process."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats, Ints

MAX_PACKETS = 1_000_000
"""The most packets that one link can receive or send in a slot."""


class Pmf(NamedTuple):
    """A probability mass function on whole numbers. For a single link, the values are in increasing order."""

    values: Ints
    probabilities: Floats

    @classmethod
    def of(cls, values: Any, weights: Any) -> Pmf:
        """Return the pmf of these weighted values. Equal values are merged, and those of weight 0 are dropped."""
        distinct, index = np.unique(np.asarray(values, dtype=np.int64), return_inverse=True)
        mass = np.bincount(index, weights=weights)
        return cls(distinct[mass > 0], mass[mass > 0] / mass.sum())

    @classmethod
    def mixture(cls, shares: Floats, parts: Sequence[Pmf]) -> Pmf:
        weights = [share * part.probabilities for share, part in zip(shares, parts, strict=True)]
        return cls.of(np.concatenate([part.values for part in parts]), np.concatenate(weights))


class Chain(NamedTuple):
    """A Markov chain that starts in its stationary distribution, and draws its packets from one pmf in each state."""

    transition: Floats
    stationary: Floats
    emissions: tuple[Pmf, ...]


class Replay(NamedTuple):
    """Values that repeat for ever, from a random offset. Replays with the same `clock` share the offset."""

    values: np.ndarray
    clock: str | None = None


class Gain(NamedTuple):
    """Clarke's fading gain, with a Doppler shift in cycles a slot.

    Each of `emissions` is the distribution of the rate while the gain's power is above the matching threshold in
    `floors`.
    """

    doppler: float
    floors: Floats
    emissions: tuple[Pmf, ...]


Law = Pmf | Chain | Replay | Gain


_KINDS: dict[str, type[Process]] = {}


class Process(ABC):
    """The random number of packets in each slot on one link. `mean` and `second_moment` are stationary values."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        _KINDS[cls.kind] = cls

    @abstractmethod
    def marginal(self) -> Pmf:
        """Return the stationary distribution of one slot."""

    @abstractmethod
    def scaled(self, factor: float) -> Process:
        """Return traffic of the same kind with `factor` times the mean."""

    def law(self) -> Law:
        """Return the form in which the engine samples the process. A Pmf means that slots are i.i.d."""
        return self.marginal()

    @property
    def mean(self) -> float:
        values, probabilities = self.marginal()
        return float(values @ probabilities)

    @property
    def second_moment(self) -> float:
        values, probabilities = self.marginal()
        return float(values**2 @ probabilities)

    @property
    def format_version(self) -> int:
        """The first version of scenario files that can hold it."""
        return 1

    def to_dict(self) -> dict[str, Any]:
        """Return the process as plain data: its `type` and the constructor's arguments."""
        return {"type": self.kind, **dataclasses.asdict(self)}  # type: ignore[call-overload]

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Process:
        declared = dataclasses.fields(cls)  # type: ignore[arg-type]
        checks.keywords(f"a {cls.kind} process", fields, [field.name for field in declared])
        for field in declared:
            if field.default is dataclasses.MISSING and field.name not in fields:
                raise ValueError(f"a {cls.kind} process needs {field.name!r}.")
        return cls(**fields)

    @classmethod
    def links_from_fields(cls, fields: dict[str, Any]) -> Sequence[Process]:
        """Return the processes of the links that one entry of a scenario file describes."""
        return [cls.from_fields(fields)]


def process_from_dict(data: Any) -> Process:
    """Return the process that `Process.to_dict` wrote."""
    kind, fields = kind_and_fields(data)
    return kind.from_fields(fields)


def kind_and_fields(data: Any) -> tuple[type[Process], dict[str, Any]]:
    if not isinstance(data, Mapping) or "type" not in data:
        raise ValueError(
            f"expected a table with a 'type', such as {{'type': 'bernoulli', 'p': 0.3}}, got {checks.shown(data)}."
        )
    kind = checks.choice("process type", data["type"], _KINDS)
    return _KINDS[kind], {key: value for key, value in data.items() if key != "type"}
