"""Turning each user's rows of rates or amounts into a function of time, on the clock that the file's users share."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from ... import checks
from ...checks import Floats
from .. import names, units
from ..meaning.times import DURATIONS, INSTANTS, ONE_A_SLOT, SLOTS, SPANS, STARTS, Timing
from ..request import Lines, Remarks, Request
from .rates import in_bits
from .recording import LONG_GAP_MS, Recording
from .series import Series

STEP_BACK_MS = 2_000
_ROUNDING_MS = 4e-4  # Of a Unix time as a float.
_IF_DURATIONS = "If that column holds each row's length, or the gap to the next row, give rows='durations'."


class _Steps(NamedTuple):
    """A step function of time: `values[k]` holds from `edges[k]` to the next edge.

    `before` is the value of the log's first row, for the time before the first edge, or NaN if there is no such value.
    """

    edges: Floats
    values: Floats
    before: float = np.nan


def lay_out(
    users: list[Series], timing: Timing, request: Request, remarks: Remarks
) -> list[tuple[Series, Recording, Remarks]]:
    """Return a recording for each user, with the remarks on that user's rows. All start and end together."""
    empty = [series.user for series in users if np.isnan(series.values).all()]
    if len(empty) == len(users):
        lines = users[0].lines
        raise ValueError(f"lines {lines[0]} to {lines[-1]}: every value is missing. Choose another column.")
    if empty:
        remarks.warnings.append(f"Users with no value at all were left out: {names.listed(empty)}.")
    users, origin = [series for series in users if series.user not in set(empty)], 0.0
    if timing.kind == INSTANTS:
        origin = min(series.times.min() for series in users)
        request.check_size(len(users), max(series.times.max() for series in users) - origin)
    owns = [Remarks(len(series.values), int(np.isnan(series.values).sum())) for series in users]
    laid = []
    for series, own in zip(users, owns, strict=True):
        with _in_its_file(series):
            laid.append(_steps(series, timing, origin, request, own))
    start, end = min(steps.edges[0] for steps in laid), max(steps.edges[-1] for steps in laid)
    if start == end:
        line = max(series.lines[-1] for series in users)
        raise ValueError(
            f"line {line}: no time has passed by the last row. A trace needs two different values in its column of "
            f"times. {_IF_DURATIONS}"
        )
    request.check_size(len(users), end - start)
    recorded = []
    for series, steps, own in zip(users, laid, owns, strict=True):
        with _in_its_file(series):
            recorded.append((series, _recorded(steps, series, start, end, own), own))
    return recorded


def _in_its_file(series: Series) -> AbstractContextManager[None]:
    return checks.located(series.path) if series.path else nullcontext()


def _steps(series: Series, timing: Timing, origin: float, request: Request, remarks: Remarks) -> _Steps:
    lines, times, amounts = series.lines, series.times, series.unit in units.AMOUNTS
    if timing.kind == ONE_A_SLOT:
        _check_one_a_slot(series, request, remarks)
    values = in_bits(series.values, series.unit, request, remarks)
    if timing.kind == ONE_A_SLOT:
        edges = np.arange(len(values) + 1, dtype=np.float64) * (request.row_ms or request.slot_ms)
    elif timing.kind == DURATIONS:
        edges = np.append(0, np.cumsum(times[0]))
        for row in np.flatnonzero(amounts & (np.diff(edges) == 0) & (values != 0))[:1]:
            raise ValueError(f"line {lines[row]}: an amount needs a duration above 0.")
    else:
        edges = _standing_still(times[0], lines, remarks)
    request.check_length(edges[-len(lines) :], lines)
    if timing.kind in (ONE_A_SLOT, DURATIONS):
        if request.rows == "instants":
            return _instants(edges[:-1], values, lines, request, remarks, end=edges[-1])
        return _Steps(edges, values)
    if timing.kind == INSTANTS:
        return _instants(times[0] - origin, values, lines, request, remarks)
    if timing.kind == SPANS:
        return _spans(edges, np.round(times[1], 6), values, lines, amounts, remarks)
    _check_gaps(edges, lines, amounts and not request.rows, remarks)
    edges, values = _merged(edges, values, amounts, remarks)
    if timing.unit == SLOTS:
        return _Steps(np.concatenate([edges[:1], edges + request.slot_ms]), values)
    if timing.kind == STARTS:
        remarks.notes.append("Each row lasts until the next one starts, so the last only sets the end.")
        return _Steps(edges, values[:-1], values[0])
    remarks.notes.append("Each row covers the interval that ends at its time, so the first only sets the start.")
    return _Steps(edges, values[1:], values[0])


