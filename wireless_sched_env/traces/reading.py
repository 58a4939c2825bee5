"""From a file to packets a slot: the steps in their order."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..io.decoding import open_text
from .columns import MAHIMAHI, Columns, choose_columns
from .layout import find_layout
from .mahimahi import read_mahimahi
from .recording import Recording
from .request import MAX_FILE_BYTES, MAX_JSON_CHARACTERS, Remarks, Request, Source
from .rows import Block, RowReader, json_layout, text_blocks
from .timeline import read_timeline

_JSON_START = re.compile(r'\s*(\{|\[\s*([-\d{\["\]]|$))')


def read_trace(path: str | os.PathLike[str], request: Request) -> tuple[NDArray[np.float32], Source]:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"a trace's path must be text, got {checks.shown(path)}.")
    remarks = Remarks()
    with checks.located(str(path)), open_text(Path(path).expanduser(), MAX_FILE_BYTES) as file:
        columns, recording = _recording(file, request, remarks)
        packets = recording.in_slots(request, remarks)
    milliseconds, bits = float(recording.milliseconds[-1]), float(recording.bits[-1])
    return packets, Source(
        path=str(path),
        format=columns.format,
        column=columns.name,
        unit=columns.unit,
        rows=remarks.rows,
        missing=remarks.missing,
        duration_s=milliseconds / 1000,
        mean_mbit_per_s=bits / milliseconds / 1000,
        warnings=tuple(remarks.warnings),
        notes=tuple(remarks.notes),
    )


def _recording(file: TextIO, request: Request, remarks: Remarks) -> tuple[Columns, Recording]:
    is_json = _JSON_START.match(file.read(1000))
    file.seek(0)
    if is_json:
        text = file.read(MAX_JSON_CHARACTERS + 1)
        if len(text) > MAX_JSON_CHARACTERS:
            raise checks.TooLargeError(f"a JSON trace has up to {MAX_JSON_CHARACTERS:,} characters. Use CSV.")
        layout = json_layout(text)
    else:
        layout = find_layout(next(text_blocks(file), "").split("\n"), request.decimal)
        file.seek(0)
    if layout.titles:
        line, title = next(iter(layout.titles.items()))
        more = f" and {len(layout.titles) - 1} more" if len(layout.titles) > 1 else ""
        remarks.notes.append(f"Skipped as a title: line {line}, {checks.shown(title)}{more}.")
    columns = choose_columns(layout, request, remarks)
    reader = RowReader(layout, columns, request.decimal, remarks)
    blocks: Iterable[Block] = [reader.from_rows(layout.sample)] if is_json else reader.from_text(text_blocks(file))
    if columns.format == MAHIMAHI:
        return columns, read_mahimahi(blocks, request, remarks)
    return columns, read_timeline(blocks, reader.clock, columns, request, remarks)
