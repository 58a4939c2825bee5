"""From a file to packets a slot: the steps in their order."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..io.decoding import open_text
from . import names, units
from .meaning.columns import MAHIMAHI, choose_columns
from .request import MAX_FILE_BYTES, NO_COLUMN, Remarks, Request, Source
from .slots.mahimahi import read_mahimahi
from .slots.recording import Recording
from .slots.series import read_series
from .slots.timeline import lay_out
from .tables.layout import Layout, find_layout
from .tables.lines import text_blocks
from .tables.reports import read_report
from .tables.rows import RowReader


class Log(NamedTuple):
    """Each user's packets a slot, and a name for the clock that they share."""

    users: dict[str, tuple[NDArray[np.float32], Source]]
    clock: str


def read_log(path: str | os.PathLike[str], request: Request) -> Log:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"a trace's path must be text, got {checks.shown(path)}.")
    with checks.located(str(path)), open_text(Path(path).expanduser(), MAX_FILE_BYTES) as file:
        return _read(file, str(path), request)


def _read(file: TextIO, path: str, request: Request) -> Log:
    common = Remarks()
    layout = _layout(file, request, common)
    columns = choose_columns(layout, request, common)
    if request.cqi_table and not {unit for _, unit in columns.values.values()} & {"cqi", *units.SNRS}:
        raise ValueError("cqi_table= is for a column of CQIs or SNRs, and this is neither. Leave it out.")
    reader = RowReader(layout, columns.selection, request.decimal, common)
    laid: list[tuple[str, str | None, str, Recording, Remarks]]
    if columns.format == MAHIMAHI:
        ((user, unit),), own = columns.values.values(), Remarks()
        laid = [(user, None, unit, read_mahimahi(reader.blocks(file), request, own), own)]
    else:
        found = read_series(reader.blocks(file), reader, layout, columns, request, common)
        if columns.timing.columns and any(x.unit in units.AMOUNTS and _only_grows(x.values) for x in found):
            common.warnings.append("The amounts only ever grow. If they are running totals, give their differences.")
        if len(found) > 1 and not request.every:
            listed = names.listed([series.user for series in found])
            raise ValueError(f"it has {len(found):,} users: {listed}. Use Trace.all_from_file.")
        laid = [
            (series.user, series.column if layout.header else None, series.unit, recording, own)
            for series, recording, own in lay_out(found, columns.timing, request, common)
        ]
        del found
    users = {}
    for user, column, unit, recording, own in laid:
        packets = recording.in_slots(request, common)
        milliseconds, bits = float(recording.milliseconds[-1]), float(recording.bits[-1])
        whose = f"User {checks.shown(user)}: " if len(laid) > 1 else ""
        warnings = *dict.fromkeys(common.warnings), *(whose + warning for warning in own.warnings)
        facts = own.rows, own.missing, milliseconds / 1000, bits / milliseconds / 1000
        users[user] = packets, Source(path, columns.format, column, unit, *facts, warnings, (*common.notes, *own.notes))
    return Log(users, _clock_name(layout, len(packets)) if request.every else "")


def _only_grows(values: Floats) -> bool:
    steps = np.diff(values[:1_000])
    return len(steps) >= 10 and bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _layout(file: TextIO, request: Request, remarks: Remarks) -> Layout:
    summed = request.by == NO_COLUMN or not (request.every or request.by)
    layout = read_report(file, summed) or find_layout(next(text_blocks(file), "").split("\n"), request.decimal)
    if layout.titles:
        line, title = next(iter(layout.titles.items()))
        more = f" and {len(layout.titles) - 1} more" if len(layout.titles) > 1 else ""
        remarks.notes.append(f"Skipped as a title: line {line}, {checks.shown(title)}{more}.")
    return layout


def _clock_name(layout: Layout, slots: int) -> str:
    """It is the same for any column of a file, wherever the file lies and however its numbers are punctuated."""
    digits = re.sub(r"[^1-9]+", "", "".join(cell for row in layout.sample[:1000] for cell in row.cells))
    return hashlib.sha256(f"{slots} {digits}".encode()).hexdigest()[:12]
