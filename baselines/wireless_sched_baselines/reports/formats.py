"""Tables as CSV, Markdown and LaTeX, with users' text escaped."""

from __future__ import annotations

import csv
import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from wireless_sched_env.io.text import printable

from .latex import latex_text

Rows = Sequence[Sequence[str]]


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    """Return the records as CSV text. Columns are in order of first appearance, and missing values or NaN are empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in records for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in records)
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # A spreadsheet would run these as formulas.
        return f"'{printable(value)}" if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]<>|&~$#@])", r"\\\1", printable(text))
    return re.sub(r"^( *)([-+]|\d+[.)])(?= )", lambda item: f"{item[0][:-1]}\\{item[0][-1]}", escaped)


def markdown_table(header: Sequence[str], rows: Rows) -> str:
    lines = [[markdown_text(cell) for cell in row] for row in [header, *rows]]
    lines.insert(1, ["---"] + ["---:"] * (len(header) - 1))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _clipped(text: str) -> str:
    """Shorten text to 120 characters, because TeX fails on an extremely wide box."""
    return text if len(text) <= 120 else f"{text[:60]}…{text[-59:]}"


def latex_table(header: Sequence[str], rows: Rows, caption: str) -> str:
    head, *body = (" & ".join(latex_text(_clipped(cell)) for cell in row) + r" \\" for row in [header, *rows])
    lines = [r"\begin{table}", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    # LaTeX measures a caption as one line, so what TeX could not measure follows as a paragraph.
    text = latex_text(" ".join(map(_clipped, caption.split(" "))))
    first, *rest = textwrap.wrap(text, 1_500, break_long_words=False, break_on_hyphens=False) or [""]
    return "\n".join([*lines, r"\end{tabular}", rf"\caption{{{first}}}", *rest, r"\end{table}", ""])
