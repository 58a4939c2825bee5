"""A sweep's folder: its finished cells, its table and its plots."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.decoding import parse_record

from ...reports.formats import csv_text
from .cells import Cell, Row, digest

FORMAT_VERSION = 1
_PLOTS = {
    key: f"delay-vs-{key.removeprefix('n_').replace('_', '-')}.png"
    for key in ("load", "n_links", "senders", "bands", "deadline", "error_rate")
}


class Folder:
    """`sweep.json` says which sweep the table belongs to. Only that sweep replaces it unasked."""

    def __init__(self, path: str | os.PathLike[str], cells: Sequence[Cell], overwrite: bool) -> None:
        self._path = Path(path)
        manifest = self._path / "sweep.json"
        identity = {"format_version": FORMAT_VERSION, "sweep": digest([cell.key for cell in cells])}
        if _read(check_free(manifest, overwrite=True)) != identity:
            if manifest.exists() and not overwrite:
                raise FileExistsError(
                    f"{path} holds another sweep. Choose another folder, or use --overwrite (overwrite=True), "
                    "which replaces the table and reuses the cells that both have."
                )
        elif all(cell.kept for cell in cells):
            overwrite = True  # It can only write the same figures again, with any that were missing.
        for name in ("results.csv", *_PLOTS.values()):
            check_free(self._path / name, overwrite)
        write_atomically(manifest, json.dumps(identity), overwrite=True)

    def stored(self, cell: Cell) -> Row | None:
        data = _read(self._file(cell)) if cell.kept else None
        return data.get("row") if isinstance(data, dict) and data.get("format_version") == FORMAT_VERSION else None

    def keep(self, cell: Cell, row: Row) -> None:
        if cell.kept and "error" not in row:
            write_atomically(
                self._file(cell), json.dumps({"format_version": FORMAT_VERSION, "row": row}), overwrite=True
            )

    def finish(self, cells: Sequence[Cell], rows: Sequence[Row]) -> None:
        from .figures import delay_figure

        table = csv_text([{"format_version": FORMAT_VERSION} | row for row in rows])
        write_atomically(self._path / "results.csv", table, overwrite=True)
        for parameter, name in _PLOTS.items():
            if picture := delay_figure(cells, rows, parameter):
                write_atomically(self._path / name, picture.encoded(), overwrite=True)
            else:
                (self._path / name).unlink(missing_ok=True)

    def _file(self, cell: Cell) -> Path:
        return self._path / "cells" / f"{cell.key}.json"


def _read(path: Path) -> Any:
    """A file's JSON, or None if it is missing or damaged."""
    try:
        return parse_record(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
