"""What a column's name says that it holds."""

from __future__ import annotations

from . import units

_TIMES = {"time", "timestamp", "timestamps", "datetime", "date", "t", "ts", "elapsed", "epoch"}
_RATES = {"rate", "bitrate", "datarate", "throughput", "tput", "goodput", "bandwidth", "bw", "capacity"}
_BESIDE_A_TIME = {"stamp", "unix", "utc", "local", "in", "of", "day", "rel", "relative", "sim", "end", "since", "start"}


def is_time(name: str) -> bool:
    """`time_ms` and `seconds` are, but `rtt_ms` and `download_time` are not."""
    words = units.words(name)
    rest = [word for word in words if word not in _TIMES | _BESIDE_A_TIME and not units.of_times(word)]
    return words == ["slot"] or (not rest and bool(_TIMES.intersection(words) or units.of_times(name)))


def mentions_time(name: str) -> bool:
    return bool(_TIMES.intersection(units.words(name)))


def is_duration(name: str) -> bool:
    return [word for word in units.words(name) if not units.of_times(word)] == ["duration"]


def is_value(name: str) -> bool:
    return bool(units.of_values(name) or units.names_a_rate(name) or _RATES.intersection(units.words(name)))
