"""Which columns hold the values, and in which unit."""

from __future__ import annotations

from ... import checks
from .. import names, units
from ..request import Remarks, Request
from ..tables.layout import SPACES, Layout
from .lookup import agreed


def unit_holder(layout: Layout, index: int) -> int | None:
    """Return the column whose cells give the unit of this column's values, row by row.

    It is the column itself, the next one, or one called `unit`.
    """
    for holder in (index, index + 1, *layout.unit_columns):
        numbers, spellings = zip(*map(units.split, layout.cells(holder)[:20]), strict=True)
        if any(map(units.is_rate, spellings)) and any(numbers) == (holder == index):
            return holder
    return None


def candidates(layout: Layout, free: list[int], request: Request) -> list[int]:
    """Return the columns among `free` that may hold the trace's values.

    By default, columns named as a rate or a CQI are preferred, then those named as an SNR, and then packet sizes.
    """
    free = [i for i in free if not any(map(units.is_rate, layout.cells(i)[:20]))]
    if not layout.header:
        return free
    named = {i: name for i in free if not (names.is_time(name := layout.name(i)) or names.is_duration(name))}
    tests = [names.is_rate, units.names_an_snr, names.is_packet_size]
    if request.unit in units.SNRS:
        tests = [units.names_an_snr]
    elif request.unit:
        tests.remove(units.names_an_snr)
        if request.unit == "cqi" or request.every:
            tests.insert(0, lambda name: units.of_values(name) == request.unit)
    for test in [*tests, lambda name: not names.is_counter(name)]:
        if found := [index for index, name in named.items() if test(name)]:
            parts = [index for index in found if not names.is_total(named[index])]
            return parts if request.every and len(parts) > 1 else found
    return list(named)


def choose_unit(layout: Layout, index: int, default: str | None, request: Request) -> str:
    """Return the unit of a column that has a name. `default` is the unit that the file's format implies."""
    name = layout.name(index)
    unit = agreed("unit", name, units.of_values(name), request.unit) or default
    if unit is None and units.names_an_snr(name):
        raise ValueError(f"is the column {checks.shown(name)} in dB or linear? Give unit='snr_db' or unit='snr'.")
    if unit is None:
        doubt = "could be in bits or in bytes" if units.names_a_rate(name) else "does not give its unit"
        raise ValueError(f"the column {checks.shown(name)} {doubt}. Give unit=, {units.CHOICES}.")
    return unit


def check_own_units(layout: Layout, index: int, holder: int, request: Request) -> None:
    for spelling in {units.split(cell)[1] for cell in layout.cells(holder)}:
        if request.unit and units.of_values(spelling) not in (None, request.unit):
            raise ValueError(
                f"the rows of {checks.shown(layout.name(index))} give their own units, such as "
                f"{checks.shown(spelling)}, but unit= says {request.unit}. Leave it out."
            )


def guessed_unit(layout: Layout, clock: int | None, own_units: bool, request: Request, remarks: Remarks) -> str:
    """Return the unit of the values in a table with no header, which is Mbit/s unless the user gave another.

    The defaults of seconds and Mbit/s are assumed only as a pair: if the user gives another unit for the times or for
    the values, a ValueError asks for the missing unit too. `clock` is the column of times, if they are plain numbers.
    """
    unit, time_unit = request.unit or own_units, request.time_unit or clock is None
    for line, title in layout.titles.items():
        other_rate = (units.names_a_rate(title) or units.of_values(title)) and units.of_values(title) != "Mbit/s"
        other_time = any(units.of_times(word) not in (None, "s") for word in title.split())
        if (other_rate and not unit) or (other_time and not time_unit):
            raise ValueError(
                f"line {line}: {checks.shown(title)} names a unit, but not one column for each cell. "
                "Mend that header, or give unit= and time_unit=."
            )
    if not unit and request.time_unit not in (None, "s"):
        raise ValueError(
            f"there is no header, and times in {request.time_unit} rule out the usual seconds and Mbit/s. "
            f"Give unit= too, {units.CHOICES}."
        )
    if clock is not None and not time_unit and request.unit not in (None, "Mbit/s"):
        raise ValueError(
            f"there is no header, and values in {request.unit} rule out the usual seconds and Mbit/s. Give time_unit= "
            f"too, one of: {', '.join(units.MILLISECONDS)}, if column {clock + 1} is the time. If it only numbers the "
            "rows or frames, give the time's column as time_column= with its time_unit=, or a row's length as row_ms=."
        )
    if not unit and (layout.separator not in (SPACES, "\t") or len(layout.filled) > 2):
        remarks.warnings.append(
            "There is no header, so rates were read as Mbit/s. Give unit= to confirm or change that."
        )
    return request.unit or "Mbit/s"
