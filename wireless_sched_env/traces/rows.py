"""A table's rows as numbers, a block at a time, so that a long file is never in memory as text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..decoding import parse_json
from .clock import Clock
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
            lines = text.removesuffix("\n").split("\n")
            block = self._quickly(text, lines, first) or self.from_rows(
                [Row(line, split(row, self._layout.separator, line)) for line, row in numbered(lines, first)]
            )
            first += len(lines)
            if not len(block.lines):
                continue
            if not text.endswith("\n") and block.lines[-1] == first - 1:
                self._check_last_line(first - 1, lines[-1], block.values[-1])
            yield block

    def _check_last_line(self, line: int, text: str, value: float) -> None:
        if np.isnan(value) and text.endswith(self._layout.separator):
            raise ValueError(f"line {line}: the file ends before this row's value. It looks cut off.")
        self._remarks.notes.append(f"Line {line} has no line end. If the file was cut off, its last number may be too.")

    def _quickly(self, text: str, lines: list[str], first: int) -> Block | None:
        """NumPy's reader, for a block of whole rows and plain numbers. It leaves anything else to `from_rows`."""
        separator, styles = self._layout.separator, set(self._styles.values())
        if self.clock or len(styles) > 1 or "#" in text or not text.strip():
            return None
        if styles.pop().decimal == ",":
            if separator == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")[: len(lines)]
        fields = np.dtype([(str(i), "f8" if i in self._styles else "U1") for i in range(self._width)])
        try:
            delimiter = None if separator == SPACES else separator
            table = np.loadtxt(lines, fields, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
        except ValueError:
            return None
        numbers = np.arange(first, first + len(lines), dtype=np.int32)
        if len(table) < len(lines):
            numbers = numbers[np.array([bool(line.strip()) for line in lines])]
        if len(table) != len(numbers):
            return None
        times = table[str(self._columns.time[0])].copy() if self._columns.time else np.zeros(0)
        return Block(numbers, times, table[str(self._columns.value)].copy())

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
