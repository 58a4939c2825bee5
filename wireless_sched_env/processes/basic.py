"""The processes that are i.i.d. over slots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from .process import MAX_PACKETS, Pmf, Process

BERNOULLI_ADVICE = "Use Poisson for more than one packet a slot."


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
    """Return the Poisson distribution, without the tails that a 53-bit random number cannot reach."""
    if rate == 0:
        return Pmf(np.zeros(1, np.int64), np.ones(1))
    reach = 10 * math.sqrt(rate) + 20
    values = np.arange(max(0, int(rate - reach)), int(rate + reach))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(rate) - np.log(values[1:]))])
    weights = np.exp(log_weights - log_weights.max())
    weights[weights <= 1e-18] = 0
    return Pmf(values[weights > 0], weights[weights > 0] / weights.sum())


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
        """Return traffic with `factor` times the mean, by changing how often batches come and not their sizes."""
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
    """Return the probability of a slot with no packets after rescaling, or raise a ValueError if it is negative."""
    if chance_of_batch > 1 + 1e-12:
        raise ValueError(
            f"a batch would have to arrive with probability {chance_of_batch:.6g}. Use larger batches, or Poisson."
        )
    return max(0.0, 1 - chance_of_batch)


def rounded_at_random(mean: float) -> Bernoulli | Categorical:
    """Return the i.i.d. process of least variance with this mean: its whole part plus a Bernoulli packet."""
    whole, fraction = divmod(mean, 1)
    return Bernoulli(mean) if mean <= 1 else Categorical({int(whole): 1 - fraction, int(whole) + 1: fraction})
