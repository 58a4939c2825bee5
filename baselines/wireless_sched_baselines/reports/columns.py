"""A comparison's columns: as readers see them, and as plain records."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from wireless_sched_env.io.text import figure
from wireless_sched_env.scenarios.scenario import known_load

from ..evaluation.intervals import Interval
from ..evaluation.standing import Standing

if TYPE_CHECKING:
    from .comparison import Comparison

BACKLOG = ("verdict", "backlog", "vs max-weight", "gap", "gain taken")
DELAY = ("delay", "p99", "worst link", "fairness", "throughput", "dropped", "ceiling", "ratio")
PAPER = ("verdict", "backlog", "vs max-weight", "gap", "delay", "p99", "dropped")


def with_margin(value: float, interval: Interval, sign: str = "") -> str:
    """A value and half its interval, with the digits that the interval supports."""
    if not math.isfinite(value):
        return figure(value)
    margin = interval[1] - value
    if margin < 1e-12:
        return figure(value)
    decimals = min(max(0, 1 - math.floor(math.log10(margin))), 10)
    return f"{value:{sign},.{decimals}f} ± {margin:,.{decimals}f}"


def percent(share: float, decimals: int = 1, sign: str = "") -> str:
    return format(share, f"{sign or 'z'},.{decimals}%") if math.isfinite(share) else "-"


def worst_link_delay(row: Standing) -> float:
    known = row.link_delays[np.isfinite(row.link_delays)]
    return float(known.max()) if len(known) else math.nan


def _versus(row: Standing) -> str:
    text = with_margin(row.difference, row.difference_interval, "+")
    if not math.isfinite(row.difference) or row.difference in (0, row.backlog):
        return text
    return f"{text} ({percent(row.difference / (row.backlog - row.difference), sign='+')})"


def _gap(row: Standing) -> str:
    margin = row.gap_interval[1] - row.gap
    decimals = 1 if margin >= 0.0005 else 2
    return f"{percent(row.gap, decimals)} ± {100 * margin:,.{decimals}f}" if margin > 1e-12 else percent(row.gap)


def _ceiling(row: Standing) -> str:
    text = figure(row.ceiling.backlog if row.ceiling else None)
    return text if row.ceiling_is_proven or not row.ceiling else f"({text})"


def _whole(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else figure(value)


_CELLS: dict[str, Callable[[Standing], str]] = {
    "verdict": lambda row: row.verdict,
    "backlog": lambda row: with_margin(row.backlog, row.backlog_interval),
    "vs max-weight": _versus,
    "gap": _gap,
    "gain taken": lambda row: percent(row.gain_share, 0),
    "delay": lambda row: figure(row.delay),
    "p99": lambda row: _whole(row.delay_quantile(0.99)),
    "worst link": lambda row: figure(worst_link_delay(row), 3),
    "fairness": lambda row: figure(row.fairness, 2) if row.fairness < 0.995 or row.fairness != row.fairness else "1.00",
    "throughput": lambda row: figure(row.throughput),
    "dropped": lambda row: f"{figure(100 * row.drop_rate, 3)}%",
    "ceiling": _ceiling,
    "ratio": lambda row: figure(row.ceiling_ratio, 2),
}


def cells(comparison: Comparison, names: tuple[str, ...]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. A column with nothing in it is left out, and drops always stand beside a backlog."""
    if comparison.scenario.buffer is None:
        names = tuple(name for name in names if name != "dropped")
    elif "dropped" not in names:
        names += ("dropped",)
    filled = {name: [_CELLS[name](row) for row in comparison.values()] for name in names}
    filled = {name: texts for name, texts in filled.items() if set(texts) != {"-"} or name in ("backlog", "delay")}
    gap = "gap to optimum" if comparison.best else "gap to floor"
    header = ["policy", *(gap if name == "gap" else name for name in filled)]
    return header, [list(row) for row in zip(comparison, *filled.values(), strict=True)]


def records(comparison: Comparison) -> list[dict[str, Any]]:
    """A flat row of plain values for each policy."""
    s, optimum = comparison.scenario, comparison.optimum
    rows = []
    for row in comparison.values():
        record: dict[str, Any] = {"scenario": s.name, "n_links": s.n_links, "load": known_load(s)}
        record["arrival_rate"] = float(s.arrival_rates.sum())
        record |= {name: getattr(row, name) for name in ("policy", "seed", "slots", "guard_slack", "verdict")}
        for name in ("backlog", "difference", "gap"):
            low, high = getattr(row, f"{name}_interval")
            record |= {name: getattr(row, name), f"{name}_low": low, f"{name}_high": high}
        record["gap_to"] = "optimum" if comparison.best else "floor" if comparison.floor.applies else None
        record |= {"gain_share": row.gain_share, "delay": row.delay, "delay_p99": row.delay_quantile(0.99)}
        record["worst_link_delay"] = worst_link_delay(row)
        record |= {name: getattr(row, name) for name in ("fairness", "throughput", "drop_rate", "override_rate")}
        record |= {"floor": comparison.floor.backlog, "optimum": optimum and optimum.backlog}
        rows.append(record | {"ceiling": row.ceiling and row.ceiling.backlog, "ceiling_proven": row.ceiling_is_proven})
    return rows


def rounded(record: dict[str, Any]) -> dict[str, Any]:
    """A record to be stored: ten digits, which every machine agrees on, and None for NaN."""
    floats = {key: value for key, value in record.items() if isinstance(value, float)}
    return record | {key: None if math.isnan(value) else float(f"{value:.10g}") for key, value in floats.items()}
