"""Converting a dict of columns or a data frame to the text of a table, so that the file reader can read it too."""

from __future__ import annotations

import datetime
import io
from collections.abc import Mapping
from itertools import islice
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ... import checks
from .. import units
from ..request import MAX_VALUES, Request
from .layout import SAMPLE_ROWS, Layout, Row, split

_SEPARATOR = "\t"
_ROWS_AT_ONCE = 100_000
_NO_VALUE = "nan"
_SPELLINGS_OF_NO_VALUE = {"", "None", "<NA>", "NaT"}


def as_text(table: object, request: Request) -> tuple[TextIO, Layout]:
    """Convert an in-memory table to a text stream, and return that stream with its `Layout`.

    Line 1 stands for the header and is left empty. Numbers are written with the decimal mark of `request`, which is a
    point by default.
    """
    header, given = _columns(table)
    columns = [_without_timedeltas(name, column, request) for name, column in zip(header, given, strict=True)]
    file = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="replace")
    file.write("\n")
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE], request.decimal or ".") for column in columns]
        file.write("\n".join(map(_SEPARATOR.join, zip(*cells, strict=True))) + "\n")
    file.seek(0)
    lines = enumerate(islice(file, 1, SAMPLE_ROWS + 1), 2)
    sample = [Row(line, split(text.removesuffix("\n"), _SEPARATOR, line)) for line, text in lines]
    return file, Layout(_SEPARATOR, header, sample, {})


def _columns(table: Any) -> tuple[list[str], list[NDArray[Any]]]:
    if hasattr(table, "reset_index") and (any(table.index.names) or table.index.dtype.kind in "Mm"):
        table = table.reset_index(drop=table.index.name in getattr(table, "columns", ()))
    keys = _keys(table)
    header = [" ".join(str(key).split()) for key in keys]
    columns = [_flat(name, table[key]) for name, key in zip(header, keys, strict=True)]
    if not any(header) or not len(columns[0]):
        raise ValueError("it is empty. It needs a column with a name, and rows.")
    for name, column in zip(header, columns, strict=True):
        if len(column) != len(columns[0]):
            raise ValueError(
                f"the column {checks.shown(name)} has {len(column):,} rows, and {checks.shown(header[0])} has "
                f"{len(columns[0]):,}. All need one length."
            )
    if len(columns[0]) > MAX_VALUES:
        raise checks.TooLargeError(f"a table has up to {MAX_VALUES:,} rows, got {len(columns[0]):,}.")
    return header, columns


def _keys(table: Any) -> list[Any]:
    if isinstance(table, Mapping):  # SciPy's loadmat adds keys such as __header__.
        return [key for key in table if not (str(key).startswith("__") and str(key).endswith("__"))]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    for attribute in ("column_names", "columns"):  # Arrow's `columns` are the data.
        if hasattr(table, attribute) and hasattr(table, "__getitem__"):
            return list(getattr(table, attribute))
    raise ValueError(
        f"expected a dict of columns or a data frame, got a {type(table).__name__}. For a file, use Trace.from_file."
    )


def _flat(name: str, given: Any) -> NDArray[Any]:
    if np.ma.is_masked(given):
        given = given.tolist()
    try:
        column = np.asarray(given)
    except ValueError:
        column = np.array(None)
    if column.ndim == 2 and 1 in column.shape:  # MATLAB has no flat arrays.
        column = column.ravel()
    if column.ndim != 1:
        raise ValueError(f"the column {checks.shown(name)} must be one flat list, got the shape {column.shape}.")
    return column


def _without_timedeltas(name: str, column: NDArray[Any], request: Request) -> NDArray[Any]:
    """Return the column with any timedeltas converted to numbers, in the unit in which they will be read."""
    if isinstance(column[0], datetime.timedelta):
        column = column.astype("timedelta64[us]")
    if column.dtype.kind != "m":
        return column
    unit = units.of_times(name) or request.time_unit or "s"
    return column / np.timedelta64(1, "ms") / units.MILLISECONDS[unit]


def _cells(column: NDArray[Any], decimal: str) -> list[str]:
    if column.dtype.kind in "iuf":
        return [_number(text, decimal) for text in column.astype(str).tolist()]
    return [_cell(value, decimal) for value in column]


def _number(text: str, decimal: str) -> str:
    """Return a number as text, and a whole one without decimals, so that the user 7.0 is the user 7."""
    return text.removesuffix(".0").replace(".", decimal)


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float | np.floating):
        return _number(str(value), decimal)
    text = " ".join((value.decode(errors="replace") if isinstance(value, bytes) else str(value)).split())
    if text in _SPELLINGS_OF_NO_VALUE:
        return _NO_VALUE
    if text.isalnum():
        return text
    return '"' + text.replace('"', '""') + '"'  # In quotes, no cell is taken for a comment.
