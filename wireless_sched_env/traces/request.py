"""What a reader is asked for, its limits, and what it reports back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..processes.fading import checked_bandwidth, checked_slot
from . import units

MAX_SLOTS = 20_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_JSON_CHARACTERS = 50_000_000


@dataclass(frozen=True)
class Request:
    """The options of `Trace.from_file`."""

    slot_ms: float
    packet_bytes: int
    column: str | None
    unit: str | None
    time_unit: str | None
    decimal: str | None
    bandwidth_mhz: float

    @classmethod
    def checked(
        cls, slot_ms: Any, packet_bytes: Any, column: Any, unit: Any, time_unit: Any, decimal: Any, bandwidth_mhz: Any
    ) -> Request:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {checks.shown(decimal)}.")
        return cls(
            *checked_slot(slot_ms, packet_bytes),
            None if column is None else str(column),
            None if unit is None else units.checked(unit),
            None if time_unit is None else checks.choice("time_unit", time_unit, units.MILLISECONDS),
            decimal,
            checked_bandwidth(bandwidth_mhz),
        )

    def check_length(self, milliseconds: Floats, lines: NDArray[np.int32]) -> None:
        for row in np.flatnonzero(milliseconds > MAX_SLOTS * self.slot_ms)[:1]:
            raise checks.TooLargeError(
                f"line {lines[row]}: it lies {milliseconds[row] / 1000:.6g} s into the trace, past the limit of "
                f"{MAX_SLOTS:,} slots of {self.slot_ms:g} ms. Check that time, cut the file or use longer slots."
            )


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
    """The parts of a `Source` that grow while a file is read."""

    rows: int = 0
    missing: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
