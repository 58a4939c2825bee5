"""Detecting rows or columns that would be read as one user's although they belong to several users, or the reverse."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter, defaultdict
from itertools import groupby

from ... import checks
from .. import names
from ..request import ANY_VALUE, Remarks
from ..tables.layout import Layout, Row
from ..tables.numerals import MISSING, is_number
from .times import ENDS, SPANS, STARTS, Timing

_FEW_VALUES = 8


def likely_user_column(layout: Layout, free: list[int], timing: Timing) -> int | None:
    """Return the index of a column among `free` that probably identifies users, or None.

    The evidence is the column's name, or that its value differs between rows with the same time.
    """
    named = [index for index in free if names.is_user(layout.name(index))]
    if any(names.is_packet_size(layout.name(index)) for index in layout.filled):
        named += [index for index in reversed(free) if names.is_address(layout.name(index))]
    for index in named:
        if 1 < len(set(layout.cells(index))) < len(layout.sample):
            return index
    found = _differing_at_one_time(layout, free, timing, ()) or named
    return found[0] if found else None


def warn_of_split_rows(
    layout: Layout, later_rows: list[Row], unread: list[int], timing: Timing, users: tuple[int, ...], remarks: Remarks
) -> None:
    """Warn if an unread column seems to divide one user's rows into several series, such as uplink and downlink.

    `users` are the columns that identify users, if any.
    """
    at_one_time = _differing_at_one_time(layout, unread, timing, users)
    throughout = dataclasses.replace(layout, sample=layout.sample + later_rows)
    found = [index for index in unread if index in at_one_time or _takes_turns(throughout, index, users)]
    if not found:
        return
    columns = names.listed([checks.shown(layout.name(index)) for index in found])
    every_row = {layout.name(index)[:80]: ANY_VALUE for index in found[:_FEW_VALUES]}
    remarks.warnings.append(
        f"A user's rows differ in {columns}, and were taken together. That is right for a property of a transmission, "
        f"such as its MCS: confirm it with where={every_row}, which keeps every row. If such a column tells "
        "directions, cells or users apart, add it to by=, or give in where= the only value to read."
    )


def _differing_at_one_time(layout: Layout, free: list[int], timing: Timing, users: tuple[int, ...]) -> list[int]:
    """Return the columns, with few distinct values, that differ between rows of the same time and user."""
    if timing.kind not in (ENDS, STARTS, SPANS):
        return []
    keys = layout.keys((timing.columns[0][-1], *users))
    rows_at = Counter(keys)
    if not 1 < len(rows_at) <= len(keys) * 2 / 3:
        return []
    most_values = min(2 * max(rows_at.values()), len(keys) / 2)
    found = []
    for index in free:
        cells = layout.cells(index)
        tells_apart = len(set(zip(keys, cells, strict=True))) == len(keys)
        if tells_apart and len(set(cells)) <= most_values and not names.is_value(layout.name(index)):
            found.append(index)
    return found


def _takes_turns(layout: Layout, index: int, users: tuple[int, ...]) -> bool:
    """Return whether a user's rows alternate between a few labels.

    A single change, as in a handover, does not count.
    """
    name, cells = layout.name(index), layout.cells(index)
    if names.is_value(name) or names.is_packet_size(name) or names.is_time(name) or names.is_counter(name):
        return False
    labels = {cell for cell in cells if cell.lower() not in MISSING}
    if not 1 < len(labels) <= len(cells) / 2:
        return False
    numbers = list(filter(is_number, labels))
    # In a log with no column of users, a column of numbers is more likely another user's values than a label.
    if numbers and not (users and all(number.removesuffix(".0").isdecimal() for number in numbers)):
        return False
    labels_of = defaultdict(list)
    for user, cell in zip(layout.keys(users), cells, strict=True):
        if cell in labels:
            labels_of[user].append(cell)
    if any(len(set(own)) > _FEW_VALUES for own in labels_of.values()):
        return False
    return any(len(list(groupby(own))) > len(set(own)) for own in labels_of.values())


def warn_of_further_amounts(layout: Layout, index: int, unread: list[int], remarks: Remarks) -> None:
    """Warn if an unread column has a name like that of column `index`, and holds positive numbers too.

    The two may be parts of one total, as with the two transport blocks of MIMO.
    """
    name = layout.name(index)
    for other in unread:
        if _stem(layout.name(other)) == _stem(name) and (layout.numbers(other) > 0).any():
            remarks.warnings.append(
                f"Only {checks.shown(name)} was read, though {checks.shown(layout.name(other))} holds amounts too. "
                "If they are parts of one, add the columns and give the sum to Trace.all_from_table."
            )


def warn_of_columns_as_users(labels: list[str], remarks: Remarks) -> None:
    """Warn that each of the columns named in `labels` was read as a separate user's trace, if that may be wrong.

    It may be wrong if the names look like uplink and downlink, or if they neither share a stem, as ue1 and ue2 do, nor
    all name a measured value.
    """
    if names.are_both_directions(labels):
        doubt = "but they look like the two directions of one link or cell"
    elif len(set(map(_stem, labels))) > 1 and not all(map(names.is_value, labels)):
        doubt = "though their names do not say what they hold"
    else:
        return
    remarks.warnings.append(
        f"Each of the columns {names.listed(labels)} was read as a user, {doubt}. "
        "Give column= to confirm or change that."
    )


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name.lower())
