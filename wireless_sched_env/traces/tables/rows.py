"""The chosen columns of a table as numbers, a block of rows at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from ... import checks
from ...checks import Floats
from .. import units
from ..request import Lines, Remarks
from .clock import Clock
from .layout import SPACES, Layout, Row, is_header, numbered, spacer_in, split
from .lines import text_blocks
from .numerals import likely_mark, style_of
from .picking import RowFilter

_WINDOW_CHARACTERS = 2_000
_MANY_LATER_ROWS = 5_000
_BETWEEN_LABELS = "\x1f"
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average|avg):?\s*", re.I)


class Selection(NamedTuple):
    """The indices of the columns to read.

    Each entry of `times` has two columns if the date and the time of day are separate. If `dated` is set, the times are
    text and not numbers. `units` maps a column of values to the column that holds its unit in each row. If `split` is
    set, the rows are divided among users by the columns `labels`. Otherwise those columns are only checked.
    """

    values: tuple[int, ...]
    times: tuple[tuple[int, ...], ...]
    dated: bool
    labels: tuple[int, ...]
    units: dict[int, int]
    split: bool


class Block(NamedTuple):
    """Rows of data. `times` and `values` have a row for each selected column, and a missing value is NaN."""

    lines: Lines
    times: Floats
    values: Floats
    labels: NDArray[np.int32]


class RowReader:
    """Converts a table's rows to numbers. Rates that have a unit in their cells become bit/s.

    `labels` numbers the distinct user labels. `later_rows` collects a few rows from all over the file, for checks that
    the first rows cannot settle.
    """

    def __init__(self, layout: Layout, selection: Selection, decimal: str | None, remarks: Remarks) -> None:
        self._layout, self._selection, self._remarks = layout, selection, remarks
        self._last_filled = max(*layout.filled, *selection.values)
        self._width = len(layout.header or layout.sample[0].cells)
        self.clock = Clock() if selection.dated else None
        self.labels: dict[tuple[str, ...], int] = {}
        self.later_rows: list[Row] = []
        self._numeric_times = [] if self.clock else [index for (index,) in selection.times]
        lines = [row.line for row in layout.sample]
        likely = likely_mark((cell for row in layout.sample[:100] for cell in row.cells), layout.separator == ";")
        self._styles = {
            index: style_of(self._numerals(index, layout.cells(index)), lines, likely, decimal)
            for index in [*selection.values, *self._numeric_times]
        }

    def _numerals(self, index: int, cells: list[str]) -> list[str]:
        return [units.split(cell)[0] for cell in cells] if index in self._selection.units else cells

    def blocks(self, file: TextIO, picked: RowFilter | None) -> Iterable[Block]:
        if self._layout.report:
            return [self._from_rows(self._layout.sample)]
        return self._from_text(text_blocks(file), picked)

    def _from_text(self, texts: Iterable[str], picked: RowFilter | None) -> Iterator[Block]:
        start, first = self._layout.sample[0].line, 1
        for text in texts:
            if first < start:
                *above, text = text.split("\n", start - first)
                first += len(above)
                if first < start or not text:
                    continue
            ended, text = text.endswith("\n"), text.removesuffix("\n")
            if picked:
                text = picked.blanked(text, first)
            lines = np.arange(first, first + text.count("\n") + 1, dtype=np.int32)
            block = self._digits(text, lines) or self._plain(text, lines) or self._any(text, first)
            self._keep_some_rows(text, first)
            first += len(lines)
            self._check_no_total(text, first - 1)
            if not len(block.lines):
                continue
            if not ended and block.lines[-1] == lines[-1]:
                self._check_last_line(lines[-1], text, block.values[-1, -1])
            yield block

    def _keep_some_rows(self, text: str, first: int) -> None:
        if self._width == 1:
            return
        header, sampled = self._layout.header or [], self._layout.sample[-1].line
        windows = 20 if len(self.later_rows) < _MANY_LATER_ROWS else 1
        stride, counted = max(_WINDOW_CHARACTERS, len(text) // windows), 0
        for start in range(stride - _WINDOW_CHARACTERS, len(text), stride):
            first, counted = first + text.count("\n", counted, start), start
            whole_lines = text[start : start + _WINDOW_CHARACTERS].split("\n")[1:-1]
            for line, row in numbered(whole_lines, first + 1):
                cells = [cell.strip() for cell in split(row, self._layout.separator, line)]
                if line > sampled and not is_header(cells, header):
                    self.later_rows.append(Row(line, cells))

    def _check_last_line(self, line: int, text: str, value: float) -> None:
        if np.isnan(value) and text.endswith(self._layout.separator):
            raise ValueError(f"line {line}: the file ends before this row's value. It looks cut off.")
        self._remarks.notes.append(f"Line {line} has no line end. If the file was cut off, its last number may be too.")

    def _check_no_total(self, text: str, last: int) -> None:
        """Refuse a table whose last rows are totals of the others, with their label in a column that is not read."""
        for line, row in numbered(tail := text[-2_000:].split("\n")[1:][-5:], last + 1 - len(tail)):
            label = next(filter(_TOTAL.fullmatch, split(row, self._layout.separator, line)), None)
            early = self._layout.sample[: len(self._layout.sample) // 2 + 1]
            if label and not any(label.strip() in cells for _, cells in early):
                raise ValueError(f"line {line}: the row {checks.shown(label)} sums up the others. Remove it.")

    def _digits(self, text: str, lines: Lines) -> Block | None:
        """Read a block that has one whole number on every line, as Mahimahi's files do, or return None.

        This is the fastest of the readers, so it is tried first.
        """
        if self._width > 1 or not text.encode().replace(b"\n", b"").isdigit():
            return None
        values = np.fromstring(text, np.int64, sep="\n")
        complete = len(values) == len(lines) and values.max() < 2**53
        return self._block(lines, [], [values.astype(np.float64)], []) if complete else None

    def _plain(self, text: str, lines: Lines) -> Block | None:
        """Read a block of whole rows of plain numbers with NumPy's reader, or return None."""
        separator, styles = self._layout.separator, set(self._styles.values())
        values, times, _, labels, own_units, _ = self._selection
        if own_units or any(len(time) > 1 for time in times) or len(styles) > 1 or not text or text.isspace():
            return None
        if "#" in text and any(row.lstrip().startswith("#") for row in text.split("\n")):
            return None
        if styles.pop().decimal == ",":
            if self.clock or separator == "," or "." in text or any(map(self._has_commas, labels)):
                return None
            text = text.replace(",", ".")
        if "-" in text and self._width - 1 not in labels:
            text = (text + "\n").replace(f"{separator}-\n", f"{separator}nan\n")[:-1]
        rows = text.split("\n")
        kinds = dict.fromkeys(labels, "O")
        kinds |= {index: f"U{self._stamp_room}" for (index,) in times}
        kinds |= dict.fromkeys(self._styles, "f8")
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
        read = [table[str(index)] for (index,) in times]
        if self.clock:
            if (seconds := self.clock.read_aligned(np.ravel(read, "F"), lines.repeat(len(times)))) is None:
                return None
            read = list(seconds.reshape(-1, len(times)).T)
        label_cells = [table[str(index)].tolist() for index in labels]
        return self._block(lines, read, [table[str(index)] for index in values], label_cells)

    def _has_commas(self, index: int) -> bool:
        return any("," in cell for cell in self._layout.cells(index))

    @property
    def _stamp_room(self) -> int:
        return len(self._layout.sample[0].cells[self._selection.times[0][0]]) + 4 if self.clock else 0

    def _any(self, text: str, first: int) -> Block:
        """Read any block of rows, one cell at a time.

        This is the slow fallback, whose errors name the line of a fault.
        """
        header, rows = self._layout.header, []
        for line, row in numbered(text.split("\n"), first):
            cells = split(row, self._layout.separator, line)
            if not (header and is_header(cells, header)):
                rows.append(Row(line, cells))
            elif not self._selection.split:
                raise ValueError(
                    f"line {line}: the header comes again, as where files were joined. If each is a user's, give by=, "
                    "or give Trace.all_from_file the list of files. If not, remove that line."
                )
        return self._from_rows(rows)

    def _from_rows(self, rows: Sequence[Row]) -> Block:
        for line, cells in rows:
            if len(cells) <= self._last_filled:
                raise ValueError(
                    f"line {line}: expected {self._last_filled + 1} cells, got {len(cells)}: {checks.shown(cells)}. "
                    "Is the row cut off?"
                )
            if len(cells) > self._width and "".join(cells[self._width :]).strip():
                advice = "A cell that holds the separator needs quotes."
                if (place := spacer_in(cells, self._layout.header or self._layout.sample[0].cells)) is not None:
                    advice = (
                        f"Cell {place + 1} is blank, and not all rows have it. If the rows are of several kinds, such "
                        "as DL and UL, read one kind with where=. A column with no name goes by its number from 1."
                    )
                raise ValueError(
                    f"line {line}: expected {self._width} cells, got {len(cells)}: {checks.shown(cells)}. {advice}"
                )
        lines = [row.line for row in rows]
        values, times, _, labels, own_units, _ = self._selection
        read = {
            index: style.read(self._numerals(index, [row.cells[index] for row in rows]), lines)
            for index, style in self._styles.items()
        }
        for index, holder in own_units.items():
            read[index] *= _bits_per_second([row.cells[holder] for row in rows], read[index], lines)
        seconds = [read[index] for index in self._numeric_times]
        if self.clock:
            stamps = [" ".join(row.cells[i].strip() for i in time) for row in rows for time in times]
            row_by_row = self.clock.read(stamps, np.repeat(lines, len(times)).tolist())
            seconds = list(row_by_row.reshape(-1, len(times)).T)
        label_cells = [[row.cells[index] for row in rows] for index in labels]
        return self._block(np.array(lines, np.int32), seconds, [read[index] for index in values], label_cells)

    def _block(self, lines: Lines, times: list[Floats], values: list[Floats], labels: list[list[str]]) -> Block:
        def stacked(columns: list[Floats]) -> Floats:
            return np.array(columns, np.float64).reshape(len(columns), len(lines))

        return Block(lines, stacked(times), stacked(values), self._codes(labels))

    def _codes(self, columns: list[list[str]]) -> NDArray[np.int32]:
        """Return an integer code for each row's user label, and add new labels to the dict `labels`."""
        cells = columns[0] if len(columns) == 1 else list(map(_BETWEEN_LABELS.join, zip(*columns, strict=True)))
        alike = bool(cells) and cells[0] == cells[-1] and cells.count(cells[0]) == len(cells)
        codes = {}
        for cell in cells[:1] if alike else dict.fromkeys(cells):
            label = tuple(part.strip(' "') for part in cell.split(_BETWEEN_LABELS))
            codes[cell] = self.labels.setdefault(label, len(self.labels))
        if alike:
            return np.full(len(cells), codes[cells[0]], np.int32)
        return np.array(list(map(codes.__getitem__, cells)), np.int32)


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
