"""Matching a user's options with a table's header."""

from __future__ import annotations

import difflib

from ... import checks
from .. import names
from ..tables.layout import Layout


def column_called(layout: Layout, column: str) -> int:
    """Return the index of a column that was given by its name, or by its number from 1."""
    header, wanted = layout.header or [], column.strip().lower()
    found = [index for index, name in enumerate(header) if wanted in (name.lower(), f"% {name}".lower()) and name]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are called {checks.shown(column)}. Give its number from 1.")
    usable = sorted([*layout.filled, *layout.unnamed])
    if found or (wanted.isdecimal() and len(wanted) < 10 and int(wanted) - 1 in usable):
        return found[0] if found else int(wanted) - 1
    known = {layout.name(index)[:100].lower(): layout.name(index) for index in usable}
    close = difflib.get_close_matches(wanted[:100], known, n=1)
    nearest = f" Did you mean {checks.shown(known[close[0]])}?" if close else ""
    raise ValueError(
        f"there is no column {checks.shown(column)}.{nearest} Choose from: {names.listed(known.values())}."
    )


def agreed(option: str, name: str, stated: str | None, given: str | None) -> str | None:
    if stated and given and stated != given:
        raise ValueError(f"the column {checks.shown(name)} is in {stated}, but {option}= says {given}. Change one.")
    return stated or given
