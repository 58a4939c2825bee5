"""The output folder of a sweep or benchmark, which caches each finished job so that an interrupted run can resume.

A job, called a cell in the code, is one policy or learner on one system with one seed.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.decoding import parse_record

from .digests import digest
from .user_code import UserCode

FORMAT_VERSION = 1

Row = dict[str, Any]


class Cell(Protocol):
    """One job of a sweep or benchmark, with everything that a worker needs to run it."""

    @property
    def key(self) -> str: ...

    @property
    def kept(self) -> bool:
        """Whether the job's result may be cached, which requires that its hash `key` covers all that affects it."""

    @property
    def runs_user_code(self) -> bool: ...

    def run(self) -> Row: ...

    def failed(self, error: BaseException) -> Row:
        """Return the row of results that reports this job as failed, with the cause under "error"."""


@dataclass(frozen=True)
class Finished:
    """A finished job's result, with its time and the hashes of the user's code that produced it."""

    row: Row
    time: str
    inputs: dict[str, str]
    reused: bool = False


class CellFolder:
    """A folder that caches the results of the finished jobs of a sweep or benchmark.

    `kind` is "sweep" or "benchmark", and `outputs` names the files that it will write. The file `<kind>.json` holds a
    hash of the list of jobs. A different list of jobs may replace those files only if `overwrite` is True.
    """

    def __init__(
        self, path: str | os.PathLike[str], kind: str, cells: Sequence[Cell], outputs: Iterable[str], overwrite: bool
    ) -> None:
        self.path, self._overwrite = Path(path), overwrite
        manifest = self.path / f"{kind}.json"
        identity = {"format_version": FORMAT_VERSION, kind: digest([cell.key for cell in cells])}
        if _read(check_free(manifest, overwrite=True)) != identity:
            if manifest.exists() and not overwrite:
                raise FileExistsError(f"{path} holds another {kind}. {_ADVICE}")
        elif all(cell.kept for cell in cells):
            overwrite = True  # It can only write the same figures again, with any that were missing.
        for name in outputs:
            check_free(self.path / name, overwrite)
        write_atomically(manifest, json.dumps(identity), overwrite=True)

    def stored(self, cell: Cell, code: UserCode) -> Finished | None:
        """Return a job's cached result, or None if its file is missing or damaged.

        If the user's code has changed since the job ran, raise FileExistsError, or return None when overwriting.
        """
        data = _read(self._file(cell)) if cell.kept else None
        if not isinstance(data, dict) or data.pop("checksum", None) != digest(data):
            return None
        changed = code.changed(data["inputs"])
        if changed and not self._overwrite:
            raise FileExistsError(f"{self.path} holds runs from before {changed[0]} changed. {_ADVICE}")
        return None if changed else Finished(data["row"], data["time"], data["inputs"], reused=True)

    def keep(self, cell: Cell, finished: Finished) -> None:
        if cell.kept and finished.row.get("error") is None:
            data = {"format_version": FORMAT_VERSION} | asdict(finished)
            write_atomically(self._file(cell), json.dumps(data | {"checksum": digest(data)}), overwrite=True)

    def _file(self, cell: Cell) -> Path:
        return self.path / "cells" / f"{cell.key}.json"


_ADVICE = (
    "Choose another folder, or use --overwrite (overwrite=True), which replaces the table and reuses the runs that "
    "both have."
)


def _read(path: Path) -> Any:
    """Return a file's JSON, or None if the file is missing or damaged."""
    try:
        return parse_record(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