def _instants(
    times: Floats, amounts: Floats, lines: Lines, request: Request, remarks: Remarks, end: float = 0
) -> _Steps:
    """Return a step function with the total amount in each slot, for rows that are events at single instants.

    It lasts until `end` or until the end of the last slot that has a row, whichever is later.
    """
    for row in np.flatnonzero(np.isnan(amounts))[:1]:
        raise ValueError(f"line {lines[row]}: a packet needs its size, got none.")
    remarks.notes.append("Each row is an instant, and counts in the slot that holds its time.")
    bits = np.bincount(((times + _ROUNDING_MS) / request.slot_ms).astype(np.int64), amounts).astype(np.float64)
    edges = np.arange(len(bits) + 1.0) * request.slot_ms
    if end > edges[-1]:
        return _Steps(np.append(edges, end), np.append(bits, 0))
    return _Steps(edges, bits)


def _check_one_a_slot(series: Series, request: Request, remarks: Remarks) -> None:
    values = series.values
    if not request.unit and len(values) > 20 and values[-1] > values[0] and (values[1:] >= values[:-1]).all():
        raise ValueError(
            f"the column {checks.shown(series.column)} never falls, so it could hold timestamps or running totals. "
            "For a Mahimahi trace, remove that title. For one value a slot, give unit=."
        )
    if request.row_ms:
        remarks.notes.append(f"Each row lasts {request.row_ms:g} ms.")
    else:
        remarks.notes.append(f"Each row is one slot of {request.slot_ms:g} ms.")


def _standing_still(times: Floats, lines: Lines, remarks: Remarks) -> Floats:
    """Return the times made non-decreasing. A clock that steps back a little is treated as standing still."""
    np.round(times, 6, out=times)
    if not (falls := np.count_nonzero(times[1:] < times[:-1])):
        return times
    latest = np.maximum.accumulate(times)
    behind = np.flatnonzero(times < latest)
    often = falls > max(1, len(times) / 10) or len(behind) > max(10, len(times) / 4)
    for row in behind[often | (latest[behind] - times[behind] > STEP_BACK_MS)][:1]:
        advice = "Mend one of them, or sort the rows by time."
        if often:
            advice = f"{_IF_DURATIONS} Sort the rows only if it holds their times."
        raise ValueError(
            f"line {lines[row]}: the time goes back by {(latest[row] - times[row]) / 1000:.6g} s from that of line "
            f"{lines[times[:row].argmax()]}. {advice} If the rows are of several users, give by=."
        )
    remarks.notes.append(f"The clock steps back, first at line {lines[behind[0]]}. That counts as standing still.")
    return latest


def _check_gaps(times: Floats, lines: Lines, may_be_packets: bool, remarks: Remarks) -> None:
    if not len(steps := np.diff(times)):
        return
    longest, first = steps.max(), steps[:1000]
    if longest > max(LONG_GAP_MS, 10 * np.median(first)):
        line = lines[steps.argmax() + 1]
        remarks.warnings.append(f"Line {line} follows a gap of {longest / 1000:,.0f} s, and covers it all.")
    elif may_be_packets and first.any() and longest > 10 * np.median(first[first > 0]):
        remarks.warnings.append(
            "Rows come at very uneven times, and each one's amount was spread over the time before it. "
            "If a row is one packet or transmission, give rows='instants'. If not, give rows='intervals'."
        )


