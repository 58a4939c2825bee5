"""The `Process` interface, and the basic processes that count packets a slot, as arrivals or as a channel."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats, Ints

MAX_PACKETS = 1_000_000
"""The most packets that one link can receive or send in a slot."""

MAX_STATES = 1_000
BERNOULLI_ADVICE = "Use Poisson for more than one packet a slot."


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


@dataclass(frozen=True)
class Bernoulli(Process):
    """One packet with probability `p`, else none. As a channel: ON with probability `p`.

    Args:
        p: From 0 to 1.

    Example:
        >>> Bernoulli(0.25).mean
        0.25
    """

    p: float
    kind = "bernoulli"

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", checks.number("a Bernoulli rate", self.p, 0, 1, BERNOULLI_ADVICE))

    @property
    def mean(self) -> float:
        return self.p

    def marginal(self) -> Pmf:
        return Pmf.of([0, 1], [1 - self.p, self.p])

    def scaled(self, factor: float) -> Bernoulli:
        return Bernoulli(self.p * factor)


@dataclass(frozen=True)
class Poisson(Process):
    """A Poisson number of packets, `rate` on average.

    Args:
        rate: The mean, in packets a slot.

    Example:
        >>> Poisson(2).second_moment
        6.0
    """

    rate: float
    kind = "poisson"

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.number("a Poisson rate", self.rate, 0, MAX_PACKETS / 2))

    @property
    def mean(self) -> float:
        return self.rate

    @property
    def second_moment(self) -> float:
        return self.rate + self.rate**2

    def marginal(self) -> Pmf:
        return poisson_pmf(self.rate)

    def scaled(self, factor: float) -> Poisson:
        return Poisson(self.rate * factor)


def poisson_pmf(rate: float) -> Pmf:
    """The Poisson law without the tails that a 53-bit draw cannot reach."""
    if rate == 0:
        return Pmf.of([0], [1.0])
    reach = 10 * math.sqrt(rate) + 20
    values = np.arange(max(0, int(rate - reach)), int(rate + reach))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(rate) - np.log(values[1:]))])
    weights = np.exp(log_weights - log_weights.max())
    return Pmf.of(values, np.where(weights > 1e-18, weights, 0))


@dataclass(frozen=True, init=False, repr=False)
class Categorical(Process):
    """Any distribution, given as `{packets: probability}`.

    Args:
        pmf: Whole numbers of packets, with probabilities that add up to 1.

    Example:
        >>> Categorical({0: 0.5, 4: 0.5}).mean
        2.0
    """

    values: tuple[int, ...]
    probabilities: tuple[float, ...]
    kind = "categorical"

    def __init__(self, pmf: Mapping[int, float]) -> None:
        if not isinstance(pmf, Mapping) or not pmf:
            raise ValueError(f"a pmf must be a dict such as {{0: 0.5, 2: 0.5}}, got {checks.shown(pmf)}.")
        values = [checks.integer("a value in a pmf", value, 0, MAX_PACKETS) for value in pmf]
        probabilities = checks.distribution(f"the pmf {checks.shown(pmf)}", pmf.values())
        atoms = sorted((value, float(p)) for value, p in zip(values, probabilities, strict=True) if p > 0)
        object.__setattr__(self, "values", tuple(value for value, _ in atoms))
        object.__setattr__(self, "probabilities", tuple(p for _, p in atoms))

    def __repr__(self) -> str:
        return f"Categorical({self.pmf})"

    @property
    def pmf(self) -> dict[int, float]:
        return dict(zip(self.values, self.probabilities, strict=True))

    def marginal(self) -> Pmf:
        return Pmf(np.array(self.values, dtype=np.int64), np.array(self.probabilities))

    def scaled(self, factor: float) -> Categorical:
        """Batches keep their sizes, and come more or less often."""
        batches = {value: p * factor for value, p in self.pmf.items() if value > 0}
        return Categorical({0: chance_of_none(sum(batches.values())), **batches})

    def to_dict(self) -> dict[str, Any]:
        return {"type": self.kind, "pmf": {str(value): p for value, p in self.pmf.items()}}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Categorical:
        checks.keywords("a categorical process", fields, ["pmf"])
        pmf = fields.get("pmf")
        if isinstance(pmf, Mapping):  # JSON and TOML keys are always text.
            pmf = {int(key) if isinstance(key, str) and key.isdecimal() else key: p for key, p in pmf.items()}
        return cls(pmf)  # type: ignore[arg-type]


def chance_of_none(chance_of_batch: float) -> float:
    """What is left for an empty slot, after traffic was rescaled."""
    if chance_of_batch > 1 + 1e-12:
        raise ValueError(
            f"a batch would have to arrive with probability {chance_of_batch:.6g}. Use larger batches, or Poisson."
        )
    return max(0.0, 1 - chance_of_batch)


def rounded_at_random(mean: float) -> Bernoulli | Categorical:
    """The least variable i.i.d. process of that mean: Bernoulli up to 1, then its whole part plus Bernoulli."""
    whole, fraction = divmod(mean, 1)
    return Bernoulli(mean) if mean <= 1 else Categorical({int(whole): 1 - fraction, int(whole) + 1: fraction})


@dataclass(frozen=True, init=False)
class Markov(Process):
    """A Markov chain that takes one step a slot, and starts in its stationary law.

    Args:
        transition: Entry [i][j] is the probability of going from state i to state j.
        values: What each state gives: a number of packets, or an i.i.d. process such as `Poisson(2.5)`.

    Example:
        >>> round(Markov([[0.9, 0.1], [0.1, 0.9]], [0, 4]).mean, 6)
        2.0
    """

    transition: tuple[tuple[float, ...], ...]
    values: tuple[int | Process, ...]
    kind = "markov"

    def __init__(self, transition: Sequence[Sequence[float]] | Floats, values: Sequence[int | Process]) -> None:
        if not isinstance(values, list | tuple | np.ndarray) or not 0 < len(values) <= MAX_STATES:
            raise ValueError(f"values must list 1 to {MAX_STATES:,} states, got {checks.shown(values)}.")
        if not isinstance(transition, list | tuple | np.ndarray) or len(transition) != len(values):
            raise ValueError(
                f"transition must have {len(values)} rows, one for each value, got {checks.shown(transition)}."
            )
        rows = [checks.vector(f"transition[{i}]", row, len(values), 1) for i, row in enumerate(transition)]
        rows = [checks.distribution(f"transition[{i}]", row) for i, row in enumerate(rows)]
        object.__setattr__(self, "transition", tuple(tuple(row.tolist()) for row in rows))
        object.__setattr__(self, "values", tuple(_emission(i, value) for i, value in enumerate(values)))
        self.stationary  # noqa: B018 - computing it refuses a chain that has several

    @classmethod
    def gilbert_elliott(cls, to_bad: float, to_good: float, good: int | Process = 1, bad: int | Process = 0) -> Markov:
        """Two states. A good slot turns bad with probability `to_bad`, and a bad one good with `to_good`."""
        to_bad, to_good = checks.number("to_bad", to_bad, 0, 1), checks.number("to_good", to_good, 0, 1)
        return cls([[1 - to_good, to_good], [to_bad, 1 - to_bad]], [bad, good])

    @cached_property
    def stationary(self) -> Floats:
        """The long-run share of slots in each state."""
        n = len(self.values)
        balance = np.vstack([np.array(self.transition).T - np.eye(n), np.ones(n)])
        shares, _, rank, _ = np.linalg.lstsq(balance, np.eye(n + 1)[n], rcond=None)
        if rank < n:
            raise ValueError(
                f"transition {checks.shown(self.transition)} has groups of states that never reach each other, "
                "so its long-run law depends on the start. Connect them."
            )
        shares[shares < 1e-15] = 0
        return checks.frozen(shares / shares.sum())

    def law(self) -> Chain:
        emissions = [Pmf.of([v], [1.0]) if isinstance(v, int) else v.marginal() for v in self.values]
        return Chain(np.array(self.transition), self.stationary, tuple(emissions))

    def marginal(self) -> Pmf:
        _, shares, emissions = self.law()
        return Pmf.mixture(shares, emissions)

    def scaled(self, factor: float) -> Markov:
        values = [rounded_at_random(v * factor) if isinstance(v, int) else v.scaled(factor) for v in self.values]
        return Markov(self.transition, values)

    def to_dict(self) -> dict[str, Any]:
        values = [value if isinstance(value, int) else value.to_dict() for value in self.values]
        return {"type": self.kind, "transition": [list(row) for row in self.transition], "values": values}


def _emission(state: int, value: Any) -> int | Process:
    with checks.located(f"values[{state}]"):
        if isinstance(value, Mapping):
            value = process_from_dict(value)
        if not isinstance(value, Process):
            return checks.integer("a state's packets", value, 0, MAX_PACKETS)
        if not isinstance(value.law(), Pmf):
            raise ValueError(f"a state's process must be i.i.d., got {checks.shown(value)}.")
        return value
