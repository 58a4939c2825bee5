"""The chosen columns of a table as numbers, a block of rows at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from ... import checks
from ...checks import Floats
from .. import units
from ..request import Lines, Remarks
from .clock import Clock
from .layout import SPACES, Layout, Row, numbered, split
from .lines import text_blocks
from .numerals import likely_mark, style_of

_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average|avg):?\s*", re.I)


class Selection(NamedTuple):
    """Columns by index. A time has two where its date stands apart. `dated` times are not plain numbers.

    `units` gives, for a value whose rows each have a unit, the column that holds it: its own or another.
    """

    values: tuple[int, ...]
    times: tuple[tuple[int, ...], ...]
    dated: bool
    label: int | None
    units: dict[int, int]


class Block(NamedTuple):
    """Rows of data. `times` and `values` have a row for each selected column, and a missing value is NaN."""

    lines: Lines
    times: Floats
    values: Floats
    labels: NDArray[np.int32]


class RowReader:
    """`labels` numbers the distinct cells of the label column. A rate with its own unit comes out in bit/s."""

    def __init__(self, layout: Layout, selection: Selection, decimal: str | None, remarks: Remarks) -> None:
        self._layout, self._selection, self._remarks = layout, selection, remarks
        self._last_filled = max(*layout.filled, *selection.values)
        self._width = len(layout.header or layout.sample[0].cells)
        self.clock = Clock() if selection.dated else None
        self.labels: dict[str, int] = {}
        self._numeric_times = [] if self.clock else [index for (index,) in selection.times]
        lines = [row.line for row in layout.sample]
        likely = likely_mark((cell for row in layout.sample[:100] for cell in row.cells), layout.separator == ";")
        self._styles = {
            index: style_of(self._numerals(index, layout.cells(index)), lines, likely, decimal)
            for index in [*selection.values, *self._numeric_times]
        }

    def _numerals(self, index: int, cells: list[str]) -> list[str]:
        return [units.split(cell)[0] for cell in cells] if index in self._selection.units else cells

    def blocks(self, file: TextIO) -> Iterable[Block]:
        return [self._from_rows(self._layout.sample)] if self._layout.report else self._from_text(text_blocks(file))

    def _from_text(self, texts: Iterable[str]) -> Iterator[Block]:
        start, first = self._layout.sample[0].line, 1
        for text in texts:
            if first < start:
                text, first = text.split("\n", start - first)[-1], start
            ended, text = text.endswith("\n"), text.removesuffix("\n")
            lines = np.arange(first, first + text.count("\n") + 1, dtype=np.int32)
            block = self._digits(text, lines) or self._plain(text, lines) or self._any(text, first)
            first += len(lines)
            self._check_no_total(text, first - 1)
            if not len(block.lines):
                continue
            if not ended and block.lines[-1] == lines[-1]:
                self._check_last_line(lines[-1], text, block.values[-1, -1])
            yield block

    def _check_last_line(self, line: int, text: str, value: float) -> None:
        if np.isnan(value) and text.endswith(self._layout.separator):
            raise ValueError(f"line {line}: the file ends before this row's value. It looks cut off.")
        self._remarks.notes.append(f"Line {line} has no line end. If the file was cut off, its last number may be too.")

    def _check_no_total(self, text: str, last: int) -> None:
        """A spreadsheet's last rows may sum up the others, with their label in a column that is not read."""
        for line, row in numbered(tail := text[-2_000:].split("\n")[1:][-5:], last + 1 - len(tail)):
            label = next(filter(_TOTAL.fullmatch, split(row, self._layout.separator, line)), None)
            early = self._layout.sample[: len(self._layout.sample) // 2 + 1]
            if label and not any(label.strip() in cells for _, cells in early):
                raise ValueError(f"line {line}: the row {checks.shown(label)} sums up the others. Remove it.")

    def _digits(self, text: str, lines: Lines) -> Block | None:
        """The quickest reader, for a whole number on every line. Mahimahi files have the most lines."""
        if self._width > 1 or not text.encode().replace(b"\n", b"").isdigit():
            return None
        values = np.fromstring(text, np.int64, sep="\n")
        complete = len(values) == len(lines) and values.max() < 2**53
        return self._block(lines, [], [values], []) if complete else None

    def _plain(self, text: str, lines: Lines) -> Block | None:
        """NumPy's table reader, for whole rows of plain numbers."""
        separator, styles, (values, times, _, label, own_units) = (
            self._layout.separator, set(self._styles.values()), self._selection,
        )  # fmt: skip
        if own_units or any(len(time) > 1 for time in times) or len(styles) > 1 or not text or text.isspace():
            return None
        if "#" in text and any(row.lstrip().startswith("#") for row in text.split("\n")):
            return None
        if styles.pop().decimal == ",":
            if self.clock or separator == "," or "." in text or (label is not None and self._has_commas(label)):
                return None
            text = text.replace(",", ".")
        if "-" in text and label != self._width - 1:
            text = (text + "\n").replace(f"{separator}-\n", f"{separator}nan\n")[:-1]
        rows = text.split("\n")
        kinds = {label: "O"} | {time[0]: f"U{self._stamp_room}" for time in times} | dict.fromkeys(self._styles, "f8")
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
        read: Any = [table[str(index)] for (index,) in times]
        if self.clock:
            if (seconds := self.clock.read_aligned(np.ravel(read, "F"), lines.repeat(len(times)))) is None:
                return None
            read = seconds.reshape(-1, len(times)).T
        labels = [] if label is None else table[str(label)].tolist()
        return self._block(lines, read, [table[str(index)] for index in values], labels)

    def _has_commas(self, index: int) -> bool:
        return any("," in cell for cell in self._layout.cells(index))

    @property
    def _stamp_room(self) -> int:
        return len(self._layout.sample[0].cells[self._selection.times[0][0]]) + 4 if self.clock else 0

    def _any(self, text: str, first: int) -> Block:
        """The slow reader, which takes every spelling and names the line of a fault."""
        rows = numbered(text.split("\n"), first)
        return self._from_rows([Row(line, split(row, self._layout.separator, line)) for line, row in rows])

    def _from_rows(self, rows: Sequence[Row]) -> Block:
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
        lines, (values, times, _, label, own_units) = [row.line for row in rows], self._selection
        read = {
            index: style.read(self._numerals(index, [row.cells[index] for row in rows]), lines)
            for index, style in self._styles.items()
        }
        for index, holder in own_units.items():
            read[index] *= _bits_per_second([row.cells[holder] for row in rows], read[index], lines)
        seconds: Any = [read[index] for index in self._numeric_times]
        if self.clock:
            stamps = [" ".join(row.cells[i].strip() for i in time) for row in rows for time in times]
            seconds = self.clock.read(stamps, np.repeat(lines, len(times)).tolist()).reshape(-1, len(times)).T
        labels = [] if label is None else [row.cells[label] for row in rows]
        return self._block(np.array(lines, np.int32), seconds, [read[index] for index in values], labels)

    def _block(self, lines: Lines, times: Any, values: Any, labels: list[str]) -> Block:
        alike = bool(labels) and labels[0] == labels[-1] and labels.count(labels[0]) == len(labels)
        distinct = labels[:1] if alike else dict.fromkeys(labels)
        codes = {cell: self.labels.setdefault(cell.strip(' "'), len(self.labels)) for cell in distinct}
        users = np.full(len(labels), codes[labels[0]]) if alike else list(map(codes.__getitem__, labels))
        times, values = (np.array(part, np.float64).reshape(len(part), len(lines)) for part in (times, values))
        return Block(lines, times, values, np.array(users, np.int32))


def _bits_per_second(cells: list[str], numbers: Floats, lines: list[int]) -> Floats:
    spellings = [units.split(cell)[1] for cell in cells]
    known = {spelling: units.BITS_PER_SECOND.get(units.of_values(spelling) or "", 0) for spelling in set(spellings)}
    factors = np.array([known[spelling] for spelling in spellings], np.float64)
    for row in np.flatnonzero((factors == 0) & (np.abs(numbers) > 0))[:1]:
        raise ValueError(
            f"line {lines[row]}: rows give their own units, so expected one that is plainly bits or bytes a second, "
            f"such as Mbit/s, got {checks.shown(cells[row])}."
        )
    return factors