def _merged(times: Floats, values: Floats, amounts: bool, remarks: Remarks) -> tuple[Floats, Floats]:
    """Merge rows with the same time, by the mean of their known rates or the sum of their known amounts."""
    fresh = np.concatenate([[True], times[1:] > times[:-1]])
    if fresh.all():
        return times, values
    repeats = len(fresh) - np.count_nonzero(fresh)
    remarks.notes.append(f"Rows with one time were {'added' if amounts else 'averaged'} ({repeats:,} repeat a time).")
    starts = np.flatnonzero(fresh)
    known = np.add.reduceat(~np.isnan(values), starts, dtype=np.int32)
    merged = np.add.reduceat(np.nan_to_num(values), starts)
    merged /= 1 if amounts else np.maximum(known, 1)
    merged[known == 0] = np.nan
    return times[starts], merged


def _spans(starts: Floats, ends: Floats, values: Floats, lines: Lines, amounts: bool, remarks: Remarks) -> _Steps:
    """Return the step function of rows that have a start and an end time.

    In a gap between rows, a rate keeps its last value, and an amount is 0.
    """
    for row in np.flatnonzero((ends < starts) | (amounts & (ends == starts) & (values > 0)))[:1]:
        raise ValueError(f"line {lines[row]}: a row must end after it starts.")
    if not (lasting := ends > starts).any():
        return _Steps(starts[:1], values[:0], values[0])
    starts, ends, values, lines = starts[lasting], ends[lasting], values[lasting], lines[lasting]
    slack = 0.01 * (ends - starts)[1:]
    again = (np.diff(starts) == 0) & (np.diff(ends) == 0)
    for row in np.flatnonzero((ends[:-1] - starts[1:] > slack) & ~again)[:1]:
        raise ValueError(
            f"line {lines[row + 1]}: it starts before line {lines[row]} ends. "
            "If the rows are of several users, give by=."
        )
    ends = ends[np.append(True, starts[1:] > starts[:-1])]
    starts, values = _merged(starts, values, amounts, remarks)
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    if (share := (starts[1:] - ends[:-1]).sum() / (ends[-1] - starts[0])) > 0.01:
        done = "Nothing passes then." if amounts else "The last known rate stands in."
        remarks.warnings.append(f"No row covers {share:.1%} of the time. {done}")
    between = np.zeros(len(values)) if amounts else values
    return _Steps(np.column_stack([starts, ends]).ravel(), np.column_stack([values, between]).ravel()[:-1])


def _recorded(steps: _Steps, series: Series, start: float, end: float, remarks: Remarks) -> Recording:
    edges, rates, before = steps
    amounts = series.unit in units.AMOUNTS
    spans = np.diff(edges)
    if amounts:
        rates, before = np.divide(rates, spans, out=rates, where=spans > 0), np.nan
    if not len(rates) or np.isnan(rates).all():
        if len(rates) and np.isnan(before):
            raise ValueError(f"lines {series.lines[0]} to {series.lines[-1]}: every value that covers time is missing.")
        before = np.nan_to_num(before)
    if remarks.missing and len(rates):
        _fill(rates, before, spans, remarks)
    if (absent := end - start - (edges[-1] - edges[0])) > 0:
        if not amounts and absent > 2 * np.max(spans[:1000], initial=0):
            remarks.warnings.append(
                f"Its rows cover only {1 - absent / (end - start):.1%} of the file's time. "
                "Its first rate stands in before them, and its last after."
            )
        known = rates if np.isnan(before) else np.append(before, rates)
        first, last = (0, 0) if amounts else known[[0, -1]]
        edges, rates = np.concatenate([[start], edges, [end]]), np.concatenate([[first], rates, [last]])
        spans = np.diff(edges)
    rates *= spans
    return Recording.of(edges - start if start else edges, rates)


def _fill(rates: Floats, before: float, spans: Floats, remarks: Remarks) -> None:
    """Replace each missing rate in place with the last known one, and add a warning to `remarks`.

    Missing rates at the start get the value `before`, or the first known rate if `before` is NaN.
    """
    absent = np.isnan(rates)
    if absent[0]:
        rates[0] = rates[absent.argmin()] if np.isnan(before) else before
    donors = np.arange(len(rates), dtype=np.int32)
    donors[absent] = 0
    rates[absent] = rates[np.maximum.accumulate(donors)[absent]]
    remarks.warnings.append(
        f"{remarks.missing:,} of {remarks.rows:,} values are missing. The last known rate (at the start, the first) "
        f"stands in for them, over {spans[absent].sum() / (spans.sum() or 1):.1%} of the time."
    )
