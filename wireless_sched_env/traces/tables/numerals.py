"""Numbers as spreadsheets write them, with either decimal mark and with separators between thousands."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Floats, shown

MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
NUMERAL = r"[-+\u2212]?(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"

_NUMERAL = re.compile(NUMERAL)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_MARKS = re.compile("[.,]")
_OTHER = {".": ",", ",": "."}


class Style(NamedTuple):
    """How one column writes numbers: its decimal mark and, if `grouped`, the other mark as a thousands separator."""

    decimal: str
    grouped: bool = False

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Return the cells as numbers, with NaN for a missing value."""
        known = {cell: self.number(cell) for cell in set(cells)}
        if None in known.values():
            line, cell = next((line, cell) for line, cell in zip(lines, cells, strict=True) if known[cell] is None)
            advice = f" This column's decimal mark is {self.decimal!r}." if is_number(cell) else ""
            raise ValueError(f"line {line}: expected a number, got {shown(cell)}.{advice}")
        return np.array([known[cell] for cell in cells], dtype=np.float64)

    def number(self, cell: str) -> float | None:
        """Return a cell's number, or None if its text is not a number."""
        cell = cell.strip().replace("\u2212", "-")
        if self.decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        if cell.lower() in MISSING:
            return math.nan
        if _SPACED.fullmatch(cell):
            cell = re.sub(r"[^-+\d.,]", "", cell)
        elif self.grouped and _GROUPED[self.decimal].fullmatch(cell):
            cell = cell.replace(_OTHER[self.decimal], "")
        if _OTHER[self.decimal] in cell or not _PLAIN.fullmatch(cell := cell.replace(",", ".")):
            return None
        return float(cell)


def is_number(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell) or _SPACED.fullmatch(cell))


def likely_mark(cells: Iterable[str], semicolons: bool) -> str:
    """Return the decimal mark, a point or a comma, that a file's cells suggest."""
    proven = set(filter(None, map(_proven_mark, set(cells))))
    if len(proven) == 1:
        return proven.pop()
    # Semicolons between cells are what spreadsheets write when the comma is taken.
    return "," if semicolons else "."


def style_of(cells: Sequence[str], lines: Sequence[int], likely: str, decimal: str | None) -> Style:
    """Return a column's decimal mark and use of thousands separators, judged by its first cells.

    `decimal` is the mark that the user gave, if any, and `likely` is the one that the whole file suggests. If the mark
    is unknown, an ambiguous cell such as 1,234 is accepted only if it contains `likely`, and otherwise raises a
    ValueError.
    """
    if decimal := decimal or next(filter(None, map(_proven_mark, cells)), None):
        return Style(decimal, grouped=any(_GROUPED[decimal].fullmatch(cell) for cell in cells))
    for line, cell in zip(lines, cells, strict=True):
        if _EITHER_WAY.fullmatch(cell) and likely not in cell:
            whole, part = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise ValueError(
                f"line {line}: {cell!r} could be {whole} or {part}. Give the decimal mark, as decimal='.' or ','."
            )
    return Style(likely)


def _proven_mark(cell: str) -> str | None:
    """Return the decimal mark if this number can be read in only one way, and otherwise None."""
    marks = _MARKS.findall(cell)
    if not marks or not is_number(cell) or _EITHER_WAY.fullmatch(cell):
        return None
    return marks[0] if len(marks) == 1 else next((mark for mark in ".," if _GROUPED[mark].fullmatch(cell)), None)
