"""Where a text table starts, what separates its cells, and what its columns are called."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...checks import Floats, shown
from .. import names
from .clock import looks_dated
from .numerals import MISSING, NUMERAL, Style, is_number, likely_mark

SPACES = " "
ONE_COLUMN = "\x1f"
"""A separator that no line holds."""

_HEAD_LINES = 200
SAMPLE_ROWS = 2_000
_BLANK = re.compile(r"[\s,;|\"\x1a]*")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%+\s*[a-z])", re.I)  # not a spreadsheet's #N/A or #DIV/0!
_SPACED_NUMBERS = re.compile(rf"{NUMERAL}(?<!,)( +{NUMERAL}(?<!,))+")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """The structure of a text table: its `header` or None, a `sample` of its first rows, and the `titles` above them.

    If the file is no plain table, such as an iperf3 report, `report` names its kind and `sample` holds all of its rows.
    """

    separator: str
    header: list[str] | None
    sample: list[Row]
    titles: dict[int, str]
    report: str | None = None

    @cached_property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        if self.header:
            return [index for index, name in enumerate(self.header) if name]
        first = self.sample[0].cells
        return [index for index in range(len(first)) if any(self.cells(index))]

    @cached_property
    def unnamed(self) -> list[int]:
        """The columns that hold something under an empty cell of the header. They are read only when asked for."""
        return [index for index, name in enumerate(self.header or []) if not name and any(self.cells(index))]

    @cached_property
    def unit_columns(self) -> list[int]:
        return [index for index in self.filled if self.name(index).lower() in ("unit", "units")]

    def name(self, index: int) -> str:
        """Return a column's name, or its number from 1 if it has none."""
        return self.header[index] if self.header and self.header[index] else str(index + 1)

    def numbers(self, index: int) -> Floats:
        """Return a column of the first rows as numbers, with NaN for other text.

        The parsing is rough, and serves to detect trends.
        """
        cells = self.cells(index)
        style = Style(likely_mark(cells[:100], self.separator == ";"), grouped=True)
        return np.array(list(map(style.number, cells)), np.float64)

    def cells(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for _, cells in self.sample]

    def keys(self, indices: Sequence[int]) -> list[tuple[str, ...]]:
        """Return each sample row's cells in these columns."""
        columns = [self.cells(index) for index in indices]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.sample)


def split(text: str, separator: str, line: int) -> list[str]:
    if separator == SPACES and '"' not in text:
        return text.split()
    if separator == "\t" and "\t" not in text and _SPACED_NUMBERS.fullmatch(text.strip()):
        return text.split()
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}.") from None


def numbered(lines: Sequence[str], first: int, comments: bool = False) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not empty, with their numbers."""
    for line, text in enumerate(lines, first):
        if not _BLANK.fullmatch(text) and (comments or not _COMMENT.match(text)):
            yield line, text


def find_layout(lines: Sequence[str], decimal: str | None) -> Layout:
    head = dict(islice(numbered(lines, 1, comments=True), _HEAD_LINES))
    if not head:
        raise ValueError("line 1: the file is empty.")
    separator = _separator({line: text for line, text in head.items() if not _COMMENT.match(text)}, decimal)
    rows = [_row(line, text.lstrip("#% ") if _COMMENT.match(text) else text, separator) for line, text in head.items()]
    data = [row for row in rows if not _COMMENT.match(head[row.line]) and any(map(_is_datum, row.cells))]
    if not data:
        raise ValueError(f"line {rows[-1].line}: found no row of numbers up to here. Is this a trace?")
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    several = _filled(data[-1]) > 1
    plain = [row for row in data if all(_is_datum(cell) or cell.lower() in MISSING for cell in row.cells)]
    # A lone date or number above a wide table is a title.
    first_full = next((row.line for row in plain if _filled(row) > several), data[-1].line)
    header = _header([row for row in rows if row.line < first_full], width, several, separator)
    # A row that is as wide as the data and holds a number is data, however damaged: never a title to skip.
    body = [row for row in data if row in plain or (len(row.cells) == width and _filled(row) > several)]
    start = header.line + 1 if header else (body or data)[0].line
    sample = [_row(*found, separator) for found in islice(numbered(lines[start - 1 :], start), SAMPLE_ROWS)]
    if not any(_is_datum(cell) or cell.lower() in MISSING for cell in sample[0].cells):
        raise ValueError(
            f"line {sample[0].line}: expected the first row of numbers, got {shown(sample[0].cells)}. "
            "A header is one line, with units in its names, such as time_s,rate_mbps."
        )
    titles = {line: text for line, text in head.items() if line < (header.line if header else start)}
    if not header:
        return Layout(separator, None, sample, titles)
    sample = [row for row in sample if not is_header(row.cells, header.cells)]
    first = split(lines[sample[0].line - 1], separator, sample[0].line)
    return Layout(separator, with_spacer(header.cells, sample, first), sample, titles)


def is_header(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Return whether a row repeats the header, as where files were joined."""
    if len(cells) != len(header):
        return False
    return all(cell.strip('\ufeff" ') == name for cell, name in zip(cells, header, strict=True))


