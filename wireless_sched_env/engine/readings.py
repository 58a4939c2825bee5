"""A run's totals since it began, and its last picks for rendering."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..checks import Ints
from .records import Model, State


class Reading(NamedTuple):
    """One run's totals. The arrays have an entry for each link."""

    areas: Ints  # the sum over slots of the queue
    served: Ints
    delay_sums: Ints
    expired: Ints
    dropped: Ints
    arrived: int
    overridden: int  # slots in which the guard replaced a pick
    spent: float  # of a power budget
    debt: float  # the budget's virtual queue, as it stands
    ages: Ints  # of the oldest packet that waits, or 0

    @classmethod
    def of(cls, model: Model, state: State, row: int) -> Reading:
        run, ledgers = state.runs[row], state.ledgers[row, : model.n_links]
        served, delay_sums, expired, dropped = (
            ledgers[key].copy() for key in ("served", "delay_sum", "expired", "dropped")
        )
        waiting, ages = state.waiting[row, : run["n_waiting"]], np.zeros(model.n_links, np.int64)
        areas = delay_sums + (expired * model.terms.deadlines if model.terms else 0)
        areas[waiting] += state.queues[row, waiting] * (run["slot"] - 1) - ledgers["stamps"][waiting]
        ages[waiting] = run["slot"] - state.batches["slot"][ledgers["head"][waiting]]
        spent, debt = (float(state.picks.turns[key][row]) if model.budget else 0.0 for key in ("spent", "debt"))
        totals = int(run["arrived"]), int(run["overridden"]), spent, debt
        return cls(areas, served, delay_sums, expired, dropped, *totals, ages)

    def plus(self, other: Reading) -> Reading:
        """Return the totals of two runs together."""
        sums: list[Any] = [own + others for own, others in zip(self[:-1], other[:-1], strict=True)]  # type: ignore[operator]
        return Reading._make([*sums, np.maximum(self.ages, other.ages)])


def last_picks(state: State, row: int) -> tuple[Ints, bool]:
    """Return the most recently picked links, and whether they were picked in the present slot.

    If the present slot has no picks yet, they are those of the previous slot. In scenarios that go beyond Neely's basic
    model, a wasted pick is given as -1.
    """
    if state.picks is None:
        return np.array([state.runs["last_link"][row]]), False
    turn = state.picks.turns[row]
    return state.picks.picked[row, : turn["pick"] or turn["last_picks"]].copy(), bool(turn["pick"])
