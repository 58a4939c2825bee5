"""Which columns of a table to read, and in which units."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

from .. import checks
from . import names, units
from .clock import looks_dated
from .layout import SPACES, Layout
from .numerals import is_number
from .request import Remarks, Request

MAHIMAHI = "Mahimahi"
DATES = "dates"
SLOTS = "slots"


@dataclass(frozen=True)
class Columns:
    """`time` is empty where each row is one slot, and has two columns where the date stands apart.

    `time_unit` is one of MILLISECONDS, DATES or SLOTS, or None where nothing gives it.
    """

    format: str
    value: int
    name: str | None
    unit: str
    time: tuple[int, ...] = ()
    time_unit: str | None = None
    durations: bool = False


def choose_columns(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    header = layout.header
    if len(layout.filled) == 1 and not (header and names.is_value(header[layout.filled[0]])):
        return _lone_column(layout, request, remarks)
    return _named(layout, header, request, remarks) if header else _unnamed(layout, request, remarks)


def _lone_column(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    index = layout.filled[0]
    name = layout.header[index] if layout.header else None
    if request.column is not None:
        _asked_for(layout, request.column)
    if request.unit:
        return Columns("one value a slot", index, name, request.unit)
    stated = request.time_unit or (units.of_times(name) if name and names.is_time(name) else None)
    if stated not in (None, "ms"):
        raise ValueError(f"one column of times is read as a Mahimahi trace, in ms, but these are in {stated}.")
    if name:
        remarks.notes.append(f"The numbers under {checks.shown(name)} were read as timestamps in ms.")
    return Columns(MAHIMAHI, index, None, "packets of 1,500 bytes")


def _unnamed(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    time, *rest = layout.filled
    if request.column is None and len(rest) > 1:
        raise ValueError(
            f"line {layout.sample[0].line}: there are {len(rest) + 1} columns and no header. Add a header, or give "
            "the rate's column= as a number from 1. Commas cannot be both decimal marks and separators."
        )
    value = rest[0] if request.column is None else _asked_for(layout, request.column)
    if value == time:
        raise ValueError(f"with no header, column {time + 1} is the time. Choose another, or add a header.")
    for line, title in layout.titles.items():
        other_rate = not request.unit and units.of_values(title) != "Mbit/s" and units.names_a_rate(title)
        other_time = not request.time_unit and any(units.of_times(word) not in (None, "s") for word in title.split())
        if other_rate or other_time or (not request.unit and units.of_values(title) == "cqi"):
            raise ValueError(
                f"line {line}: {checks.shown(title)} names a unit, but not one column for each cell. "
                "Mend that header, or give unit= and time_unit=."
            )
    if not request.unit and (layout.separator not in (SPACES, "\t") or len(rest) > 1):
        remarks.warnings.append(
            "There is no header, so rates were read as Mbit/s. Give unit= to confirm or change that."
        )
    time_unit = DATES if looks_dated(layout.cells(time)[0]) else request.time_unit
    return Columns("Pensieve or Lumos5G", value, None, request.unit or "Mbit/s", (time,), time_unit)


def _named(layout: Layout, header: list[str], request: Request, remarks: Remarks) -> Columns:
    folded = ["_".join(units.words(name)) for name in header]
    gnettrack = {"timestamp", "dl_bitrate"} <= set(folded)
    if request.column is not None:
        value = _asked_for(layout, request.column)
    elif gnettrack and request.unit != "cqi":
        value = _asked_for(layout, header[folded.index("dl_bitrate")])
    else:
        value = _only_value(layout, header, request.unit)
    name = header[value]
    unit = _agreed("unit", name, units.of_values(name), request.unit)
    if gnettrack and folded[value] in ("dl_bitrate", "ul_bitrate"):
        unit = unit or "kbit/s"
        remarks.notes.append(f"{name} is the throughput achieved, which is the link's capacity only during a transfer.")
    if unit is None:
        doubt = "could be in bits or in bytes" if units.names_a_rate(name) else "does not give its unit"
        raise ValueError(f"the column {checks.shown(name)} {doubt}. Give unit=, one of: {', '.join(units.UNITS)}.")

    time = _time_columns(layout, header, value, request, remarks)
    if not time:
        return Columns("one value a slot", value, name, unit)
    time_name = header[time[-1]]
    time_unit = _agreed("time_unit", time_name, units.of_times(time_name), request.time_unit)
    if looks_dated(layout.cells(time[-1])[0]):
        time_unit = DATES
    elif units.words(time_name) == ["slot"]:
        time_unit = SLOTS
    sabre = {"duration_ms", "bandwidth_kbps"} <= set(folded)
    kind = "G-NetTrack" if gnettrack else "Sabre" if sabre else "table"
    return Columns(kind, value, name, unit, time, time_unit, names.is_duration(time_name))


def _agreed(option: str, name: str, stated: str | None, given: str | None) -> str | None:
    if stated and given and stated != given:
        raise ValueError(f"the column {checks.shown(name)} is in {stated}, but {option}= says {given}. Change one.")
    return stated or given


def _asked_for(layout: Layout, column: str) -> int:
    header = layout.header or []
    found = [index for index, name in enumerate(header) if name.lower() == column.strip().lower()]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are called {checks.shown(column)}. Give column= as a number from 1.")
    if found or (column.isdecimal() and int(column) - 1 in layout.filled):
        return found[0] if found else int(column) - 1
    known = [header[index] if header else str(index + 1) for index in layout.filled]
    raise ValueError(f"there is no column {checks.shown(column)}. {checks.suggestion(column, known)}")


def _only_value(layout: Layout, header: list[str], unit: str | None) -> int:
    rest = [i for i in layout.filled if not (names.is_time(header[i]) or names.is_duration(header[i]))]
    found = [index for index in rest if names.is_value(header[index])] or rest
    if unit == "cqi":
        found = [index for index in found if units.of_values(header[index]) == "cqi"] or found
    if len(found) != 1:
        known = ", ".join(header[index] for index in found or layout.filled)
        raise ValueError(f"cannot tell which column to read. Give column=, one of: {known}.")
    return found[0]


def _time_columns(layout: Layout, header: list[str], value: int, request: Request, remarks: Remarks) -> tuple[int, ...]:
    others = [index for index in layout.filled if index != value]
    dated = [index for index in others if looks_dated(layout.cells(index)[0])]
    times = [index for index in others if names.is_time(header[index])]
    days = [index for index in dated if units.words(header[index]) == ["date"] and ":" not in layout.cells(index)[0]]
    times = [index for index in times if index not in days]
    if len(times) > 1:
        remarks.warnings.append(f"Several columns hold times. The first was read: {header[times[0]]}.")
    if times:
        return (days[0], times[0]) if days and times[0] in dated else (times[0],)
    if found := [index for index in others if names.is_duration(header[index])] or dated:
        return (found[0],)
    for index in others:
        if names.mentions_time(header[index]) or (index == others[0] and _rises(layout.cells(index))):
            if request.time_unit or units.of_times(header[index]):
                remarks.notes.append(f"The column {header[index]} was read as the time.")
                return (index,)
            raise ValueError(
                f"the column {checks.shown(header[index])} may be the time. If so, give time_unit=. "
                "If each row is one slot, call it 'slot' or remove it."
            )
    if request.time_unit:
        raise ValueError("time_unit= was given, but no column holds times. Call that column 'time'.")
    if others:
        remarks.warnings.append("No column holds times, so each row was read as one slot.")
    return ()


def _rises(cells: list[str]) -> bool:
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]
    except ValueError:
        return False
    return len(set(numbers)) > max(1, len(cells) / 2) and all(a <= b for a, b in pairwise(numbers))
