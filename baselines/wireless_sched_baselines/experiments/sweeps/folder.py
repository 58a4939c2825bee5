"""What a sweep writes into its folder: a table, and plots."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from wireless_sched_env.io.atomic import write_atomically
from wireless_sched_env.scenarios.keywords import with_flags

from ...reports.formats import csv_text
from ..cell_folder import FORMAT_VERSION, Row
from .cells import Cell

_PLOTS = {key: f"delay-vs-{key.removeprefix('n_').replace('_', '-')}.png" for key in ("load", "n_links", *with_flags())}
OUTPUTS = ("results.csv", *_PLOTS.values())


def write_outputs(folder: Path, cells: Sequence[Cell], rows: Sequence[Row]) -> None:
    from .figures import delay_figure

    table = csv_text([{"format_version": FORMAT_VERSION} | row for row in rows])
    write_atomically(folder / "results.csv", table, overwrite=True)
    for parameter, name in _PLOTS.items():
        if picture := delay_figure(cells, rows, parameter):
            write_atomically(folder / name, picture.encoded(), overwrite=True)
        else:
            (folder / name).unlink(missing_ok=True)
