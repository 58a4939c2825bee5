"""The options and limits of the trace reader, and its report on how a file was read."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..processes.fading import CQI_TABLES, checked_bandwidth, checked_slot
from . import units

MAX_SLOTS = 20_000_000
MAX_USERS = 10_000
MAX_VALUES = 100_000_000
"""The most slots, or rows, of all of a file's users together."""

MAX_FILE_BYTES = 1_000_000_000
MAX_REPORT_CHARACTERS = 50_000_000
"""For JSON and iperf3's text, which are read whole."""

NO_COLUMN = "none"
ANY_VALUE = "*"
Lines = NDArray[np.int32]


@dataclass(frozen=True)
class Request:
    """The options of `Trace.from_file`.

    `every` is True if all of the file's users are to be read. `as_one_user` is True if the caller gave by="none", which
    treats all rows as one user's.
    """

    every: bool
    slot_ms: float
    packet_bytes: int
    columns: tuple[str, ...]
    unit: str | None
    time_column: str | None
    time_unit: str | None
    by: tuple[str, ...]
    as_one_user: bool
    rows: str | None
    decimal: str | None
    bandwidth_mhz: float
    cqi_table: str | None
    row_ms: float | None
    where: Mapping[str, tuple[str, ...]]

    @classmethod
    def checked(cls, *, every: bool, **given: Any) -> Request:
        def one_of(key: str, known: Collection[str]) -> str | None:
            return None if given[key] is None else checks.choice(key, given[key], known)

        if given["decimal"] not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {checks.shown(given['decimal'])}.")
        by = tuple(column for column in map(_column_or_none, _as_list(given["by"])) if column)
        if NO_COLUMN in by and len(by) > 1:
            raise ValueError(f"by='none' goes with no other column, got {checks.shown(given['by'])}.")
        return cls(
            every,
            *checked_slot(given["slot_ms"], given["packet_bytes"]),
            tuple(str(column) for column in _as_list(given["column"]) if column is not None),
            None if given["unit"] is None else units.checked(given["unit"]),
            _column_or_none(given["time_column"]),
            one_of("time_unit", units.MILLISECONDS),
            () if NO_COLUMN in by else by,
            NO_COLUMN in by,
            one_of("rows", ["intervals", "instants", "durations"]),
            given["decimal"],
            checked_bandwidth(given["bandwidth_mhz"]),
            one_of("cqi_table", CQI_TABLES),
            _checked_row_ms(given),
            _checked_where(given["where"]),
        )

    def check_length(self, milliseconds: Floats, lines: Lines) -> None:
        for row in np.flatnonzero(milliseconds > MAX_SLOTS * self.slot_ms)[:1]:
            raise checks.TooLargeError(
                f"line {lines[row]}: it lies {milliseconds[row] / 1000:.6g} s into the trace, past the limit of "
                f"{MAX_SLOTS:,} slots of {self.slot_ms:g} ms. Check that time, cut the file or use longer slots."
            )

    def check_size(self, n_users: int, milliseconds: float) -> None:
        if (slots := milliseconds / self.slot_ms) > MAX_SLOTS or n_users * slots > MAX_VALUES:
            raise checks.TooLargeError(
                f"{n_users:,} users of {slots:,.0f} slots are past the limit of {MAX_SLOTS:,} slots each and "
                f"{MAX_VALUES:,} in all. Cut the file or use longer slots."
            )


def _as_list(given: object) -> list[object]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _checked_row_ms(given: Mapping[str, Any]) -> float | None:
    if given["row_ms"] is None:
        return None
    if _column_or_none(given["time_column"]) not in (None, NO_COLUMN) or given["time_unit"]:
        raise ValueError("row_ms= is for a log with no clock, so time_column= and time_unit= do not go with it.")
    return checks.number("row_ms", given["row_ms"], 1e-6, 1e12)


def _checked_where(where: object) -> dict[str, tuple[str, ...]]:
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise ValueError(
            f"where must give columns and their values, as in {{'direction': 'DL'}}, got {checks.shown(where)}."
        )
    checked = {}
    for column, given in where.items():
        values = _as_list(sorted(given, key=str) if isinstance(given, set | frozenset) else given)
        if not values or not all(isinstance(value, str | numbers.Real | np.bool_) for value in values):
            raise ValueError(
                f"where[{checks.shown(column)}] must be text, a number or a list of those, got {checks.shown(given)}."
            )
        checked[str(column)] = tuple(map(str, values))
    return checked


def _column_or_none(given: object) -> str | None:
    if given is None:
        return None
    return NO_COLUMN if given is False or str(given).strip().lower() == NO_COLUMN else str(given)


@dataclass(frozen=True)
class Source:
    """A report on how a trace was read from its file.

    `missing` counts the rows with no value. `warnings` says what was assumed or filled in, and `notes` which of the
    format's own rules came into play.
    """

    path: str
    format: str
    column: str | None
    unit: str
    rows: int
    missing: int
    duration_s: float
    mean_mbit_per_s: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def warnings_of(sources: Iterable[Source]) -> list[str]:
    """Return each distinct warning once, after the names of the files that it concerns."""
    paths: dict[str, dict[str, None]] = {}
    for source in sources:
        for warning in source.warnings:
            paths.setdefault(warning, {})[source.path] = None
    found = []
    for warning, (first, *others) in paths.items():
        more = f" and {len(others):,} more" if others else ""
        found.append(f"{first}{more}: {warning}")
    return found


@dataclass
class Remarks:
    """The warnings and notes that are collected while a file, or one user's part of it, is read.

    They end up in a `Source`.
    """

    rows: int = 0
    missing: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
