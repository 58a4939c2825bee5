"""Mahimahi's format: each line is the millisecond of one chance to send 1,500 bytes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from ..request import Remarks, Request
from ..tables.rows import Block
from .recording import LONG_GAP_MS, Recording

_BITS = 8 * 1500
_OTHERWISE = "If each line is instead the value of one slot, give unit=, such as 'packets' or 'Mbit/s'."


def read_mahimahi(blocks: Iterable[Block], request: Request, remarks: Remarks) -> Recording:
    """Read a Mahimahi file. To save memory its lines are counted and not stored, as one slot may have many."""
    width = int(request.slot_ms) if request.slot_ms % 1 == 0 else 1
    finest = dataclasses.replace(request, slot_ms=min(width, request.slot_ms))
    parts, last, at_last, gap, gap_line = [], 0.0, 0, 0.0, 0
    for lines, _, (times,), _ in blocks:
        finest.check_length(times, lines)
        steps = np.diff(times, prepend=last)
        for row in np.flatnonzero(~((steps >= 0) & (times == np.floor(times))))[:1]:
            raise ValueError(f"line {lines[row]}: {_fault(times[row], times[row - 1] if row else last)}")
        if steps.max() > gap:
            gap, gap_line = steps.max(), lines[steps.argmax()]
        bins = times.astype(np.int64) // width
        parts.append((bins[0], np.bincount(bins - bins[0]).astype(np.int32)))
        at_last = int(np.count_nonzero(times == times[-1])) + (at_last if times[-1] == last else 0)
        last = times[-1]
        remarks.rows += len(times)
    if last == 0:
        raise ValueError(f"line {lines[-1]}: a Mahimahi trace lasts until its last timestamp, which is 0. {_OTHERWISE}")
    if gap > LONG_GAP_MS:
        remarks.warnings.append(f"The link is dead for the {gap / 1000:,.0f} s before line {gap_line}.")
    edges = np.append(np.arange(0, last, width), last)
    counts = np.zeros(len(edges))
    for start, part in parts:
        counts[start : start + len(part)] += part
    # The trace repeats, so its last timestamp is millisecond 0 of the next pass.
    counts[int(last) // width] -= at_last
    counts[0] += at_last
    counts *= _BITS
    return Recording.of(edges, counts[:-1])


def _fault(time: float, previous: float) -> str:
    if time < 0 or not float(time).is_integer():
        got = "no value" if np.isnan(time) else f"{time:.15g}"
        return f"a Mahimahi timestamp is a whole number of ms from 0 up, got {got}. {_OTHERWISE}"
    return (
        f"the time goes back from {previous:.15g} to {time:.15g} ms, which a Mahimahi trace never does. "
        f"Is the file cut off? {_OTHERWISE}"
    )
