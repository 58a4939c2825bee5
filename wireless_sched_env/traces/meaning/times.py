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
    """How a table gives its times: in which columns, with which meaning and in which unit.

    If `kind` is SPANS, each row has a start and an end time. `unit` is a unit of time, DATES for timestamps, SLOTS for
    slot numbers, or None.
    """

    kind: str = ONE_A_SLOT
    columns: tuple[tuple[int, ...], ...] = ()
    unit: str | None = None

    @property
    def used(self) -> set[int]:
        return {index for time in self.columns for index in time}

    @property
    def meaning(self) -> tuple[str, str | None]:
        """What the times stand for, as a value that must be equal for files that share a clock.

        Units of time, such as seconds and milliseconds, are not told apart, but dates and slot numbers are.
        """
        return self.kind, self.unit if self.unit in (DATES, SLOTS) else None


def choose_timing(
    layout: Layout, taken: set[int], users: tuple[int, ...], request: Request, remarks: Remarks
) -> Timing:
    """Choose the columns of times and their meaning. `taken` are the columns that are known to hold something else."""
    free = [index for index in layout.filled if index not in taken]
    if request.time_column == NO_COLUMN or (len(layout.filled) == 1 and not request.time_column):
        index = None
    elif request.row_ms:
        _check_no_clock(layout, free)
        index = None
    elif request.time_column is not None:
        if (index := column_called(layout, request.time_column)) in taken:
            raise ValueError(f"the column {checks.shown(layout.name(index))} cannot be the time and something else.")
    elif layout.header:
        index = _named(layout, free, request, remarks)
    else:
        index = _first_column(layout, free, users, request)
        if index is not None and request.columns and not _dated(layout, index):
            _warn_of_other_clocks(layout, index, free, users, remarks)
    if index is None:
        if request.time_unit:
            raise ValueError("time_unit= was given, but no column holds times. Name it with time_column=.")
        return Timing()
    name, span = layout.name(index), _span(layout, free)
    if index in span:
        kind, columns = SPANS, span
    elif names.is_duration(name) or request.rows == "durations":
        kind, columns = DURATIONS, [index]
    else:
        kind, columns = STARTS if names.edge(name) == "start" else ENDS, [index]
    if _dated(layout, index):
        days = [i for i in free if units.words(layout.name(i)) == ["date"] and _dated(layout, i) and i != index]
        day = [i for i in days if ":" not in layout.cells(i)[0]][:1]
        return Timing(ENDS if kind == DURATIONS else kind, tuple((*day, i) for i in columns), DATES)
    stated = {agreed("time_unit", n, units.of_times(n), request.time_unit) for n in map(layout.name, columns)} - {None}
    if len(stated) > 1:
        raise ValueError(f"the start and the end are in different units: {names.listed([*map(layout.name, columns)])}.")
    unit = SLOTS if units.words(name) == ["slot"] else next(iter(stated), None)
    return Timing(kind, tuple((i,) for i in columns), unit)


def _check_no_clock(layout: Layout, free: list[int]) -> None:
    for index in free:
        name = layout.name(index)
        if names.is_time(name) or names.is_duration(name) or _dated(layout, index):
            raise ValueError(
                f"row_ms= is for a log with no clock, but the column {checks.shown(name)} holds times. "
                "Leave it out, or give time_column='none' to ignore that column."
            )


def _dated(layout: Layout, index: int) -> bool:
    return any(map(looks_dated, layout.sample[0].cells[index : index + 1]))


def _span(layout: Layout, free: list[int]) -> list[int]:
    """Return the two columns that hold each row's start and end time, or an empty list if there are none."""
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
        rises = index == free[0] and not names.is_value(name) and _ticks(layout, index, ())
        if names.mentions_time(name) or rises:
            if request.time_unit or units.of_times(name):
                remarks.notes.append(f"The column {checks.shown(name)} was read as the time.")
                return index
            raise ValueError(
                f"the column {checks.shown(name)} may be the time. If so, give time_unit=. "
                "If not, give a row's length as row_ms=, with time_column='none'."
            )
    return None


def _first_column(layout: Layout, free: list[int], users: tuple[int, ...], request: Request) -> int | None:
    """Return the first column of a table with no header if it behaves like a clock, and otherwise None."""
    first, *others = (index for index in layout.filled if index not in users)
    if not others:
        return None
    if first in free and (_dated(layout, first) or _ticks(layout, first, users)):
        return first
    numbers = layout.numbers(first)
    falls_often = np.count_nonzero(np.diff(numbers) < 0) > max(1, len(numbers) / 10)
    is_cqi = request.unit == "cqi" and np.nanmax(numbers, initial=0) <= 15
    if request.every and not users and request.unit and not request.time_unit and (falls_often or is_cqi):
        return None
    doubt = "does not rise from row to row as a clock does" if first in free else "would be the time"
    raise ValueError(
        f"there is no header, and column {first + 1} {doubt}. Give time_column= as a number from 1, or with no clock "
        "a row's length as row_ms=, and give unit=. If the rows are of several users, give by=."
    )


def _warn_of_other_clocks(
    layout: Layout, index: int, free: list[int], users: tuple[int, ...], remarks: Remarks
) -> None:
    """Warn if a table with no header has another rising column, as row numbers cannot be told from times."""
    if others := [str(other + 1) for other in free if other != index and _ticks(layout, other, users)]:
        remarks.warnings.append(
            f"Column {index + 1} was read as the time, but it may only number the rows, as other columns rise like a "
            f"clock too: {names.listed(others)}. Give time_column= to confirm or change that."
        )


def _ticks(layout: Layout, index: int, users: tuple[int, ...]) -> bool:
    """Return whether a column's values increase like timestamps.

    Only the sampled rows of the first user are checked, where `users` are the columns that identify a user. At least
    half of the steps from one row to the next must be increases. With a header no step may be a decrease, and without
    one a tenth of them may be, or a single one in a short table.
    """
    keys = layout.keys(users)
    numbers = layout.numbers(index)[[key == keys[0] for key in keys]]
    steps = np.diff(known := numbers[~np.isnan(numbers)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    fewest_rows = 2 if layout.header else 1
    most_falls = 0 if layout.header else max(1, len(steps) / 10)
    return bool(len(known) >= fewest_rows and 2 * rises >= len(steps) and falls <= most_falls)
