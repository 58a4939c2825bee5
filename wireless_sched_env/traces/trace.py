"""The process that replays measured packets a slot."""

from __future__ import annotations

import hashlib
import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..io.text import printable
from ..processes.process import MAX_PACKETS, Pmf, Process, Replay
from . import packing
from .names import listed
from .request import MAX_SLOTS, Request, Source, warnings_of

if TYPE_CHECKING:
    from .reading import Log

_Path = str | os.PathLike[str]
_MEAN_TOLERANCE = 1e-6
_LAP_ROOM = 2**22


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trace(Process):
    """Packets a slot, replayed in a loop from an offset that each episode draws from its seed.

    `values` may hold fractions. They carry over to later slots, so `Trace([0.25])` gives a packet in every fourth.
    `source` says what `from_file` read, and plays no part in equality. `all_from_file` also sets `user` and `clock`:
    in a scenario, the users of one clock start at the same offset.

    Args:
        values: The packets of each slot.

    Example:
        >>> Trace([0, 1, 5, 2]).mean
        2.0
    """

    values: NDArray[np.float32]
    source: Source | None
    clock: str | None = None
    user: str | None = None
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
        path: _Path,
        slot_ms: float = 1,
        packet_bytes: int = 1500,
        column: str | int | Sequence[str | int] | None = None,
        unit: str | None = None,
        *,
        time_column: str | int | None = None,
        time_unit: str | None = None,
        by: str | int | Sequence[str | int] | None = None,
        rows: str | None = None,
        decimal: str | None = None,
        bandwidth_mhz: float = 10,
        cqi_table: str | None = None,
        row_ms: float | None = None,
        where: Mapping[Any, Any] | None = None,
    ) -> Trace:
        """Read one user's log: Mahimahi, Pensieve, Lumos5G, G-NetTrack, Sabre, iperf3, Wireshark or any table.

        Whatever had to be assumed or filled in is a warning, and stays in `source`.

        Args:
            path: The file. Its content tells its format.
            slot_ms: The length of a slot.
            packet_bytes: The size of a packet.
            column: The column to read: its name, or its number from 1.
            unit: The column's unit, where the file does not give it: "Mbit/s", "bytes", "cqi", "snr_db" and so on.
            time_column: The column of times, or "none" if there is no clock.
            time_unit: Their unit, where the file does not give it: "s", "ms", "us" or "ns".
            by: The column that tells users apart, a list of several, or "none" to take all rows as one user's.
            rows: "instants" if a row is a packet at its time, or "intervals" if it covers the time since the last.
                "durations" if the column of times holds each row's length, or the gap to the next row.
            decimal: "." or ",", where numbers such as 1,234 leave it open.
            bandwidth_mhz: For a CQI or an SNR, which gives a spectral efficiency times this.
            cqi_table: "64QAM", the default, or "256QAM".
            row_ms: The length of a row, in a log with no clock. Without it, a row is one slot.
            where: The rows to read: a value or a list of values for some columns, as in `{"direction": "DL"}`.
                The value "*" keeps every row.

        Example:
            >>> _ = Path("bus.csv").write_text("time_s,rate_mbps\\n0,12\\n1,12\\n2,12\\n")
            >>> Trace.from_file("bus.csv").mean
            1.0
        """
        options = {key: value for key, value in locals().items() if key in _FILE_OPTIONS}
        (trace,) = _warned(_read(path, options, every=False)).values()
        return trace

    @classmethod
    def all_from_file(cls, path: _Path | Sequence[_Path], *args: Any, **options: Any) -> dict[str, Trace]:
        """Read a log of several users: a column or a file for each, or rows that `by` tells apart.

        The result has each user's trace under the user's name, in the file's order. All have one length and `clock`.

        Args:
            path: The file, or a list with one file for each user.
            *args: Those of `from_file`.
            **options: Those of `from_file`. `column` may be a list.

        Example:
            >>> _ = Path("cell.csv").write_text("time_s,ue,rate_mbps\\n0,a,6\\n0,b,9\\n1,a,3\\n1,b,0\\n")
            >>> list(Trace.all_from_file("cell.csv", by="ue"))
            ['a', 'b']
        """
        return _warned(_read(path, _bound("all_from_file", args, options), every=True))

    @classmethod
    def from_table(cls, table: Any, *args: Any, **options: Any) -> Trace:
        """Read one user's log from columns in memory: the way in for Excel, Parquet, MATLAB and cleaned data.

        Args:
            table: A dict of columns, a data frame of pandas, Polars or Arrow, or a structured array.
            *args: Those of `from_file`.
            **options: Those of `from_file`.

        Example:
            >>> Trace.from_table({"rate_mbps": [6, 18]}, row_ms=1000).mean
            1.0
        """
        (trace,) = _warned(_read_table(table, _bound("from_table", args, options), every=False)).values()
        return trace

    @classmethod
    def all_from_table(cls, table: Any, *args: Any, **options: Any) -> dict[str, Trace]:
        """Read several users from columns in memory, as `all_from_file` does from a file.

        Args:
            table: As for `from_table`.
            *args: Those of `from_file`.
            **options: Those of `from_file`. `column` may be a list.

        Example:
            >>> list(Trace.all_from_table({"ue": ["a", "b"], "cqi": [15, 7]}, by="ue", row_ms=5))
            ['a', 'b']
        """
        return _warned(_read_table(table, _bound("all_from_table", args, options), every=True))

    def split(self, train_share: float = 0.8) -> tuple[Trace, Trace]:
        """Return two traces: the first `train_share` of the slots, and the rest. Each loops within itself."""
        cut = round(checks.number("train_share", train_share, 0, 1) * len(self))
        if not 0 < cut < len(self):
            raise ValueError(f"train_share={train_share:g} of {len(self):,} slots leaves one part empty.")
        return self._part(0, cut), self._part(cut, len(self))

    def _part(self, start: int, stop: int) -> Trace:
        return _restored(self.values[start:stop], None, self.clock and f"{self.clock}[{start}:{stop}]", self.user)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        whose = f"user {checks.shown(self.user)}, " if self.clock else ""
        return f"Trace({whose}{len(self):,} slots, mean {self.mean:.4g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._digest == other._digest

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.values, self.source, self.clock, self.user)

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(self.values.data).digest() + repr((self.clock, self.user)).encode()

    @cached_property
    def _played(self) -> NDArray[np.int32]:
        """The whole packets of each slot, whose running sum stays within half a packet of that of `values`."""
        running = np.cumsum(np.tile(self.values, self._laps()), dtype=np.float64)
        running += 0.5
        np.floor(running, out=running)
        return checks.frozen(np.diff(running, prepend=0).astype(np.int32))

    def _laps(self) -> int:
        """The number of passes through the trace after which its fractional values add up to whole packets.

        Replaying that many passes keeps the trace's mean. The number is capped, so the sum may be only nearly whole.
        """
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
        return Replay(self._played, self.clock)

    def scaled(self, factor: float) -> Trace:
        return _restored(Trace(self.values.astype(np.float64) * factor).values, None, self.clock, self.user)

    @property
    def format_version(self) -> int:
        return 2 if self.clock else 1

    @cached_property
    def _packed(self) -> dict[str, Any]:
        return packing.pack(self.values)

    def to_dict(self) -> dict[str, Any]:
        """Return the trace as plain data. It holds the values and not the path, so it needs no file."""
        head = {"type": self.kind} | ({"clock": self.clock, "user": self.user} if self.clock else {})
        if len(self) <= packing.LONGEST_LIST:
            return {**head, "values": packing.listed(self.values)}
        return {**head, "packed": dict(self._packed)}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Trace:
        trace, *others = cls.links_from_fields(fields)
        if others:
            raise ValueError(f"expected one trace here, got {len(others) + 1:,} users.")
        return trace

    @classmethod
    def links_from_fields(cls, fields: dict[str, Any]) -> list[Trace]:
        file_keys, held_keys = ["path", *_FILE_OPTIONS, "users"], ["values", "packed", "clock", "user"]
        checks.keywords("a trace", fields, [*file_keys, *held_keys, "part", "train_share"])
        given = [key for key in ("path", "values", "packed") if key in fields]
        if len(given) != 1:
            raise ValueError(f"a trace needs either 'path' or 'values', got {' and '.join(given) or 'neither'}.")
        for key in fields:
            if "path" in fields and key in held_keys:
                raise ValueError(f"{key!r} goes with 'values' only. To choose from a file's users, give 'users'.")
            if "path" not in fields and key in file_keys:
                raise ValueError(f"{key!r} goes with 'path' only: values are in packets a slot already.")
        traces = _from_path(fields) if "path" in fields else [_from_values(fields)]
        if "part" not in fields:
            if "train_share" in fields:
                raise ValueError("'train_share' needs a 'part': 'train' or 'test'.")
            return traces
        is_test = checks.choice("part", fields["part"], ["train", "test"]) == "test"
        return [trace.split(fields.get("train_share", 0.8))[is_test] for trace in traces]


