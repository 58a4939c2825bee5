"""Rows of rates or amounts, laid out in time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..processes.fading import CQI_EFFICIENCY
from . import units
from .clock import Clock
from .columns import DATES, SLOTS, Columns
from .recording import LONG_GAP_MS, Recording
from .request import MAX_SLOTS, Remarks, Request
from .rows import Block

STEP_BACK_MS = 2_000
_LARGEST = 1e30
Lines = NDArray[np.int32]


def read_timeline(
    blocks: Iterable[Block], clock: Clock | None, columns: Columns, request: Request, remarks: Remarks
) -> Recording:
    lines, times, values = _gathered(blocks, columns, request, remarks)
    if clock:
        times = clock.with_days(times) * 1000
    edges: Floats
    if not columns.time:
        _check_one_a_slot(lines, values, columns, request, remarks)
        edges = np.arange(len(values) + 1, dtype=np.float64) * request.slot_ms
    else:
        edges = np.append(0, np.cumsum(times)) if columns.durations else _standing_still(times, lines, remarks)
    request.check_length(edges[-len(lines) :], lines)
    values = _in_bits(values, columns.unit, request, remarks)
    amounts = columns.unit in units.AMOUNTS
    before = np.nan
    if len(edges) == len(values):
        edges, values = _intervals(edges, values, amounts, remarks)
        if columns.time_unit == SLOTS:
            edges = np.concatenate([[0], edges + request.slot_ms])
        else:
            before, values = np.nan if amounts else values[0], values[1:]
            remarks.notes.append(
                "Each row covers the interval that ends at its time, so the first only sets the start."
            )
    if edges[-1] == 0:
        raise ValueError(f"line {lines[-1]}: no time has passed by the last row. A trace needs two different times.")
    if np.isnan(values).all():
        raise ValueError(f"lines {lines[0]} to {lines[-1]}: every value is missing. Choose another column.")
    spans = np.diff(edges)
    if amounts:
        values = np.divide(values, spans, out=values, where=spans > 0)
        if values[spans == 0].any():
            raise ValueError(f"line {lines[(spans == 0) & (values != 0)][0]}: an amount needs a duration above 0.")
    _fill(values, before, spans, remarks)
    values *= spans
    return Recording.of(edges, values)


def _gathered(blocks: Iterable[Block], columns: Columns, request: Request, remarks: Remarks) -> Block:
    """All rows, with numeric times in ms. Each block is checked as it comes, so that a fault is found early."""
    kept: list[Block] = []
    for block in blocks:
        lines, times, values = block
        what = "an amount" if columns.unit in units.AMOUNTS else "a rate"
        bad, rule = (values < 0) | (values > _LARGEST), f"{what} must be finite and not negative"
        if columns.unit == "cqi":
            bad, rule = ~(np.isin(values, np.arange(16)) | np.isnan(values)), "a CQI is a whole number from 0 to 15"
        for row in np.flatnonzero(bad)[:1]:
            raise ValueError(f"line {lines[row]}: {rule}, got {values[row]:.15g}. Write - for a missing value.")
        for row in np.flatnonzero(~(np.abs(times) < _LARGEST) | (columns.durations & (times < 0)))[:1]:
            got = "none" if np.isnan(times[row]) else f"{times[row]:g}"
            rule = "a duration of 0 or more" if columns.durations else "a time"
            raise ValueError(f"line {lines[row]}: every row needs {rule}, got {got}.")
        if columns.time and columns.time_unit != DATES:
            if not kept:
                origin = 0 if columns.durations else times[0]
                scale = _milliseconds(times, lines, columns, request, remarks)
            times -= origin
            times *= scale
            request.check_length(times, lines)
        remarks.rows += len(values)
        remarks.missing += int(np.isnan(values).sum())
        if remarks.rows > MAX_SLOTS + 1:
            raise checks.TooLargeError(f"line {lines[-1]}: a table has up to {MAX_SLOTS:,} rows. Cut the file.")
        kept.append(block)
    return Block(*map(np.concatenate, zip(*kept, strict=True)))


def _check_one_a_slot(lines: Lines, values: Floats, columns: Columns, request: Request, remarks: Remarks) -> None:
    if not request.unit and len(values) > 20 and values[-1] > values[0] and (values[1:] >= values[:-1]).all():
        raise ValueError(
            f"the column {checks.shown(columns.name)} never falls, so it could hold timestamps or running totals. "
            "For a Mahimahi trace, remove that title. For one value a slot, give unit=."
        )
    if (blank := lines[-1] - lines[0] + 1 - len(lines)) > 0:
        remarks.warnings.append(f"Lines with no data were skipped ({blank:,}). Write - for a slot with no value.")
    remarks.notes.append(f"Each row is one slot of {request.slot_ms:g} ms.")


def _milliseconds(times: Floats, lines: Lines, columns: Columns, request: Request, remarks: Remarks) -> float:
    """The length of the time column's unit. Seconds are assumed only where they are believable."""
    if columns.time_unit:
        return {**units.MILLISECONDS, SLOTS: request.slot_ms}[columns.time_unit]
    steps = times[:1000] if columns.durations else np.diff(times[:1000])
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 1
    spreadsheet_days = 20_000 < times[0] < 80_000 and step < 9e-4
    if (step >= 50 and len(times) > 2) or times[0] > 1e11 or spreadsheet_days:
        raise ValueError(
            f"line {lines[0]}: times that start at {times[0]:.15g} and move in steps of {step:.3g} do not look like "
            f"seconds. Give time_unit=, one of: {', '.join(units.MILLISECONDS)}."
        )
    if columns.name is not None:
        remarks.warnings.append("The times have no unit, and were read as seconds. Give time_unit= to confirm that.")
    return 1000.0


