"""The `Process` interface: packets a slot, as arrivals or as a channel, and the laws that the engine draws."""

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
    """A distribution on whole numbers. Where it describes one link, the values rise."""

    values: Ints
    probabilities: Floats

    @classmethod
    def of(cls, values: Any, weights: Any) -> Pmf:
        """Merge equal values, sort them, drop those of weight 0 and normalise."""
        distinct, index = np.unique(np.asarray(values, dtype=np.int64), return_inverse=True)
        mass = np.bincount(index, weights=weights)
        return cls(distinct[mass > 0], mass[mass > 0] / mass.sum())

    @classmethod
    def mixture(cls, shares: Floats, parts: Sequence[Pmf]) -> Pmf:
        weights = [share * part.probabilities for share, part in zip(shares, parts, strict=True)]
        return cls.of(np.concatenate([part.values for part in parts]), np.concatenate(weights))


class Chain(NamedTuple):
    """A Markov chain that starts in its stationary law, and emits from one pmf in each state."""

    transition: Floats
    stationary: Floats
    emissions: tuple[Pmf, ...]


class Replay(NamedTuple):
    """Values that repeat for ever, from a random offset. Replays with the same `clock` share the offset."""

    values: np.ndarray
    clock: str | None = None


class Gain(NamedTuple):
    """Clarke's complex gain, at a Doppler shift in cycles a slot. The highest of `floors` under its power emits."""

    doppler: float
    floors: Floats
    emissions: tuple[Pmf, ...]


Law = Pmf | Chain | Replay | Gain


_KINDS: dict[str, type[Process]] = {}


class Process(ABC):
    """Packets a slot on one link. `mean` and `second_moment` are those of the stationary law."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        _KINDS[cls.kind] = cls

    @abstractmethod
    def marginal(self) -> Pmf:
        """The stationary law of one slot."""

    @abstractmethod
    def scaled(self, factor: float) -> Process:
        """Traffic of the same kind with `factor` times the mean."""

    def law(self) -> Law:
        """How the engine draws it. A plain pmf means i.i.d. over slots."""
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
        """Plain JSON data: `type` and the constructor's arguments."""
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
        """The links that one entry of a scenario file stands for."""
        return [cls.from_fields(fields)]


def process_from_dict(data: Any) -> Process:
    """The inverse of `Process.to_dict`."""
    kind, fields = kind_and_fields(data)
    return kind.from_fields(fields)


def kind_and_fields(data: Any) -> tuple[type[Process], dict[str, Any]]:
    if not isinstance(data, Mapping) or "type" not in data:
        raise ValueError(
            f"expected a table with a 'type', such as {{'type': 'bernoulli', 'p': 0.3}}, got {checks.shown(data)}."
        )
    kind = checks.choice("process type", data["type"], _KINDS)
    return _KINDS[kind], {key: value for key, value in data.items() if key != "type"}