_FILE_OPTIONS = {key: value.default for key, value in inspect.signature(Trace.from_file).parameters.items()}
del _FILE_OPTIONS["path"]


def _bound(method: str, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `from_file` as a dict by name."""
    checks.keywords(method, options, _FILE_OPTIONS)
    given = inspect.signature(Trace.from_file).bind(None, *args, **options).arguments
    del given["path"]
    return given


def _read(path: object, options: dict[str, Any], *, every: bool) -> dict[str, Trace]:
    from .reading import read_log

    return _traces(read_log(path, Request.checked(every=every, **_FILE_OPTIONS | options)), every)


def _read_table(table: object, options: dict[str, Any], *, every: bool) -> dict[str, Trace]:
    from .reading import read_table

    return _traces(read_table(table, Request.checked(every=every, **_FILE_OPTIONS | options)), every)


def _traces(log: Log, on_clock: bool) -> dict[str, Trace]:
    if not on_clock:
        return {user: _restored(values, source) for user, (values, source) in log.users.items()}
    return {user: _restored(values, source, log.clock, user) for user, (values, source) in log.users.items()}


def _warned(traces: dict[str, Trace]) -> dict[str, Trace]:
    for warning in warnings_of(trace.source for trace in traces.values() if trace.source):
        warnings.warn(printable(warning), stacklevel=3)
    return traces


def _from_path(fields: dict[str, Any]) -> list[Trace]:
    options, users = {key: value for key, value in fields.items() if key in _FILE_OPTIONS}, fields.get("users")
    has_list = isinstance(fields["path"], list | tuple) or isinstance(options.get("column"), list)
    has_by = bool(Request.checked(every=True, **_FILE_OPTIONS | options).by)
    traces = _read(fields["path"], options, every=has_list or has_by or users is not None)
    if users is None or str(users).strip().lower() == "all":
        return list(_warned(traces).values())
    if not isinstance(users, list | tuple) or not users:
        raise ValueError(f"users must be 'all' or a list of the file's users, got {checks.shown(users)}.")
    spellings = {user.lower(): user for user in traces} | {user: user for user in traces}
    chosen = [spellings.get(str(user)) or spellings.get(str(user).strip().lower()) for user in users]
    if None in chosen:
        raise ValueError(f"the file has no user {checks.shown(users[chosen.index(None)])}. It has: {listed(traces)}.")
    _warned({user: trace for user, trace in traces.items() if user in chosen})
    return [traces[user] for user in chosen if user]


def _from_values(fields: dict[str, Any]) -> Trace:
    values = Trace(fields["values"] if "values" in fields else packing.unpack(fields["packed"])).values
    clock, user = fields.get("clock"), fields.get("user")
    if (clock, user) != (None, None) and not (clock and isinstance(clock, str) and isinstance(user, str)):
        raise ValueError(
            f"'clock' and 'user' go together, as text, got {checks.shown(clock)} and {checks.shown(user)}."
        )
    return _restored(values, None, clock, user)


def _restored(
    values: NDArray[np.float32], source: Source | None, clock: str | None = None, user: str | None = None
) -> Trace:
    """Return a trace of values that have already been validated."""
    trace = object.__new__(Trace)
    vars(trace).update(values=checks.frozen(values), source=source, clock=clock, user=user)
    return trace
