"""Which columns hold the time, and what a row's time means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import checks
from .. import names, units
from ..request import NO_COLUMN, Remarks, Request
from ..tables.clock import looks_dated
from ..tables.layout import Layout
from .lookup import agreed, column_called

DATES, SLOTS = "dates", "slots"
ONE_A_SLOT, ENDS, STARTS, SPANS, DURATIONS, INSTANTS = "one a slot", "ends", "starts", "spans", "durations", "instants"


class Timing(NamedTuple):
    """SPANS have two times, a start and an end. `unit` is one of MILLISECONDS, DATES, SLOTS, or None if unknown."""

    kind: str = ONE_A_SLOT
    columns: tuple[tuple[int, ...], ...] = ()
    unit: str | None = None

    @property
    def used(self) -> set[int]:
        return {index for time in self.columns for index in time}


def choose_timing(layout: Layout, taken: set[int], user: int | None, request: Request, remarks: Remarks) -> Timing:
    """`taken` are the columns that are known to hold something else."""
    free = [index for index in layout.filled if index not in taken]
    if request.time_column == NO_COLUMN or (len(layout.filled) == 1 and not request.time_column):
        index = None
    elif request.time_column is not None:
        if (index := column_called(layout, request.time_column)) in taken:
            raise ValueError(f"the column {checks.shown(layout.name(index))} cannot be the time and something else.")
    elif layout.header:
        index = _named(layout, free, request, remarks)
    else:
        index = _first_column(layout, free, user, request)
    if index is None:
        if request.time_unit:
            raise ValueError("time_unit= was given, but no column holds times. Name it with time_column=.")
        if request.time_column is None and len(layout.filled) > 1:
            remarks.warnings.append(
                "No column holds times, so each row was read as one slot. Give time_column= to name one, or 'none'."
            )
        return Timing()
    name, columns = layout.name(index), _span(layout, free) if names.edge(layout.name(index)) else []
    kind = DURATIONS if names.is_duration(name) else STARTS if names.edge(name) == "start" else ENDS
    kind, columns = (SPANS, columns) if index in columns else (kind, [index])
    if _dated(layout, index):
        days = [i for i in free if units.words(layout.name(i)) == ["date"] and _dated(layout, i) and i != index]
        day = [i for i in days if ":" not in layout.cells(i)[0]][:1]
        return Timing(ENDS if kind == DURATIONS else kind, tuple((*day, i) for i in columns), DATES)
    stated = {agreed("time_unit", n, units.of_times(n), request.time_unit) for n in map(layout.name, columns)} - {None}
    if len(stated) > 1:
        raise ValueError(f"the start and the end are in different units: {names.listed([*map(layout.name, columns)])}.")
    unit = SLOTS if units.words(name) == ["slot"] else next(iter(stated), None)
    return Timing(kind, tuple((i,) for i in columns), unit)


def _dated(layout: Layout, index: int) -> bool:
    return any(map(looks_dated, layout.sample[0].cells[index : index + 1]))


def _span(layout: Layout, free: list[int]) -> list[int]:
    """The columns of a start and an end, or none."""
    edges = {names.edge(layout.name(index)): index for index in reversed(free)}
    return [edges["start"], edges["end"]] if {"start", "end"} <= edges.keys() else []


def _named(layout: Layout, free: list[int], request: Request, remarks: Remarks) -> int | None:
    span, dated = _span(layout, free), [index for index in free if _dated(layout, index)]
    if span and len(set(layout.cells(span[0]))) > 1:
        return span[0]
    days = [
        index for index in dated if units.words(layout.name(index)) == ["date"] and ":" not in layout.cells(index)[0]
    ]
    times = [index for index in free if names.is_time(layout.name(index)) and index not in days]
    times = [index for index in times if not names.edge(layout.name(index))] or times
    if len(times) > 1 and times[0] not in span:
        remarks.warnings.append(
            f"Several columns hold times. The first was read: {checks.shown(layout.name(times[0]))}. "
            "Give time_column= to confirm or change that."
        )
    if found := times or [index for index in free if names.is_duration(layout.name(index))] or dated:
        return found[0]
    for index in free:
        name = layout.name(index)
        rises = index == free[0] and not names.is_value(name) and _ticks(layout, index, None)
        if names.mentions_time(name) or rises:
            if request.time_unit or units.of_times(name):
                remarks.notes.append(f"The column {checks.shown(name)} was read as the time.")
                return index
            raise ValueError(
                f"the column {checks.shown(name)} may be the time. If so, give time_unit=. "
                "If each row is one slot, give time_column='none'."
            )
    return None


def _first_column(layout: Layout, free: list[int], user: int | None, request: Request) -> int | None:
    """With no header, it is the clock if it behaves like one, and a user only if it cannot be a coarse clock."""
    first = next(index for index in layout.filled if index != user)
    if sum(index != user for index in layout.filled) == 1:
        return None
    if first in free and (_dated(layout, first) or _ticks(layout, first, user)):
        return first
    numbers = layout.numbers(first)
    falls_often = np.count_nonzero(np.diff(numbers) < 0) > max(1, len(numbers) / 10)
    is_cqi = request.unit == "cqi" and np.nanmax(numbers, initial=0) <= 15
    if request.every and user is None and request.unit and not request.time_unit and (falls_often or is_cqi):
        return None
    doubt = "does not rise from row to row as a clock does" if first in free else "would be the time"
    raise ValueError(
        f"there is no header, and column {first + 1} {doubt}. Give time_column= as a number from 1, or 'none' if each "
        "row is one slot, and give unit=. If the rows are of several users, give by=."
    )


def _ticks(layout: Layout, index: int, user: int | None) -> bool:
    """Whether a column rises in half of the first user's rows or more, and seldom falls."""
    numbers = layout.numbers(index)
    if user is not None:
        numbers = numbers[np.array(layout.cells(user)) == layout.cells(user)[0]]
    steps = np.diff(known := numbers[~np.isnan(numbers)])
    falls = np.count_nonzero(steps < 0)
    allowed = 0 if layout.header else max(1, len(steps) / 10)
    return bool(len(known) > bool(layout.header) and 2 * np.count_nonzero(steps > 0) >= len(steps) and falls <= allowed)