def _standing_still(times: Floats, lines: Lines, remarks: Remarks) -> Floats:
    """Times from 0 that never fall. A clock that steps back a little counts as standing still."""
    times -= times[0]
    np.round(times, 6, out=times)
    latest = np.maximum.accumulate(times)
    behind = np.flatnonzero(times < latest)
    often = np.count_nonzero(times[1:] < times[:-1]) > max(1, len(times) / 10)
    for row in behind[often | (latest[behind] - times[behind] > STEP_BACK_MS)][:1]:
        raise ValueError(
            f"line {lines[row]}: the time goes back by {(latest[row] - times[row]) / 1000:.6g} s from that of line "
            f"{lines[times[:row].argmax()]}. Mend one of them, or sort the rows by time."
        )
    if len(behind):
        remarks.notes.append(f"The clock steps back, first at line {lines[behind[0]]}. That counts as standing still.")
    steps = np.diff(latest)
    if len(steps) and steps.max() > max(LONG_GAP_MS, 10 * np.median(steps[:1000])):
        row = steps.argmax() + 1
        remarks.warnings.append(f"Line {lines[row]} follows a gap of {steps.max() / 1000:,.0f} s, and covers it all.")
    return latest


def _in_bits(values: Floats, unit: str, request: Request, remarks: Remarks) -> Floats:
    """Rates as bits a millisecond, and amounts as bits."""
    if unit == "cqi":
        remarks.notes.append(f"A CQI gives its spectral efficiency times {request.bandwidth_mhz:g} MHz.")
        known = ~np.isnan(values)
        values[known] = CQI_EFFICIENCY[values[known].astype(np.int8)] * request.bandwidth_mhz * 1000
        return values
    packet = 8 * request.packet_bytes
    bits = {**units.BITS_PER_SECOND, "packets/s": packet, "packets": packet, "bytes": 8}[unit]
    values *= bits if unit in units.AMOUNTS else bits / 1000
    return values


def _intervals(times: Floats, values: Floats, amounts: bool, remarks: Remarks) -> tuple[Floats, Floats]:
    """One value for each distinct time: the mean of the known rates, or the sum of the known amounts."""
    fresh = np.concatenate([[True], times[1:] > times[:-1]])
    if fresh.all():
        return times, values
    repeats = len(fresh) - np.count_nonzero(fresh)
    remarks.notes.append(f"Rows with one time were {'added' if amounts else 'averaged'} ({repeats:,} repeat a time).")
    starts = np.flatnonzero(fresh)
    known = np.add.reduceat(~np.isnan(values), starts, dtype=np.int32)
    merged = np.add.reduceat(np.nan_to_num(values, copy=False), starts)
    merged /= 1 if amounts else np.maximum(known, 1)
    merged[known == 0] = np.nan
    return times[starts], merged


def _fill(rates: Floats, before: float, spans: Floats, remarks: Remarks) -> None:
    """A missing rate repeats the last known one, or else the first. `before` is that of the row that set the start."""
    if not remarks.missing:
        return
    absent = np.isnan(rates)
    if absent[0]:
        rates[0] = rates[absent.argmin()] if np.isnan(before) else before
    donors = np.arange(len(rates), dtype=np.int32)
    donors[absent] = 0
    rates[absent] = rates[np.maximum.accumulate(donors)[absent]]
    remarks.warnings.append(
        f"{remarks.missing:,} of {remarks.rows:,} values are missing. The last known rate (at the start, the first) "
        f"stands in for them, over {spans[absent].sum() / spans.sum():.1%} of the time."
    )
