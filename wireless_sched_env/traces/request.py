"""What a reader is asked for, its limits, and what it reports back."""

from __future__ import annotations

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
Lines = NDArray[np.int32]


@dataclass(frozen=True)
class Request:
    """The options of `Trace.from_file`. `every` asks for all of the file's users, and not for its only one."""

    every: bool
    slot_ms: float
    packet_bytes: int
    columns: tuple[str, ...]
    unit: str | None
    time_column: str | None
    time_unit: str | None
    by: str | None
    rows: str | None
    decimal: str | None
    bandwidth_mhz: float
    cqi_table: str | None

    @classmethod
    def checked(cls, *, every: bool, **given: Any) -> Request:
        def one_of(key: str, known: Any) -> str | None:
            return None if given[key] is None else checks.choice(key, given[key], known)

        if given["decimal"] not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {checks.shown(given['decimal'])}.")
        columns = given["column"] if isinstance(given["column"], list | tuple) else [given["column"]]
        return cls(
            every,
            *checked_slot(given["slot_ms"], given["packet_bytes"]),
            tuple(str(column) for column in columns if column is not None),
            None if given["unit"] is None else units.checked(given["unit"]),
            _column_or_none(given["time_column"]),
            one_of("time_unit", units.MILLISECONDS),
            _column_or_none(given["by"]),
            one_of("rows", ["intervals", "instants"]),
            given["decimal"],
            checked_bandwidth(given["bandwidth_mhz"]),
            one_of("cqi_table", CQI_TABLES),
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


def _column_or_none(given: Any) -> str | None:
    if given is None:
        return None
    return NO_COLUMN if given is False or str(given).strip().lower() == NO_COLUMN else str(given)


@dataclass(frozen=True)
class Source:
    """What was read from a file.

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


@dataclass
class Remarks:
    """The parts of a `Source` that grow while a file, or one user's part of it, is read."""

    rows: int = 0
    missing: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
