"""Scenarios as TOML and JSON files."""

from __future__ import annotations

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from .. import checks
from ..io.atomic import write_atomically
from ..io.decoding import open_text, parse_json
from ..processes.fading import Rayleigh
from ..traces import Trace
from .scenario import Scenario

MAX_FILE_BYTES = 256_000_000
_SIDES = ("arrivals", "channels")
_DEEPEST = 20


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a TOML or JSON file.

    Keys may be in any case, and paths of traces are relative to the file.
    """
    path = Path(path).expanduser()
    with checks.located(str(path)):
        suffix = _suffix(path)
        with open_text(path, MAX_FILE_BYTES) as file:
            data = _folded(_parsed(file.read(), suffix))
        if not isinstance(data, dict):
            raise ValueError(f"a scenario must be a table of keys and values, got {checks.shown(data)}.")
        for entries in _lists_of_processes(data).values():
            _locate_traces(entries, path.parent)
        scenario = Scenario.from_dict({"name": path.stem} | data)
        _check_one_slot_length(data)
        return scenario


def save_scenario(scenario: Scenario, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a scenario as TOML or JSON, by the name's ending. The file holds its traces, so it stands alone.

    Args:
        scenario: What to write.
        path: A file whose name ends in .toml or .json.
        overwrite: Replace a file that is there.

    Example:
        >>> path = save_scenario(get_scenario("Ofdma"), "cell.toml")
        >>> get_scenario(path).bands
        6
    """
    if not isinstance(scenario, Scenario):
        raise ValueError(f"expected a Scenario, got {checks.shown(scenario)}. `get_scenario` makes one from a name.")
    path, data = Path(path).expanduser(), scenario.to_dict()
    with checks.located(str(path)):
        text = _toml(data) if _suffix(path) == ".toml" else json.dumps(data, indent=2)
        if len(text) > MAX_FILE_BYTES:
            raise checks.TooLargeError(f"it would take {len(text):,} bytes, and the limit is {MAX_FILE_BYTES:,}.")
    return write_atomically(path, text + "\n", overwrite=overwrite)


def _suffix(path: Path) -> str:
    if path.suffix.lower() not in (".toml", ".json"):
        raise ValueError("the name of a scenario file must end in .toml or .json.")
    return path.suffix.lower()


def _parsed(text: str, suffix: str) -> Any:
    if not text.strip():
        raise ValueError("line 1: the file is empty.")
    if "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(f"line {line}: some text is neither UTF-8 nor UTF-16. Save the file as UTF-8.")
    if suffix == ".json":
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        last = text.rstrip().count("\n") + 1
        fault = str(error).replace("at end of document", f"at line {last}, where the file ends")
        fault = fault if len(fault) < 160 else f"{fault[:100]} ... {fault[-40:]}"  # It may quote a key.
        advice = "Write numbers as 0.5, text in straight quotes, paths with / and comments after #."
        if "\u00a0" in text:
            advice = "The file has no-break spaces, as pasted text often does. Make them plain spaces."
        raise ValueError(f"not valid TOML: {fault}. {advice}") from None


def _folded(data: Any, depth: int = 0) -> Any:
    """Return the same data with its keys in lower case."""
    if depth > _DEEPEST:
        raise ValueError("its brackets are nested too deeply.")
    if isinstance(data, list):
        return [_folded(item, depth + 1) for item in data]
    if not isinstance(data, dict):
        return data
    table = {}
    for key, value in data.items():
        if (folded := key.strip().lower()) in table:
            raise ValueError(
                f"the key {checks.shown(folded)} is given twice in one table, in two spellings. Remove one."
            )
        table[folded] = _folded(value, depth + 1)
    return table


def _lists_of_processes(data: dict[str, Any]) -> dict[str, list[Any]]:
    """Return each list of arrivals or channels in a file's data, by its place, such as "phases[1].channels"."""
    phases = data["phases"] if isinstance(data.get("phases"), list) else []
    tables = {"": data} | {f"phases[{index}].": table for index, table in enumerate(phases) if isinstance(table, dict)}
    found = {place + side: table.get(side) for place, table in tables.items() for side in _SIDES}
    return {place: entries for place, entries in found.items() if isinstance(entries, list)}


def _locate_traces(entries: list[Any], folder: Path) -> None:
    def located(path: object) -> object:
        return folder / Path(path.replace("\\", "/")).expanduser() if isinstance(path, str) else path

    for entry in entries:
        if isinstance(entry, dict) and "path" in entry:
            path = entry["path"]
            entry["path"] = list(map(located, path)) if isinstance(path, list) else located(path)


def _check_one_slot_length(data: dict[str, Any]) -> None:
    """Raise a ValueError if the file's traces and fading channels differ in `slot_ms`."""
    lengths: dict[float, str] = {}
    for place, entries in _lists_of_processes(data).items():
        for index, entry in enumerate(entries):
            kind = entry["type"].lower()
            if kind == Rayleigh.kind or (kind == Trace.kind and "path" in entry):
                lengths.setdefault(entry.get("slot_ms", 1), f"{place}[{index}]")
    if len(lengths) > 1:
        found = " and ".join(f"{where} has slot_ms = {length:g}" for length, where in list(lengths.items())[:2])
        raise ValueError(f"{found}. Give every trace and fading channel the same slot_ms; it is 1 where left out.")


def _toml(data: dict[str, Any]) -> str:
    """Return the data as TOML text. The standard library can read TOML, but cannot write it."""

    def assignments(table: dict[str, Any]) -> list[str]:
        return [f"{key} = {literal(value)}" for key, value in table.items()]

    def literal(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(assignments(value))} }}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(literal, value))}]"
        value = "none" if value is None else value
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    def section(table: dict[str, Any], prefix: str) -> list[str]:
        nested = [key for key in (*_SIDES, "phases") if key in table]
        lines = assignments({key: value for key, value in table.items() if key not in nested})
        for key in nested:
            joint, name = isinstance(table[key], dict), prefix + key
            for inner in [table[key]] if joint else table[key]:
                lines += ["", f"[{name}]" if joint else f"[[{name}]]", *section(inner, f"{name}.")]
        return lines

    return "\n".join(section(data, ""))
