"""A table's rows as numbers, a block at a time, so that a long file is never in memory as text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..io.decoding import parse_json
from .clock import LONGEST_STAMP, Clock
from .columns import DATES, Columns
from .layout import ONE_COLUMN, SPACES, Layout, Row, numbered, split
from .numerals import Style, style_of
from .request import Remarks

BLOCK_CHARACTERS = 1_000_000


class Block(NamedTuple):
    """Rows of data. `times` is empty where the table has none, and a missing value is NaN."""

    lines: NDArray[np.int32]
    times: Floats
    values: Floats


def text_blocks(file: TextIO) -> Iterator[str]:
    """Whole lines, about BLOCK_CHARACTERS at a time."""
    while text := file.read(BLOCK_CHARACTERS):
        rest = file.readline(BLOCK_CHARACTERS)
        if len(rest) == BLOCK_CHARACTERS:
            raise checks.TooLargeError(f"a line has over {BLOCK_CHARACTERS:,} characters. Give each row its own line.")
        yield text + rest


def json_layout(text: str) -> Layout:
    """A JSON list of objects, or of numbers, as a table whose `sample` is all of it."""
    entries = parse_json(text)
    if not isinstance(entries, list) or not entries:
        raise ValueError(
            'line 1: a JSON trace is a list such as [{"duration_ms": 1000, "bandwidth_kbps": 5000}], '
            f"got {checks.shown(entries)}."
        )
    named = isinstance(entries[0], dict)
    tables = [
        {key.strip().lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {"": entry}
        for entry in entries
    ]
    header = list(dict.fromkeys(key for table in tables for key in table))
    rows = []
    for line, entry, table in zip(_entry_lines(text), entries, tables, strict=False):
        if isinstance(entry, dict) != named or isinstance(entry, list) or (named and not any(table)):
            raise ValueError(f"line {line}: entries must be all objects or all numbers, got {checks.shown(entry)}.")
        rows.append(Row(line, [str(table.get(key)).strip() for key in header]))
    return Layout(ONE_COLUMN, header if named else None, rows, {})


def _entry_lines(text: str) -> Iterator[int]:
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s,]*")
    line, counted, end = 1, 0, text.index("[") + 1
    while (found := gap.match(text, end)) and text[start := found.end()] != "]":
        line, counted = line + text.count("\n", counted, start), start
        yield line
        end = decoder.raw_decode(text, start)[1]


class RowReader:
    """Turns the chosen columns into numbers."""

    def __init__(self, layout: Layout, columns: Columns, decimal: str | None, remarks: Remarks) -> None:
        self._layout, self._columns, self._remarks = layout, columns, remarks
        self._last_filled = max(*layout.filled, columns.value)
        self._width = len(layout.header or layout.sample[0].cells)
        self.clock = Clock() if columns.time_unit == DATES else None
        numeric = [columns.value, *(() if self.clock else columns.time)]
        self._styles = {index: self._style(index, decimal) for index in numeric}

    def _style(self, index: int, decimal: str | None) -> Style:
        sample = self._layout.sample
        others = (cell for row in sample[:100] for cell in row.cells)
        lines = [row.line for row in sample]
        return style_of(self._layout.cells(index), lines, others, self._layout.separator == ";", decimal)

    def from_text(self, texts: Iterable[str]) -> Iterator[Block]:
        start, first = self._layout.sample[0].line, 1
        for text in texts:
            if first < start:
                text, first = text.split("\n", start - first)[-1], start
            ended, text = text.endswith("\n"), text.removesuffix("\n")
            lines = np.arange(first, first + text.count("\n") + 1, dtype=np.int32)
            block = self._digits(text, lines) or self._plain(text, lines) or self._any(text, first)
            first += len(lines)
            if not len(block.lines):
                continue
            if not ended and block.lines[-1] == lines[-1]:
                self._check_last_line(lines[-1], text, block.values[-1])
            yield block

    def _check_last_line(self, line: int, text: str, value: float) -> None:
        if np.isnan(value) and text.endswith(self._layout.separator):
            raise ValueError(f"line {line}: the file ends before this row's value. It looks cut off.")
        self._remarks.notes.append(f"Line {line} has no line end. If the file was cut off, its last number may be too.")

    def _digits(self, text: str, lines: NDArray[np.int32]) -> Block | None:
        """The quickest reader, for a whole number on every line. Mahimahi files have the most lines."""
        if self._width > 1 or not text.encode().replace(b"\n", b"").isdigit():
            return None
        values = np.fromstring(text, np.int64, sep="\n")
        complete = len(values) == len(lines) and values.max() < 2**53
        return Block(lines, np.zeros(0), values.astype(np.float64)) if complete else None

    def _plain(self, text: str, lines: NDArray[np.int32]) -> Block | None:
        """NumPy's table reader, for whole rows of plain numbers."""
        separator, styles, time = self._layout.separator, set(self._styles.values()), self._columns.time
        if len(time) > 1 or len(styles) > 1 or "#" in text or not text.strip():
            return None
        if styles.pop().decimal == ",":
            if self.clock or separator == "," or "." in text:
                return None
            text = text.replace(",", ".")
        rows = (text + "\n").replace(f"{separator}-\n", f"{separator}nan\n").split("\n")[:-1]
        kinds = dict.fromkeys(time, f"U{LONGEST_STAMP}") | dict.fromkeys(self._styles, "f8")
        fields = np.dtype([(str(i), kinds.get(i, "U1")) for i in range(self._width)])
        try:
            delimiter = None if separator == SPACES else separator
            table = np.loadtxt(rows, fields, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(table) < len(lines):
            lines = lines[np.array([bool(row.strip()) for row in rows])]
        if len(table) != len(lines):
            return None
        times: NDArray[Any] = table[str(time[0])].copy() if time else np.zeros(0)
        if self.clock:
            if (seconds := self.clock.read_aligned(times, lines)) is None:
                return None
            times = seconds
        return Block(lines, times, table[str(self._columns.value)].copy())

    def _any(self, text: str, first: int) -> Block:
        """The slow reader, which takes every spelling and names the line of a fault."""
        rows = numbered(text.split("\n"), first)
        return self.from_rows([Row(line, split(row, self._layout.separator, line)) for line, row in rows])

    def from_rows(self, rows: Sequence[Row]) -> Block:
        for line, cells in rows:
            if len(cells) <= self._last_filled:
                raise ValueError(
                    f"line {line}: expected {self._last_filled + 1} cells, got {len(cells)}: {checks.shown(cells)}. "
                    "Is the row cut off?"
                )
            if len(cells) > self._width and "".join(cells[self._width :]).strip():
                raise ValueError(
                    f"line {line}: expected {self._width} cells, got {len(cells)}: {checks.shown(cells)}. "
                    "A cell that holds the separator needs quotes."
                )
        lines = [row.line for row in rows]
        read = {i: style.read([row.cells[i] for row in rows], lines) for i, style in self._styles.items()}
        time = self._columns.time
        if self.clock:
            times = self.clock.read([" ".join(row.cells[i].strip() for i in time) for row in rows], lines)
        else:
            times = read[time[0]] if time else np.zeros(0)
        return Block(np.array(lines, dtype=np.int32), times, read[self._columns.value])
