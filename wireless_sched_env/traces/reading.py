"""Reading trace files or tables into packets a slot.

This module runs the steps of parsing, interpreting and resampling.
"""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..io.decoding import open_text
from . import names, units
from .meaning.columns import MAHIMAHI, Columns, choose_columns
from .meaning.lookup import column_called
from .meaning.users import warn_of_split_rows
from .request import ANY_VALUE, MAX_FILE_BYTES, MAX_USERS, MAX_VALUES, Remarks, Request, Source
from .slots.alignment import cut_to_shortest, on_one_clock
from .slots.mahimahi import read_mahimahi
from .slots.recording import Recording
from .slots.series import Series, read_series
from .slots.timeline import lay_out
from .tables.frames import as_text
from .tables.layout import Layout, find_layout
from .tables.lines import text_blocks
from .tables.picking import RowFilter
from .tables.reports import IPERF, check_one_test, read_report
from .tables.rows import RowReader

_TABLE = "table"
_WAY_ROUND = "To clean or convert a file, load it yourself and give its columns to Trace.from_table."


class Log(NamedTuple):
    """The result of reading a log: each user's packets in each slot, and a name for the clock that the users share."""

    users: dict[str, tuple[NDArray[np.float32], Source]]
    clock: str


class _Parsed(NamedTuple):
    """One parsed file. Its rows are in `series`, or in `recording` if the file has Mahimahi's format.

    `digits` holds the digits of the file's first rows. They serve as a fingerprint, from which the log's clock is
    named.
    """

    path: str
    columns: Columns
    named: bool
    digits: str
    remarks: Remarks
    series: list[Series]
    recording: Recording | None


def read_log(path: object, request: Request) -> Log:
    if isinstance(path, list | tuple):
        return _read_files(path, request)
    parsed = _parse_file(path, request)
    with _pointing_to_tables(parsed.path):
        return _alone(parsed, request)


def read_table(table: object, request: Request) -> Log:
    with checks.located("the table, whose names are line 1"):
        file, layout = as_text(table, request)
        with file:
            parsed = _parse(file, layout, _TABLE, request)
        return _alone(parsed, request)


@contextmanager
def _pointing_to_tables(path: str) -> Iterator[None]:
    """Within this block, add the file's name to the message of any ValueError.

    The message also suggests `from_table`, unless it already names a remedy or is about a size limit.
    """
    with checks.located(path):
        try:
            yield
        except ValueError as error:
            if isinstance(error, checks.TooLargeError) or re.search(r"\w=|Trace\.|Choose ", str(error)):
                raise
            raise ValueError(f"{error} {_WAY_ROUND}") from None


def _parse_file(path: object, request: Request) -> _Parsed:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"a trace's path must be text, got {checks.shown(path)}. For columns, use Trace.from_table.")
    with _pointing_to_tables(str(path)), open_text(Path(path).expanduser(), MAX_FILE_BYTES) as file:
        layout = read_report(file, request) or find_layout(next(text_blocks(file), "").split("\n"), request.decimal)
        return _parse(file, layout, str(path), request)


def _parse(file: TextIO, layout: Layout, path: str, request: Request) -> _Parsed:
    remarks, picked = Remarks(), None
    if layout.titles:
        line, title = next(iter(layout.titles.items()))
        more = f" and {len(layout.titles) - 1} more" if len(layout.titles) > 1 else ""
        remarks.notes.append(f"Skipped as a title: line {line}, {checks.shown(title)}{more}.")
    wanted = {column_called(layout, column): values for column, values in request.where.items()}
    if len(wanted) < len(request.where):
        raise ValueError("where= names one column twice. Give it once, with a list of values.")
    if wanted := {index: values for index, values in wanted.items() if ANY_VALUE not in values}:
        picked = RowFilter(layout, wanted)
        layout = picked.narrowed(file)
    check_one_test(layout)
    columns = choose_columns(layout, request, remarks)
    if request.cqi_table and not {unit for _, unit in columns.values.values()} & {"cqi", *units.SNRS}:
        raise ValueError("cqi_table= is for a column of CQIs or SNRs, and this is neither. Leave it out.")
    reader = RowReader(layout, columns.selection, request.decimal, remarks)
    series, recording = [], None
    if columns.format == MAHIMAHI:
        recording = read_mahimahi(reader.blocks(file, picked), request, remarks)
    else:
        series = read_series(reader.blocks(file, picked), reader, layout, columns, request, remarks)
    if columns.timing.columns and any(x.unit in units.AMOUNTS and _only_grows(x.values) for x in series):
        remarks.warnings.append("The amounts only ever grow. If they are running totals, give their differences.")
    if len(series) > 1 and not request.every:
        listed = names.listed([one.user for one in series])
        raise ValueError(f"it has {len(series):,} users: {listed}. Use Trace.all_from_file or Trace.all_from_table.")
    warn_of_split_rows(layout, reader.later_rows, columns.might_split, columns.timing, columns.labels, remarks)
    if picked:
        remarks.warnings += picked.warnings()
    return _Parsed(path, columns, bool(layout.header), _digits(layout), remarks, series, recording)


