"""Arrivals or channels that are correlated across links within a slot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, Ints
from .basic import Categorical, chance_of_none
from .process import MAX_PACKETS, Pmf


@dataclass(frozen=True, init=False, repr=False)
class Joint:
    """One distribution for all links, i.i.d. over slots, given as `{(packets on each link): probability}`.

    Args:
        pmf: The outcomes and their probabilities. It stands for the whole list of arrivals, or of channels.

    Example:
        >>> Scenario(Joint({(0, 0): 0.7, (1, 1): 0.3}), [Bernoulli(0.8)] * 2).n_links
        2
    """

    outcomes: tuple[tuple[int, ...], ...]
    probabilities: tuple[float, ...]

    def __init__(self, pmf: Mapping[tuple[int, ...], float]) -> None:
        if not isinstance(pmf, Mapping) or not pmf:
            raise ValueError(
                f"a joint pmf must be a dict such as {{(0, 0): 0.5, (1, 2): 0.5}}, got {checks.shown(pmf)}."
            )
        n_links = np.size(next(iter(pmf)))
        rows = [checks.counts(f"the outcome {checks.shown(row)}", row, n_links, MAX_PACKETS) for row in pmf]
        probabilities = checks.distribution("a joint pmf", pmf.values())
        atoms = sorted((tuple(r.tolist()), float(p)) for r, p in zip(rows, probabilities, strict=True) if p > 0)
        object.__setattr__(self, "outcomes", tuple(row for row, _ in atoms))
        object.__setattr__(self, "probabilities", tuple(p for _, p in atoms))

    @classmethod
    def of_rows(cls, table: Ints) -> Joint:
        """Return the distribution of a uniformly random row of the table, which is not validated."""
        counts = Counter(map(tuple, table.tolist()))
        joint, outcomes = object.__new__(cls), tuple(sorted(counts))
        vars(joint).update(outcomes=outcomes, probabilities=tuple(counts[row] / len(table) for row in outcomes))
        return joint

    def __repr__(self) -> str:
        return f"Joint({dict(zip(self.outcomes, self.probabilities, strict=True))})"

    def table(self) -> tuple[Ints, Floats]:
        return np.array(self.outcomes, dtype=np.int64), np.array(self.probabilities)

    def marginals(self) -> list[Categorical]:
        outcomes, probabilities = self.table()
        return [Categorical(dict(zip(*Pmf.of(column, probabilities), strict=True))) for column in outcomes.T]

    def scaled(self, factor: float) -> Joint:
        batches = {row: p * factor for row, p in zip(self.outcomes, self.probabilities, strict=True) if any(row)}
        return Joint({(0,) * len(self.outcomes[0]): chance_of_none(sum(batches.values())), **batches})

    def to_dict(self) -> dict[str, Any]:
        outcomes = [list(row) for row in self.outcomes]
        return {"type": "joint", "outcomes": outcomes, "probabilities": list(self.probabilities)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Joint:
        checks.keywords("a joint process", data, ["type", "outcomes", "probabilities"])
        probabilities = checks.vector("probabilities", data.get("probabilities"), high=1)
        outcomes = data.get("outcomes")
        if not isinstance(outcomes, list | tuple) or len(outcomes) != len(probabilities):
            raise ValueError(f"outcomes must have one row for each probability, got {checks.shown(outcomes)}.")
        pmf: dict[tuple[int, ...], float] = {}
        for index, (row, p) in enumerate(zip(outcomes, probabilities, strict=True)):
            key = tuple(checks.counts(f"outcomes[{index}]", row, None, MAX_PACKETS).tolist())
            pmf[key] = pmf.get(key, 0.0) + p
        return cls(pmf)
