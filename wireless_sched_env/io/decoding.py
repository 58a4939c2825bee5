"""Opening text files in the encodings that editors and spreadsheets save them in."""

from __future__ import annotations

import codecs
import json
from pathlib import Path
from typing import Any, TextIO

from ..checks import TooLargeError, shown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # It begins with UTF-16's mark, so it comes first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DEEPEST = 64
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a workbook", b"\x1f\x8b": "gzip data", b"\x93NUMPY": "a NumPy array"}


def open_text(path: Path, max_bytes: int) -> TextIO:
    """Open a text file in its detected encoding. Line ends become line feeds, and undecodable bytes become U+FFFD."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file.")
    if not path.is_file():
        raise ValueError("it is a folder or a device. Give the name of a file.")
    if (size := path.stat().st_size) > max_bytes:
        raise TooLargeError(f"the file has {size:,} bytes, and the limit is {max_bytes:,}.")
    with path.open("rb") as file:
        return path.open(encoding=_encoding(file.read(4096)), errors="replace")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for mark, kind in _ARCHIVES.items():
        if head.startswith(mark):
            raise ValueError(f"it holds {kind}, not text. Unpack it, or save it as text.")
    if b"\0" not in head:
        return "utf-8-sig"
    # UTF-16 with no mark: every other byte of ASCII text is zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) < len(head) / 4:
        line = head.count(b"\n", 0, head.index(0)) + 1
        raise ValueError(f"line {line}: there is a zero byte, so this is binary data or damaged text.")
    return "utf-16-be" if even > odd else "utf-16-le"


def parse_json(text: str) -> Any:
    """Parse JSON like `json.loads`, but refuse repeated keys, and name the line of a syntax error."""
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        advice = " The file looks cut off." if cut_off else ""
        raise ValueError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}).{advice}") from None
    except RecursionError:
        raise ValueError("its brackets are nested too deeply.") from None


def parse_record(content: bytes) -> Any:
    """Parse a small JSON file that a program wrote. Nesting is limited, so that later recursion cannot overflow."""
    data = parse_json(content.decode(json.detect_encoding(content)))
    level = [data]
    for _ in range(_DEEPEST):
        tables = [part.values() if isinstance(part, dict) else part for part in level if isinstance(part, dict | list)]
        level = [value for table in tables for value in table]
    if level:
        raise ValueError("its brackets are nested too deeply.")
    return data


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} is given twice in one table. Remove one.")
        table[key] = value
    return table
