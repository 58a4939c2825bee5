"""What a table's columns mean, all together."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from ... import checks
from .. import names, units
from ..request import MAX_USERS, NO_COLUMN, Remarks, Request
from ..tables.layout import Layout
from ..tables.reports import IPERF, STREAM
from ..tables.rows import Selection
from . import values
from .lookup import column_called
from .times import DATES, ENDS, INSTANTS, SPANS, STARTS, Timing, choose_timing

MAHIMAHI = "Mahimahi"
_KNOWN_HEADERS = {
    "G-NetTrack": {"timestamp", "dl_bitrate"},
    "Sabre": {"duration_ms", "bandwidth_kbps"},
    "Wireshark": {"time", "protocol", "length"},
}


@dataclass(frozen=True)
class Columns:
    """`values` has each column's name and unit, by its index.

    Rows are told apart by the column `user` if `split`. If not, that column only might tell users apart.
    """

    format: str
    values: dict[int, tuple[str, str]]
    timing: Timing = field(default_factory=Timing)
    own_units: dict[int, int] = field(default_factory=dict)
    user: int | None = None
    split: bool = False

    @property
    def selection(self) -> Selection:
        return Selection(tuple(self.values), self.timing.columns, self.timing.unit == DATES, self.user, self.own_units)


def choose_columns(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    by = request.by or (STREAM if layout.report == IPERF and request.every else NO_COLUMN)
    user = None if by == NO_COLUMN else column_called(layout, by)
    asked = list(dict.fromkeys(column_called(layout, column) for column in request.columns))
    lone = len(layout.filled) == 1 and not request.time_column
    if lone and user is None and not (request.unit or names.is_value(layout.name(layout.filled[0]))):
        return _mahimahi(layout, request, remarks)
    folded = {"_".join(units.words(name)): index for index, name in enumerate(layout.header or [])}
    known = next((name for name, needed in _KNOWN_HEADERS.items() if needed <= folded.keys()), None)
    if known == "G-NetTrack" and not asked and request.unit not in ("cqi", *units.SNRS):
        asked = [column_called(layout, layout.name(folded["dl_bitrate"]))]
    if user in asked or layout.filled == [user]:
        raise ValueError(f"the column {checks.shown(by)} cannot hold both the users and their values.")

    taken = {*asked, *(() if user is None else [user])}
    timing = choose_timing(layout, taken, user, request, remarks)
    free = [index for index in layout.filled if index not in taken | timing.used]
    suspect = None if request.by or user is not None else _might_be_users(layout, free, timing)
    chosen = asked or values.candidates(layout, [index for index in free if index != suspect] or free, request)
    _check_choice(layout, chosen, user, suspect, request)
    if (
        user is not None
        and (other := _splitter(layout, [i for i in free if i not in chosen], timing, user)) is not None
    ):
        remarks.warnings.append(
            f"A user's rows at one time differ in {checks.shown(layout.name(other))}, and were taken together. "
            "If they are of several users or directions, keep only the rows that you mean."
        )
    numbered = [layout.cells(index)[0] for index in layout.filled] == list(map(str, range(len(layout.filled))))
    if numbered and len(chosen) > 2 and not layout.header:
        remarks.warnings.append(
            "The first row counts 0, 1, 2, and was read as data. If it is a header, name the columns."
        )

    holders = {index: holder for index in chosen if (holder := values.unit_holder(layout, index)) is not None}
    guess = None
    if not layout.header:
        if not (request.unit or holders or (timing.columns and len(chosen) == 1)):
            raise ValueError(f"there is no header. Give unit=, one of: {', '.join(units.UNITS)}.")
        guess = values.guessed_unit(
            layout, bool(timing.columns) and timing.unit != DATES, bool(holders), request, remarks
        )
    described = {}
    for index in chosen:
        name, default = layout.name(index), "bytes" if names.is_packet_size(layout.name(index)) else guess
        if known == "G-NetTrack" and index in (folded["dl_bitrate"], folded.get("ul_bitrate")):
            default = "kbit/s"
            remarks.notes.append(
                f"{name} is the throughput achieved, which is the link's capacity only during a transfer."
            )
        if index in holders:
            values.check_own_units(layout, index, holders[index], request)
        described[index] = name, "bit/s" if index in holders else values.choose_unit(layout, index, default, request)
    timing = _with_rows(timing, list(described.values()), request)
    if known == "Wireshark":
        timing = timing._replace(unit=timing.unit or "s")
    plain = "packet log" if timing.kind == INSTANTS else "table" if layout.header else "Pensieve or Lumos5G"
    kind = IPERF if layout.report == IPERF else (known or plain) if timing.columns else "one value a slot"
    label = user if user is not None else None if suspect in chosen else suspect
    return Columns(kind, described, timing, holders, label, user is not None)


def _mahimahi(layout: Layout, request: Request, remarks: Remarks) -> Columns:
    name = layout.name(layout.filled[0]) if layout.header else None
    stated = request.time_unit or (units.of_times(name) if name and names.is_time(name) else None)
    if stated not in (None, "ms"):
        raise ValueError(f"one column of times is read as a Mahimahi trace, in ms, but these are in {stated}.")
    if request.rows == "intervals":
        raise ValueError("one column is read as a Mahimahi trace, whose rows are instants. For values, give unit=.")
    if name:
        remarks.notes.append(f"The numbers under {checks.shown(name)} were read as timestamps in ms.")
    return Columns(MAHIMAHI, {layout.filled[0]: ("1", "packets of 1,500 bytes")})


def _might_be_users(layout: Layout, free: list[int], timing: Timing) -> int | None:
    """A column that is named like a user, or whose few values tell apart the rows that share a time."""
    named = [index for index in free if names.is_user(layout.name(index))]
    if any(names.is_packet_size(layout.name(index)) for index in layout.filled):
        named += [index for index in reversed(free) if names.is_address(layout.name(index))]
    for index in named:
        if 1 < len(set(layout.cells(index))) < len(layout.sample):
            return index
    found = _splitter(layout, free, timing)
    return named[0] if found is None and named else found


def _splitter(layout: Layout, free: list[int], timing: Timing, user: int | None = None) -> int | None:
    """A column whose few values tell apart the rows that share a time, and a user if there is a column of those."""
    times = layout.cells(timing.columns[0][-1]) if timing.columns and timing.kind in (ENDS, STARTS, SPANS) else []
    keys = list(zip(times, times if user is None else layout.cells(user), strict=False))
    rows_at = Counter(keys)
    for index in free if 1 < len(rows_at) <= len(keys) * 2 / 3 else []:
        cells = layout.cells(index)
        few = len(set(cells)) <= min(2 * max(rows_at.values()), len(keys) / 2)
        if few and len(set(zip(keys, cells, strict=True))) == len(keys) and not names.is_value(layout.name(index)):
            return index
    return None


def _check_choice(layout: Layout, chosen: list[int], user: int | None, suspect: int | None, request: Request) -> None:
    labels = [layout.name(index) for index in chosen]
    mixed = suspect is not None and len(set(layout.cells(suspect))) > 1
    several = request.every and user is None and (bool(request.columns) or not mixed)
    alike = bool(request.columns) or len({units.of_values(label) for label in labels}) == 1
    if len(chosen) == 1 or (chosen and several and alike and len(set(labels)) == len(labels) <= MAX_USERS):
        return
    if len(chosen) > MAX_USERS:
        raise checks.TooLargeError(f"a file has up to {MAX_USERS:,} users, got {len(chosen):,} columns.")
    advice = " If each is a user, use Trace.all_from_file, or users = 'all' in a scenario file."
    advice *= alike and not request.every and user is None and len(chosen) > 1
    if suspect is not None and mixed:
        advice = f" If {checks.shown(layout.name(suspect))} tells users apart, give that as by=."
    if not layout.header:
        raise ValueError(
            f"line {layout.sample[0].line}: there are {len(layout.filled)} columns and no header. Add a header, or "
            f"give the rate's column= as a number from 1. Commas cannot be both decimal marks and separators.{advice}"
        )
    known = names.listed(labels or [layout.name(index) for index in layout.filled])
    raise ValueError(f"cannot tell which column to read. Give column=, one of: {known}.{advice}")


def _with_rows(timing: Timing, described: list[tuple[str, str]], request: Request) -> Timing:
    """Whether a row is an instant, as in a packet log."""
    possible = timing.kind in (ENDS, STARTS) and all(unit in units.AMOUNTS for _, unit in described)
    if request.rows == "instants" and not possible:
        raise ValueError("rows='instants' needs one column of times, and values in bytes or packets.")
    packets = possible and all(names.is_packet_size(name) for name, _ in described)
    if request.rows == "instants" or (packets and not request.rows):
        return timing._replace(kind=INSTANTS)
    return timing
