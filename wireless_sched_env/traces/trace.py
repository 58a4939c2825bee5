"""The process that replays measured packets a slot."""

from __future__ import annotations

import hashlib
import inspect
import os
import warnings
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..io.text import printable
from ..processes.basic import MAX_PACKETS, Pmf, Process, Replay
from . import packing
from .request import MAX_SLOTS, Request, Source

_MEAN_TOLERANCE = 1e-6
_LAP_ROOM = 2**22


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trace(Process):
    """Packets a slot, replayed in a loop from an offset that each episode draws from its seed.

    `values` may hold fractions. They carry over to later slots, so `Trace([0.25])` gives a packet in every fourth.
    `source` says what `from_file` read, and plays no part in equality.
    """

    values: NDArray[np.float32]
    source: Source | None
    kind = "trace"

    def __init__(self, values: ArrayLike) -> None:
        if isinstance(values, str | os.PathLike):
            raise ValueError(f"Trace takes packets a slot, got {checks.shown(values)}. Use Trace.from_file for a file.")
        if hasattr(values, "__len__") and np.iterable(values) and len(values) > MAX_SLOTS:
            raise checks.TooLargeError(f"a trace has up to {MAX_SLOTS:,} slots, got {len(values):,}.")
        if isinstance(values, np.ndarray) and values.dtype == np.bool_:
            values = values.astype(np.uint8)
        checked = checks.vector("values", values, high=MAX_PACKETS)
        if not len(checked):
            raise ValueError("a trace needs at least one slot, got none.")
        # Adding 0 turns -0.0 into 0.0, so that equal values have equal bytes.
        object.__setattr__(self, "values", checks.frozen(checked.astype(np.float32) + 0))
        object.__setattr__(self, "source", None)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        slot_ms: float = 1,
        packet_bytes: int = 1500,
        column: str | int | None = None,
        unit: str | None = None,
        *,
        time_unit: str | None = None,
        decimal: str | None = None,
        bandwidth_mhz: float = 10,
    ) -> Trace:
        """Read a Mahimahi, Pensieve, Lumos5G, G-NetTrack or Sabre trace, or plain CSV.

        Whatever had to be assumed or filled in is a warning, and stays in `source`.

        Args:
            path: The file. Its content tells its format.
            slot_ms: The length of a slot.
            packet_bytes: The size of a packet.
            column: The column to read: its name, or its number from 1.
            unit: The column's unit, where the file does not give it: "Mbit/s", "kbit/s", "packets", "cqi" and so on.
            time_unit: Likewise for its times: "s", "ms", "us" or "ns".
            decimal: "." or ",", where numbers such as 1,234 leave it open.
            bandwidth_mhz: For a CQI column, which gives its spectral efficiency times this.
        """
        from .reading import read_trace

        request = Request.checked(slot_ms, packet_bytes, column, unit, time_unit, decimal, bandwidth_mhz)
        trace = _restored(*read_trace(path, request))
        assert trace.source is not None
        for warning in trace.source.warnings:
            warnings.warn(printable(f"{path}: {warning}"), stacklevel=2)
        return trace

    def split(self, train_share: float = 0.8) -> tuple[Trace, Trace]:
        """The first `train_share` of the slots, and the rest. Each loops within itself."""
        cut = round(checks.number("train_share", train_share, 0, 1) * len(self))
        if not 0 < cut < len(self):
            raise ValueError(f"train_share={train_share:g} of {len(self):,} slots leaves one part empty.")
        return _restored(self.values[:cut], None), _restored(self.values[cut:], None)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Trace({len(self):,} slots, mean {self.mean:.4g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._digest == other._digest

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.values, self.source)

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(self.values.data).digest()

    @cached_property
    def _played(self) -> NDArray[np.int32]:
        """Whole packets, whose running sum stays within half a packet of that of `values`."""
        running = np.cumsum(np.tile(self.values, self._laps()), dtype=np.float64)
        running += 0.5
        np.floor(running, out=running)
        return checks.frozen(np.diff(running, prepend=0).astype(np.int32))

    def _laps(self) -> int:
        """How many passes add up to whole packets, so that what is left at the end of one is not lost."""
        total, most = Fraction(self.values.sum(dtype=np.float64)), max(1, _LAP_ROOM // len(self))
        limit = 1
        while limit < most and abs(total.limit_denominator(limit) - total) > _MEAN_TOLERANCE * total:
            limit *= 2
        return total.limit_denominator(min(limit, most)).denominator

    @cached_property
    def _histogram(self) -> Pmf:
        counts = np.bincount(self._played)
        return Pmf.of(np.flatnonzero(counts), counts[counts > 0])

    def marginal(self) -> Pmf:
        return self._histogram

    def law(self) -> Replay:
        return Replay(self._played)

    def scaled(self, factor: float) -> Trace:
        return Trace(self.values.astype(np.float64) * factor)

    @cached_property
    def _packed(self) -> dict[str, Any]:
        return packing.pack(self.values)

    def to_dict(self) -> dict[str, Any]:
        """It holds the values and not the path, so it needs no file."""
        if len(self) <= packing.LONGEST_LIST:
            return {"type": self.kind, "values": packing.listed(self.values)}
        return {"type": self.kind, "packed": dict(self._packed)}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Trace:
        file_keys = list(inspect.signature(cls.from_file).parameters)
        checks.keywords("a trace", fields, [*file_keys, "values", "packed", "part", "train_share"])
        given = [key for key in ("path", "values", "packed") if key in fields]
        if len(given) != 1:
            raise ValueError(f"a trace needs either 'path' or 'values', got {' and '.join(given) or 'neither'}.")
        options = {key: value for key, value in fields.items() if key in file_keys}
        if "path" in fields:
            trace = cls.from_file(**options)
        elif options:
            raise ValueError(f"{next(iter(options))!r} goes with 'path' only: values are in packets a slot already.")
        else:
            trace = cls(fields["values"] if "values" in fields else packing.unpack(fields["packed"]))
        if "part" not in fields:
            if "train_share" in fields:
                raise ValueError("'train_share' needs a 'part': 'train' or 'test'.")
            return trace
        train, test = trace.split(fields["train_share"]) if "train_share" in fields else trace.split()
        return train if checks.choice("part", fields["part"], ["train", "test"]) == "train" else test


def _restored(values: NDArray[np.float32], source: Source | None) -> Trace:
    """A trace of values that were checked already."""
    trace = object.__new__(Trace)
    object.__setattr__(trace, "values", checks.frozen(values))
    object.__setattr__(trace, "source", source)
    return trace
