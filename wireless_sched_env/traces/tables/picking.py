"""Selecting a table's rows by the option `where=`."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import TextIO

from ... import checks
from .. import names
from .layout import SAMPLE_ROWS, Layout, Row, numbered, spacer_in, split, with_spacer
from .lines import text_blocks
from .numerals import is_number

_WHOLE = re.compile(r"(-?\d+)\.0{1,2}")
_MOST_REMEMBERED = 1_000


class RowFilter:
    """Keeps the rows that hold one of the wanted values in each of some columns, which are given by index."""

    def __init__(self, layout: Layout, wanted: Mapping[int, Sequence[str]]) -> None:
        self._layout, self._wanted = layout, wanted
        self._folded = {index: set(map(_folded, values)) for index, values in wanted.items()}
        self._verdicts: dict[int, dict[str, bool]] = {index: {} for index in wanted}

    def narrowed(self, file: TextIO) -> Layout:
        """Return the layout with a sample of the selected rows, however late in the file they come."""
        layout, header = self._layout, self._layout.header
        if layout.report:
            sample = [row for row in layout.sample if self._keeps(row.cells)]
        else:
            found = list(islice(self._rows(file), SAMPLE_ROWS))
            sample = [row for row, _ in found]
            if header and found:
                header = with_spacer(header, sample, found[0][1])
        if not sample:
            raise ValueError(" ".join(["no row fits where=.", *map(self._found, self._wanted)]))
        return dataclasses.replace(layout, header=header, sample=sample)

    def blanked(self, text: str, first: int) -> str:
        """Return the text with all other rows emptied, so that the selected ones keep their line numbers."""
        separator, lines = self._layout.separator, enumerate(text.split("\n"), first)
        return "\n".join(row if self._keeps(split(row, separator, line)) else "" for line, row in lines)

    def warnings(self) -> list[str]:
        """Return warnings about the option `where=`. Call this after all rows have been read.

        They name the requested values that no row holds, and the skipped values that are spelt almost like a requested
        one.
        """
        found = []
        for index, verdicts in self._verdicts.items():
            held = set(map(_folded, verdicts))
            for value in self._wanted[index]:
                if _folded(value) not in held:
                    found.append(
                        f"No row has the value {checks.shown(value)} that where= asks for. {self._found(index)}"
                    )
            words = {_letters_and_digits(value) for value in self._wanted[index] if not is_number(value)}
            for cell, fits in verdicts.items():
                if not fits and _letters_and_digits(cell) in words - {""}:
                    found.append(f"Rows with {checks.shown(cell)} were left out. To read them, list that in where=.")
        return found

    def _rows(self, file: TextIO) -> Iterator[tuple[Row, list[str]]]:
        """Yield each selected row, with its cells before their spaces are stripped."""
        layout, first = self._layout, 1
        for text in text_blocks(file):
            for line, row in numbered(text.split("\n"), first):
                if line >= layout.sample[0].line and self._keeps(cells := split(row, layout.separator, line)):
                    yield Row(line, [cell.strip() for cell in cells]), cells
            first += text.count("\n")

    def _keeps(self, cells: Sequence[str]) -> bool:
        """Return whether a row is selected. One that is too short to tell is kept, so that the reader refuses it."""
        if self._layout.header and (place := spacer_in(cells, self._layout.header)) is not None:
            cells = [*cells[:place], *cells[place + 1 :]]
        kept = True
        for index, verdicts in self._verdicts.items():
            if index >= len(cells):
                continue
            if (fits := verdicts.get(cell := cells[index])) is None:
                fits = _folded(cell) in self._folded[index]
                if fits or len(verdicts) < _MOST_REMEMBERED:
                    verdicts[cell] = fits
            kept = kept and fits
        return kept

    def _found(self, index: int) -> str:
        values = dict.fromkeys(cell.strip() for cell in self._verdicts[index])
        return f"The column {checks.shown(self._layout.name(index))} holds: {names.listed(values)}."


def _folded(cell: str) -> str:
    """Return a cell in the form that is compared, in which letter case does not matter and 7.0 equals 7."""
    cell = unicodedata.normalize("NFKC", cell).strip().casefold()
    if is_number(cell):
        cell = cell.replace(",", ".")
    return whole[1] if (whole := _WHOLE.fullmatch(cell)) else cell


def _letters_and_digits(cell: str) -> str:
    return re.sub(r"[\W_]", "", _folded(cell))