def _digits(layout: Layout) -> str:
    end = -1 if layout.report == IPERF else None  # A test's number is no part of its data.
    return re.sub(r"[^1-9]+", "", "".join(cell for row in layout.sample[:1000] for cell in row.cells[:end]))


def _only_grows(values: Floats) -> bool:
    steps = np.diff(values[:1_000])
    return len(steps) >= 10 and bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _alone(parsed: _Parsed, request: Request) -> Log:
    """Return the `Log` of all the users in a single file or table."""
    if parsed.recording:
        return _log({"1": _in_slots(parsed, None, parsed.recording, Remarks(parsed.remarks.rows), request)}, [parsed])
    laid = lay_out(parsed.series, parsed.columns.timing, request, parsed.remarks)
    users = {}
    for series, recording, own in laid:
        if len(laid) > 1:
            own.warnings = [f"User {checks.shown(series.user)}: {warning}" for warning in own.warnings]
        users[series.user] = _in_slots(parsed, series, recording, own, request)
    return _log(users, [parsed])


def _read_files(paths: Sequence[object], request: Request) -> Log:
    """Read one file for each user, and return their common log."""
    if not request.every:
        raise ValueError("a list of files gives a trace for each. Use Trace.all_from_file.")
    checks.integer("the number of files", len(paths), 1, MAX_USERS)
    if request.by or len(request.columns) > 1:
        raise ValueError("each file of a list is one user, so by= and a list in column= do not go with it. Use where=.")
    parts, n_rows = [], 0
    for path in paths:
        parts.append(_parse_file(path, dataclasses.replace(request, every=False)))
        if (n_rows := n_rows + sum(len(series.lines) for series in parts[-1].series)) > MAX_VALUES:
            raise checks.TooLargeError(f"the files have up to {MAX_VALUES:,} rows in all. Cut them.")
    files, common = dict(zip(_user_names([part.path for part in parts]), parts, strict=True)), Remarks()
    for part in parts:
        if (part.columns.timing.meaning, not part.series) != (parts[0].columns.timing.meaning, not parts[0].series):
            raise ValueError(
                f"{parts[0].path} and {part.path} give their times in different ways, so they cannot share a clock. "
                "Read each with Trace.from_file, or join them for Trace.all_from_table."
            )
    laid: list[tuple[str, Series | None, Recording, Remarks]]
    if recordings := [part.recording for part in parts if part.recording]:
        cut = zip(files, cut_to_shortest(recordings, request, common), strict=True)
        laid = [(user, None, recording, Remarks(files[user].remarks.rows)) for user, recording in cut]
    else:
        timing = parts[0].columns.timing
        found = [part.series[0]._replace(user=user, path=part.path) for user, part in files.items()]
        aligned = lay_out(on_one_clock(found, timing, common), timing, request, common)
        laid = [(series.user, series, recording, own) for series, recording, own in aligned]
    users = {}
    for user, series, recording, own in laid:
        files[user].remarks.warnings += common.warnings
        with checks.located(files[user].path):
            users[user] = _in_slots(files[user], series, recording, own, request)
    return _log(users, parts)


def _user_names(paths: list[str]) -> list[str]:
    """Return each file's name without its ending, or else as much of its path as tells the files apart."""
    whole = [Path(os.path.abspath(Path(path).expanduser())) for path in paths]
    if len(stems := {path.stem: None for path in whole}) == len(paths):
        return list(stems)
    for depth in range(1, max(len(path.parts) for path in whole) + 1):
        if len(tails := {"/".join(path.parts[-depth:]): None for path in whole}) == len(paths):
            return list(tails)
    twice = next(path for path in whole if whole.count(path) > 1)
    raise ValueError(f"{twice} is in the list twice. Give each user's file once.")


def _in_slots(
    parsed: _Parsed, series: Series | None, recording: Recording, own: Remarks, request: Request
) -> tuple[NDArray[np.float32], Source]:
    common = parsed.remarks
    _, first_unit = next(iter(parsed.columns.values.values()))
    packets = recording.in_slots(request, common)
    milliseconds, bits = float(recording.milliseconds[-1]), float(recording.bits[-1])
    return packets, Source(
        path=parsed.path,
        format=parsed.columns.format,
        column=series.column if series and parsed.named else None,
        unit=series.unit if series else first_unit,
        rows=own.rows,
        missing=own.missing,
        duration_s=milliseconds / 1000,
        mean_mbit_per_s=bits / milliseconds / 1000,
        warnings=(*dict.fromkeys(common.warnings), *own.warnings),
        notes=(*common.notes, *own.notes),
    )


def _log(users: dict[str, tuple[NDArray[np.float32], Source]], parts: list[_Parsed]) -> Log:
    """Return the users' `Log`.

    The name of its clock is a hash of the files' first rows and the trace's length, so traces that are read from
    different columns of the same rows share a clock.
    """
    packets, _ = next(iter(users.values()))
    digits = " ".join(sorted(part.digits for part in parts))
    return Log(users, hashlib.sha256(f"{len(packets)} {digits}".encode()).hexdigest()[:12])
