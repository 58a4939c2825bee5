"""The folder of a sweep or a benchmark, from whose finished cells it resumes."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.decoding import parse_record

FORMAT_VERSION = 1
_NO_INPUTS = "__pycache__", "reference"  # folders of what was worked out, on which no result depends

Row = dict[str, Any]


class Cell(Protocol):
    """One piece of work. It holds all that a worker needs."""

    @property
    def key(self) -> str: ...

    @property
    def kept(self) -> bool:
        """Whether the key pins the result down, so that a stored one may stand for it."""

    def run(self) -> Row: ...

    def failed(self, error: BaseException) -> Row:
        """The row that stands in its place, with the cause under "error"."""


class CellFolder:
    """`<kind>.json` says which cells the `outputs` belong to. Only a run of the same cells replaces those unasked."""

    def __init__(
        self, path: str | os.PathLike[str], kind: str, cells: Sequence[Cell], outputs: Iterable[str], overwrite: bool
    ) -> None:
        self.path = Path(path)
        manifest = self.path / f"{kind}.json"
        identity = {"format_version": FORMAT_VERSION, kind: digest([cell.key for cell in cells])}
        if _read(check_free(manifest, overwrite=True)) != identity:
            if manifest.exists() and not overwrite:
                raise FileExistsError(
                    f"{path} holds another {kind}. Choose another folder, or use --overwrite (overwrite=True), "
                    "which replaces the table and reuses the cells that both have."
                )
        elif all(cell.kept for cell in cells):
            overwrite = True  # It can only write the same figures again, with any that were missing.
        for name in outputs:
            check_free(self.path / name, overwrite)
        write_atomically(manifest, json.dumps(identity), overwrite=True)

    def stored(self, cell: Cell) -> Row | None:
        data = _read(self._file(cell)) if cell.kept else None
        return data.get("row") if isinstance(data, dict) and data.get("format_version") == FORMAT_VERSION else None

    def keep(self, cell: Cell, row: Row) -> None:
        if cell.kept and row.get("error") is None:
            content = json.dumps({"format_version": FORMAT_VERSION, "row": row})
            write_atomically(self._file(cell), content, overwrite=True)

    def _file(self, cell: Cell) -> Path:
        return self.path / "cells" / f"{cell.key}.json"


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def shipped_files() -> str:
    """The identity of the installed code, recipes and weights, which can change within a version."""
    specs = [find_spec(f"wireless_sched_{layer}") for layer in ("env", "baselines", "agents")]
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return digest([contents(folder, "**/*") for folder in folders])


def contents(path: Path, pattern: str = "*") -> str:
    """The identity of a file, or of the files in a folder."""
    files = sorted(path.glob(pattern)) if path.is_dir() else [path if path.exists() else Path(f"{path}.zip")]
    files = [file for file in files if file.is_file() and file.parent.name not in _NO_INPUTS]
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def _read(path: Path) -> Any:
    """A file's JSON, or None if it is missing or damaged."""
    try:
        return parse_record(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
