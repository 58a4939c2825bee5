"""A Markov chain as a process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from .basic import rounded_at_random
from .process import MAX_PACKETS, Chain, Pmf, Process, process_from_dict

MAX_STATES = 1_000


@dataclass(frozen=True, init=False)
class Markov(Process):
    """A Markov chain that takes one step a slot, and starts in its stationary distribution.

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
        """Return a Gilbert-Elliott chain, which has a good and a bad state.

        A good slot is followed by a bad one with probability `to_bad`, and a bad slot by a good one with `to_good`.
        """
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
                "so its stationary distribution depends on the start. Connect them."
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
