"""Tables, JSON and progress bars for a terminal. No text is ever read as markup."""

from __future__ import annotations

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.cells import cell_len

from .text import printable


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Collection[int] = (0,)) -> str:
    """Return a text table whose columns are right-aligned, except those in `left`. No cell is cut or wrapped."""
    lines = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return cell + gap if column in left else gap + cell

    return "\n".join("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in lines)


def paragraph(text: str) -> str:
    """Return plain text, wrapped to the width of the terminal."""
    width = min(shutil.get_terminal_size((110, 24)).columns, 110)
    return textwrap.fill(printable(text), width, break_long_words=False, break_on_hyphens=False)


def as_json(data: Any) -> str:
    """Return the data as strict JSON, in which infinity and NaN become null."""
    return json.dumps(_finite(data), indent=2, allow_nan=False)


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


@contextmanager
def progress_bar(label: str, total: float | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the amount done, and a note to add to the label.

    The bar is drawn on stderr, if that is a terminal.
    """
    if not (shown and sys.stderr.isatty()):
        yield lambda done, note="": None
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns: tuple[Any, ...] = text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    columns += progress.TextColumn("left:"), progress.TimeRemainingColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=1e9) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done, note="": bar.update(task, completed=done, description=printable(label + note))
