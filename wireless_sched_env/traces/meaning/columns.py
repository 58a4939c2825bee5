"""Deciding the roles of all of a table's columns: values, times and user labels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ... import checks
from .. import names, units
from ..request import MAX_USERS, Remarks, Request
from ..tables.layout import Layout
from ..tables.reports import IPERF, STREAM
from ..tables.rows import Selection
from . import users, values
from .lookup import column_called
from .times import DATES, DURATIONS, ENDS, INSTANTS, SPANS, STARTS, Timing, choose_timing

MAHIMAHI = "Mahimahi"
_G_NETTRACK, _WIRESHARK = "G-NetTrack", "Wireshark"
_KNOWN_HEADERS = {
    _G_NETTRACK: {"timestamp", "dl_bitrate"},
    "Sabre": {"duration_ms", "bandwidth_kbps"},
    _WIRESHARK: {"time", "protocol", "length"},
}


@dataclass(frozen=True)
class Columns:
    """The roles of a table's columns. `values` has the name and the unit of each column of values, by its index.

    If `split` is set, the columns `labels` say which user a row belongs to. Otherwise `labels` holds at most one
    column, which is only suspected of identifying users. The columns `might_split` are not read, but may turn out to
    divide one user's rows into several series.
    """

    format: str
    values: dict[int, tuple[str, str]]
    timing: Timing = field(default_factory=Timing)
    own_units: dict[int, int] = field(default_factory=dict)
    labels: tuple[int, ...] = ()
    split: bool = False
    might_split: list[int] = field(default_factory=list)

    @property
    def selection(self) -> Selection:
        dated = self.timing.unit == DATES
        return Selection(tuple(self.values), self.timing.columns, dated, self.labels, self.own_units, self.split)


def choose_columns(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    by = _user_columns(layout, request)
    asked = list(dict.fromkeys(column_called(layout, column) for column in request.columns))
    if not by and _is_mahimahi(layout, request):
        return _mahimahi(layout, request, remarks)
    folded = {_folded(name): name for name in layout.header or []}
    tool = next((name for name, needed in _KNOWN_HEADERS.items() if needed <= folded.keys()), None)
    if tool == _G_NETTRACK and not asked and request.unit not in ("cqi", *units.SNRS):
        asked = [column_called(layout, folded["dl_bitrate"])]
    for index in by:
        if index in asked or set(layout.filled) <= set(by):
            name = checks.shown(layout.name(index))
            raise ValueError(f"the column {name} cannot hold both the users and their values.")

    timing = choose_timing(layout, {*asked, *by}, by, request, remarks)
    free = [index for index in layout.filled if index not in {*asked, *by, *timing.used}]
    suspect = None if by or request.as_one_user else users.likely_user_column(layout, free, timing)
    chosen = asked or values.candidates(layout, [index for index in free if index != suspect] or free, request)
    _check_choice(layout, chosen, bool(by), suspect, request)
    labels = by if suspect is None or suspect in chosen else (suspect,)

    holders = {index: holder for index in chosen if (holder := values.unit_holder(layout, index)) is not None}
    described = _names_and_units(layout, chosen, holders, timing, tool, request, remarks)
    timing = _with_rows(timing, list(described.values()), request)
    if tool == _WIRESHARK:
        timing = timing._replace(unit=timing.unit or "s")
    columns = Columns(_format(layout, timing, tool, request), described, timing, holders, labels, bool(by))

    _warn_of_no_clock(layout, columns, request, remarks)
    _warn_of_numbered_header(layout, columns, remarks)
    unread = _unread(layout, columns, free, request)
    if layout.header:
        _warn_of_users(layout, columns, unread, request, remarks)
    # A known tool's other columns, such as G-NetTrack's State, describe its one phone.
    if request.as_one_user or (tool and not by):
        return columns
    return replace(columns, might_split=unread)


def _folded(name: str) -> str:
    return "_".join(units.words(name))


def _user_columns(layout: Layout, request: Request) -> tuple[int, ...]:
    by = request.by
    if layout.report == IPERF and request.every and not (by or request.as_one_user):
        by = (STREAM,)
    return tuple(dict.fromkeys(column_called(layout, column) for column in by))


def _is_mahimahi(layout: Layout, request: Request) -> bool:
    if len(layout.filled) > 1 or request.time_column or request.unit or request.row_ms:
        return False
    return not names.is_value(layout.name(layout.filled[0]))


def _mahimahi(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    name = layout.name(layout.filled[0]) if layout.header else None
    stated = request.time_unit or (units.of_times(name) if name and names.is_time(name) else None)
    if stated not in (None, "ms"):
        raise ValueError(f"one column of times is read as a Mahimahi trace, in ms, but these are in {stated}.")
    if request.rows not in (None, "instants"):
        raise ValueError("one column is read as a Mahimahi trace, whose rows are instants. For values, give unit=.")
    if name:
        remarks.notes.append(f"The numbers under {checks.shown(name)} were read as timestamps in ms.")
    return Columns(MAHIMAHI, {layout.filled[0]: ("1", "packets of 1,500 bytes")})


def _names_and_units(
    layout: Layout,
    chosen: list[int],
    holders: dict[int, int],
    timing: Timing,
    tool: str | None,
    request: Request,
    remarks: Remarks,
) -> dict[int, tuple[str, str]]:
    guess = None
    if not layout.header:
        if not (request.unit or holders or (timing.columns and len(chosen) == 1)):
            raise ValueError(f"there is no header. Give unit=, {units.CHOICES}.")
        clock = timing.columns[0][0] if timing.columns and timing.unit != DATES else None
        guess = values.guessed_unit(layout, clock, bool(holders), request, remarks)
    described = {}
    for index in chosen:
        name = layout.name(index)
        default = "bytes" if names.is_packet_size(name) else guess
        if tool == _G_NETTRACK and _folded(name) in ("dl_bitrate", "ul_bitrate"):
            default = "kbit/s"
            remarks.notes.append(
                f"{name} is the throughput achieved, which is the link's capacity only during a transfer."
            )
        if index in holders:
            values.check_own_units(layout, index, holders[index], request)
            described[index] = name, "bit/s"
        else:
            described[index] = name, values.choose_unit(layout, index, default, request)
    return described


def _format(layout: Layout, timing: Timing, tool: str | None, request: Request) -> str:
    if layout.report == IPERF:
        return IPERF
    if not timing.columns:
        return "one value a row" if request.row_ms else "one value a slot"
    if tool:
        return tool
    if timing.kind == INSTANTS:
        return "packet log"
    return "table" if layout.header else "Pensieve or Lumos5G"


def _warn_of_no_clock(layout: Layout, columns: Columns, request: Request, remarks: Remarks) -> None:
    """Warn that a table has no times, so each row was read as one slot. Plain counts of packets need no warning."""
    if columns.timing.columns or request.row_ms:
        return
    overlooked = request.time_column is None and len(layout.filled) > 1
    if overlooked or any(unit != "packets" for _, unit in columns.values.values()):
        remarks.warnings.append(
            f"No column holds times, so each row was read as one slot of {request.slot_ms:g} ms. Give a row's length "
            f"as row_ms=, such as 1000 for a row a second{', or name a time_column=' if overlooked else ''}."
        )


def _warn_of_numbered_header(layout: Layout, columns: Columns, remarks: Remarks) -> None:
    """Warn if the first row looks like the header 0, 1, 2 that pandas writes above unnamed columns."""
    first_row = [layout.cells(index)[0] for index in layout.filled]
    numbered = first_row == [str(number) for number in range(len(first_row))]
    if numbered and not layout.header and len(columns.values) > 1:
        remarks.warnings.append(
            f"The first row counts {names.listed(first_row)}, and was read as data. If it is a header, as pandas "
            "writes one, name the columns or remove it."
        )


def _unread(layout: Layout, columns: Columns, free: list[int], request: Request) -> list[int]:
    """Return the columns whose meaning was neither given by the user nor detected."""
    picked_by = [column_called(layout, column) for column in request.where]
    used = {*columns.values, *columns.own_units.values(), *columns.labels, *picked_by}
    return [index for index in sorted([*free, *layout.unnamed]) if index not in used]


def _warn_of_users(layout: Layout, columns: Columns, unread: list[int], request: Request, remarks: Remarks) -> None:
    if len(columns.values) > 1 and not request.columns:
        users.warn_of_columns_as_users([name for name, _ in columns.values.values()], remarks)
    for index, (_, unit) in columns.values.items():
        if columns.labels and unit in units.AMOUNTS:
            users.warn_of_further_amounts(layout, index, unread, remarks)


def _check_choice(layout: Layout, chosen: list[int], split: bool, suspect: int | None, request: Request) -> None:
    """Refuse a choice of columns unless there is one column of values, or one for each user."""
    if len(chosen) == 1:
        return
    if len(chosen) > MAX_USERS:
        raise checks.TooLargeError(f"a file has up to {MAX_USERS:,} users, got {len(chosen):,} columns.")
    labels = [layout.name(index) for index in chosen]
    rows_mix_users = suspect is not None and len(set(layout.cells(suspect))) > 1
    one_unit = len({units.of_values(label) for label in labels}) == 1
    could_be_users = not split and (bool(request.columns) or (one_unit and not rows_mix_users))
    if could_be_users and request.every and len(set(labels)) == len(labels):
        return
    advice = ""
    if suspect is not None and rows_mix_users:
        advice = f" If {checks.shown(layout.name(suspect))} tells users apart, give that as by=."
    elif could_be_users and not request.every and not names.are_both_directions(labels):
        advice = " If each is a user, use Trace.all_from_file or all_from_table, or users = 'all' in a scenario file."
    if not layout.header:
        raise ValueError(
            f"line {layout.sample[0].line}: there are {len(layout.filled)} columns and no header. Add a header, or "
            f"give the rate's column= as a number from 1. Commas cannot be both decimal marks and separators.{advice}"
        )
    known = names.listed(labels or [layout.name(index) for index in layout.filled])
    raise ValueError(f"cannot tell which column to read. Give column=, one of: {known}.{advice}")


def _with_rows(timing: Timing, described: list[tuple[str, str]], request: Request) -> Timing:
    """Return the timing, after deciding whether each row is an instant, as in a packet log, or covers an interval."""
    amounts = all(unit in units.AMOUNTS for _, unit in described)
    if request.rows == "instants" and (timing.kind == SPANS or not amounts):
        raise ValueError("rows='instants' needs values in bytes or packets, or bits, and no column of end times.")
    if request.rows == "durations" and timing.kind != DURATIONS:
        raise ValueError("rows='durations' needs one column with each row's length. Name it with time_column=.")
    packets = amounts and not request.rows and all(names.is_packet_size(name) for name, _ in described)
    if timing.kind in (ENDS, STARTS) and (request.rows == "instants" or packets):
        return timing._replace(kind=INSTANTS)
    return timing