def spacer_in(cells: Sequence[str], header: Sequence[str]) -> int | None:
    """Return the index of a cell that holds only a space, if that cell makes the row one wider than the header."""
    if len(cells) != len(header) + 1 or cells.count(" ") != 1 or not cells[-1].strip():
        return None
    return cells.index(" ")


def with_spacer(header: list[str], sample: list[Row], first: list[str]) -> list[str]:
    """Return the header, with an unnamed column added if every row has an extra cell of one space at the same place.

    `first` has the cells of the sample's first row, with their spaces.
    """
    place = spacer_in(first, header)
    if place is None or any(row.cells[place : place + 1] != [""] for row in sample):
        return header
    return [*header[:place], "", *header[place:]]


def _row(line: int, text: str, separator: str) -> Row:
    return Row(line, [cell.strip() for cell in split(text, separator, line)])


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_datum(cell: str) -> bool:
    return is_number(cell) or (looks_dated(cell) and (cell[0].isdigit() or cell[-1].isdigit()))


def _separator(lines: dict[int, str], decimal: str | None) -> str:
    votes = Counter(_separator_of(text) for text in reversed(lines.values()) if re.search(r"\d", text))
    separator = votes.most_common(1)[0][0] if votes else ONE_COLUMN
    return ONE_COLUMN if separator == "," and _commas_are_decimal(lines, decimal) else separator


def _commas_are_decimal(lines: dict[int, str], decimal: str | None) -> bool:
    """Return whether the comma in lines such as 1,5 is a decimal mark and not a separator of cells.

    It is a decimal mark if the header names a single column of values, or if the user gave `decimal=","`.
    """
    texts = [text.strip() for text in lines.values()]
    first = next((index for index, text in enumerate(texts) if is_number(text)), None)
    if first is None or any("." in text or text.count(",") > 1 for text in texts[first:]):
        return False
    above = texts[first - 1] if first else ""
    if "," in above or decimal or not names.is_value(above):
        return decimal == "," and "," not in above
    wholes = [int(whole) for text in texts[first:] if (whole := text.split(",")[0]).isdecimal()]
    if wholes == sorted(wholes) and len(set(wholes)) > 1 and all("," in text for text in texts[first:]):
        raise ValueError(
            f"line {list(lines)[first]}: {shown(texts[first])} could be one number or two cells. "
            "Give decimal=',' for one, or decimal='.' for two."
        )
    return True


def _separator_of(text: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", text).strip()
    for separator in ";|\t":
        if separator in bare:
            return separator
    if "," in bare and not _SPACED_NUMBERS.fullmatch(bare):
        return ","
    if " " in bare:
        return SPACES
    return "\t" if "\t" in text else ONE_COLUMN


def _header(rows: list[Row], width: int, several: bool, separator: str) -> Row | None:
    """Return the header: among the rows of names above the data, the one with the most known names."""

    def known(row: Row) -> int:
        return sum(names.is_time(name) or names.is_value(name) for name in row.cells)

    def fits(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell.lower() not in MISSING]
        if separator == SPACES and (len(filled) != width or not known(row)):
            return False
        return len(filled) > several and not any(map(_is_datum, filled))

    return max(filter(fits, rows), key=lambda row: (known(row), row.line), default=None)
