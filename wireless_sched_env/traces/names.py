"""What a column's name says that it holds."""

from __future__ import annotations

import re
from collections.abc import Collection

from . import units

_TIMES = {"time", "timestamp", "timestamps", "datetime", "date", "t", "ts", "elapsed", "epoch"}
_RATES = {"rate", "bitrate", "datarate", "throughput", "tput", "goodput", "bandwidth", "bw", "capacity"}
_BESIDE_A_TIME = {"stamp", "unix", "utc", "local", "in", "of", "day", "rel", "relative", "sim", "end", "since", "start"}
_EDGES = {"start": "start", "begin": "start", "end": "end", "stop": "end", "finish": "end"}
_USER = re.compile(
    r"(imsi|imei|supi|c?rnti|ue|user|subscriber|client|sta|station|terminal|device|phone|node|link|flow|stream)"
    r"(id|idx|index|name|no|number)?|id"
)
_ADDRESS = re.compile(r"(ip|eth|wlan)?(destination|dest|dst|source|src)(ip|addr|address)?")
_PACKET_SIZE = re.compile(r"((frame|packet|pkt|ip|udp|tcp)?(len|length)|(frame|packet|pkt)size)(bytes|b)?")
_COUNTER = re.compile(r"(no|n|nr|seq|index|idx|row|sample|step|tti|frame|subframe|unnamed\d*)?")
_DIRECTIONS = [("dl", "ul"), ("downlink", "uplink"), ("download", "upload"), ("down", "up"), ("rx", "tx")]
_MOST_LISTED = 120


def is_time(name: str) -> bool:
    """Return whether a column's name is that of a clock, as `time_ms` is and `rtt_ms` and `download_time` are not."""
    words = units.words(name)
    rest = [word for word in words if word not in _TIMES | _BESIDE_A_TIME and not units.of_times(word)]
    named = bool(_TIMES.intersection(words) or units.of_times(name))
    return words == ["slot"] or bool(edge(name)) or (named and rest in ([], ["frame"]) and "frame" not in words[-2:])


def mentions_time(name: str) -> bool:
    return bool(_TIMES.intersection(units.words(name)))


def edge(name: str) -> str | None:
    """Return "start" or "end" for a name such as `start_s` or `End time`, and otherwise None."""
    rest = [word for word in units.words(name) if word not in _TIMES | {"interval", "in"} and not units.of_times(word)]
    return _EDGES.get("".join(rest).removesuffix("time"))


def is_duration(name: str) -> bool:
    return [word for word in units.words(name) if not units.of_times(word)] == ["duration"]


def is_rate(name: str) -> bool:
    """Return whether a column's name is that of a rate, an amount or a CQI."""
    stated = units.of_values(name) not in (None, *units.SNRS)
    return stated or units.names_a_rate(name) or bool(_RATES.intersection(units.words(name)))


def is_value(name: str) -> bool:
    return is_rate(name) or units.names_an_snr(name)


def is_packet_size(name: str) -> bool:
    return _spells(_PACKET_SIZE, name)


def is_user(name: str) -> bool:
    """Return whether a column's name says that it identifies users, as `ue_id` does and `ue1` does not."""
    return _spells(_USER, name)


def is_address(name: str) -> bool:
    return _spells(_ADDRESS, name)


def is_total(name: str) -> bool:
    return bool({"total", "sum", "aggregate"} & set(units.words(name)))


def are_both_directions(names: Collection[str]) -> bool:
    words = {word for name in names for word in units.words(name)}
    return any(down in words and up in words for down, up in _DIRECTIONS)


def is_counter(name: str) -> bool:
    return _spells(_COUNTER, name)


def _spells(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def listed(names: Collection[str]) -> str:
    """Return as many of the names as fit in a line of a message."""
    text = ", ".join(names)
    return text if len(text) <= _MOST_LISTED else f"{text[:_MOST_LISTED]}... ({len(names):,} in all)"
