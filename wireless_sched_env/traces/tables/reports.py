"""Files that are no plain tables, made into one: JSON lists, and what iperf3 prints."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from ... import checks
from ...io.decoding import parse_json
from ..request import MAX_REPORT_CHARACTERS
from .layout import ONE_COLUMN, Layout, Row

IPERF = "iperf3"
STREAM = "stream"
_SUM = "SUM"
_JSON_START = re.compile(r'\s*(\{|\[\s*([-\d{\["\]]|$))')
_NUMBER = r"\d+(?:[.,]\d+)?"
_INTERVAL = re.compile(
    rf"\[ *(?P<stream>\d+|SUM)\](?P<way>\[[\w-]+\])?\s+(?P<start>{_NUMBER}) ?- ?(?P<end>{_NUMBER})\s+sec\b"
    rf"(?:\s+{_NUMBER}\s+\w+\s+(?P<rate>{_NUMBER})\s+(?P<prefix>[KMGT]?)(?P<what>bits|bytes)/sec)?",
    re.I,
)


def read_report(file: TextIO, summed: bool) -> Layout | None:
    """A table whose `sample` is all of it, or None for other files. `summed` takes iperf3's sum over its streams."""
    head = file.read(20_000)
    is_iperf = not head.lstrip().startswith("{") and _INTERVAL.search(head)
    if not (is_iperf or _JSON_START.match(head[:1000])):
        return None
    text = head + file.read(MAX_REPORT_CHARACTERS)
    if len(text) > MAX_REPORT_CHARACTERS:
        raise checks.TooLargeError(f"JSON or iperf3's text has up to {MAX_REPORT_CHARACTERS:,} characters. Use CSV.")
    if is_iperf:
        return _iperf(list(_printed_intervals(text)), summed)
    data = parse_json(text)
    if isinstance(intervals := _keyed(data).get("intervals"), list):
        return _iperf(list(_json_intervals(text, intervals)), summed)
    return _json_list(text, data)


def _keyed(entry: Any) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {"": entry}


def _json_list(text: str, entries: Any) -> Layout:
    if not isinstance(entries, list) or not entries:
        raise ValueError(
            'line 1: a JSON trace is a list such as [{"duration_ms": 1000, "bandwidth_kbps": 5000}], or what '
            f"iperf3 --json prints, got {checks.shown(entries)}."
        )
    named, tables = isinstance(entries[0], dict), [_keyed(entry) for entry in entries]
    header = list(dict.fromkeys(key for table in tables for key in table))
    rows = []
    for line, entry, table in zip(_entry_lines(text, text.index("[") + 1), entries, tables, strict=False):
        if isinstance(entry, dict) != named or isinstance(entry, list) or (named and not any(table)):
            raise ValueError(f"line {line}: entries must be all objects or all numbers, got {checks.shown(entry)}.")
        rows.append(Row(line, [str(table.get(key)).strip() for key in header]))
    return Layout(ONE_COLUMN, header if named else None, rows, {}, "JSON")


def _entry_lines(text: str, end: int) -> Iterator[int]:
    """The line of each entry of the list that opens before `end`."""
    decoder, gap, line, counted = json.JSONDecoder(), re.compile(r"[\s,]*"), 1, 0
    while (found := gap.match(text, end)) and text[start := found.end()] != "]":
        line, counted = line + text.count("\n", counted, start), start
        yield line
        end = decoder.raw_decode(text, start)[1]


def _json_intervals(text: str, intervals: list[Any]) -> Iterator[Row]:
    opening = re.search(r'"\s*intervals\s*"\s*:\s*\[', text, re.I)
    lines = _entry_lines(text, opening.end()) if opening else iter(())
    for interval in map(_keyed, intervals):
        line, streams = next(lines, 1), interval.get("streams")
        parts = {str(_keyed(part).get("socket")): part for part in (streams if isinstance(streams, list) else [])}
        parts |= {_SUM + key[3:]: part for key, part in interval.items() if key.startswith("sum")}
        if not parts:
            raise ValueError(f"line {line}: an interval of iperf3 has a 'sum', got {checks.shown(interval)}.")
        for stream, part in zip(parts, map(_keyed, parts.values()), strict=True):
            if str(part.get("omitted")).lower() != "true":
                yield Row(line, [*(str(part.get(key)) for key in ("start", "end", "bits_per_second")), stream])


def _printed_intervals(text: str) -> Iterator[Row]:
    begun = set()
    for line, row in enumerate(text.lower().split("\n"), 1):
        if not (found := _INTERVAL.search(row)) or re.search(r"omitted|sender|receiver|out-of-order", row):
            continue
        if not found["rate"]:
            raise ValueError(f"line {line}: expected a bitrate, got {checks.shown(row)}. Is the row cut off?")
        start, end, rate = (float(found[key].replace(",", ".")) for key in ("start", "end", "rate"))
        stream = (found["stream"] + (found["way"] or "")).upper()
        if start or stream not in begun:  # A summary starts from 0 again, and not every version marks it.
            power = ["", *"kmgt"].index(found["prefix"])
            rate *= 1000**power if found["what"] == "bits" else 8 * 1024**power
            yield Row(line, [*map(repr, (start, end, rate)), stream])
        begun.add(stream)


def _iperf(rows: list[Row], summed: bool) -> Layout:
    if not rows:
        raise ValueError("line 1: iperf3 reported no interval. Did the test run, and with --interval above 0?")
    sums, streams = ([row for row in rows if row.cells[-1].startswith(_SUM) == kind] for kind in (True, False))
    header = ["start_s", "end_s", "bits_per_second", STREAM]
    return Layout(ONE_COLUMN, header, (sums or streams) if summed else (streams or sums), {}, IPERF)
