"""The columns of a comparison, both formatted for tables and as plain records for export."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, __version__
from wireless_sched_env.io.text import figure
from wireless_sched_env.scenarios.scenario import known_load

from ..evaluation.budget import budget_is_too_small
from ..evaluation.intervals import Interval
from ..evaluation.standing import Standing
from ..evaluation.timeline import timeline_of
from .document import Table
from .findings import Findings

COST = ("verdict", "cost", "versus", "gap", "gain taken")
DELAY = ("delay", "p99 with interval", "worst link", "fairness", "throughput", "lost", "ceiling", "ratio")
PAPER = ("verdict", "cost", "versus", "gap", "delay", "p99 with interval", "fairness", "lost")
_MOST_LINKS = 8
OVER_BUDGET = "over budget"


def with_margin(value: float, interval: Interval, sign: str = "") -> str:
    """Format a value as "value ± half-width", with as many digits as the interval supports."""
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


def _difference(row: Standing) -> str:
    return with_margin(row.difference, row.difference_interval, "+")


def _versus(row: Standing) -> str:
    text = _difference(row)
    if not math.isfinite(row.difference) or row.difference in (0, row.cost):
        return text
    return f"{text} ({percent(row.difference / abs(row.cost - row.difference), sign='+')})"


def _gap(row: Standing) -> str:
    margin = row.gap_interval[1] - row.gap
    if math.isnan(margin) or margin <= 1e-12:
        return percent(row.gap)
    decimals = 1 if margin >= 0.0005 else 2
    return f"{percent(row.gap, decimals)} ± {100 * margin:,.{decimals}f}"


def _ceiling(row: Standing) -> str:
    if row.ceiling is None:
        return "-"
    text = figure(row.ceiling.cost)
    return text if row.ceiling_is_proven else f"({text})"


def _lost(row: Standing) -> str:
    """Format the loss rate. If few or no losses were seen, give its upper confidence limit instead."""
    most = row.loss_rate_interval[1]
    return f"< {figure(100 * most, 2)}%" if most > 2 * row.loss_rate else f"{figure(100 * row.loss_rate, 3)}%"


def _power(row: Standing) -> str:
    text = with_margin(row.power, row.power_interval) if row.power_interval[1] - row.power > 5e-5 else figure(row.power)
    return f"{text} (over)" if row.over_budget else text


def _fairness(row: Standing) -> str:
    margin = max(row.fairness_interval[1] - row.fairness, row.fairness - row.fairness_interval[0])
    return f"{row.fairness:.3f} ± {max(margin, 0.001):.3f}" if math.isfinite(margin) else figure(row.fairness, 2)


def _p99(row: Standing) -> str:
    """Format the 99th percentile of the delay, with its interval unless that is a single whole number."""
    (low, high), text = row.delay_p99_interval, _whole(row.delay_quantile(0.99))
    return f"{text} ({_whole(low)} to {_whole(high)})" if low < high else text


def _whole(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else figure(value)


_CELLS: dict[str, Callable[[Standing], str]] = {
    "verdict": lambda row: row.verdict,
    "cost": lambda row: with_margin(row.cost, row.cost_interval),
    "backlog": lambda row: with_margin(row.backlog, row.backlog_interval),
    "power": _power,
    "difference": _difference,
    "versus": _versus,
    "gap": _gap,
    "gain taken": lambda row: percent(row.gain_share, 0),
    "delay": lambda row: figure(row.delay),
    "p99": lambda row: _whole(row.delay_quantile(0.99)),
    "p99 with interval": _p99,
    "worst link": lambda row: figure(worst_link_delay(row), 3),
    "fairness": _fairness,
    "throughput": lambda row: figure(row.throughput),
    "lost": _lost,
    "ceiling": _ceiling,
    "ratio": lambda row: figure(row.ceiling_ratio, 2),
    "knows the model": lambda row: {True: "yes", False: "no", None: "not known"}[row.told_the_laws],
}


def marked(row: Standing) -> str:
    """Return a policy's name for a table with no power column, with "(over budget)" if it exceeds the budget."""
    return f"{row.policy} ({OVER_BUDGET})" if row.over_budget else row.policy


def cost_name(s: Scenario) -> str:
    return "backlog" if s.cost_is_backlog else "cost"


def loss_name(s: Scenario) -> str:
    return "dropped" if isinstance(s, Scenario) and s.deadline is None else "lost"


def tables(findings: Findings) -> list[Table]:
    """Return all the tables of a comparison's detailed report."""
    s = findings.scenario
    found = [cells(findings, COST), cells(findings, DELAY if s.cost_is_backlog else ("backlog", *DELAY))]
    by_link = findings.can_lose and len(findings[findings.reference].link_loss_rates)
    found += [_losses_by_link(findings)] if by_link else []
    found += [over_time(findings)] if findings.timeline else []
    return [table for table in found if len(table.header) > 1]


def over_time(findings: Findings) -> Table:
    """Return the table of costs over time, with a row for each part of the timeline."""
    timeline = timeline_of(findings)
    rows = []
    for part, (first, end) in enumerate(pairwise([*timeline.slots, timeline.length])):
        costs = [with_margin(timeline.costs[label][part], timeline.intervals[label][part]) for label in findings]
        rows.append([f"{first:,} to {end - 1:,}", *costs])
    return Table([f"{cost_name(findings.scenario)} in slots", *map(marked, findings.values())], rows)


def cells(findings: Findings, names: tuple[str, ...]) -> Table:
    """Return a comparison's table, with a row for each policy and the columns in `names`.

    Empty columns are left out, and columns for losses and power are added if the scenario has them.
    """
    s = findings.scenario
    shown = [name for name in names if name != "lost" or findings.can_lose]
    if findings.episode_slots and "verdict" in shown:
        shown.remove("verdict")
    if s.power_budget is not None:
        shown.insert(shown.index("cost") + 1 if "cost" in shown else 0, "power")
    if findings.can_lose and "lost" not in shown:
        shown.append("lost")
    filled = {}
    for name in shown:
        texts = [_CELLS[name](row) for row in findings.values()]
        if set(texts) != {"-"} or name == "cost" or (name == "delay" and not findings.on_own_env):
            filled[name] = texts
    titles = {
        "cost": cost_name(s),
        "p99 with interval": "p99",
        "lost": loss_name(s),
        "difference": f"vs {findings.reference_rule}",
        "versus": f"vs {findings.reference_rule}",
        "gap": "gap to optimum" if findings.gap_to == "optimum" else "gap to bound",
        "ceiling": "upper bound",
    }
    policies = [row.title for row in findings.values()]
    header = ["policy", *(titles.get(name, name) for name in filled)]
    return Table(header, [list(row) for row in zip(policies, *filled.values(), strict=True)])


def _losses_by_link(findings: Findings) -> Table:
    """Return the table of loss rates by link. With many links, it shows only those with the highest losses."""
    rates = np.array([row.link_loss_rates for row in findings.values()])
    worst_rates = np.nan_to_num(rates).max(axis=0)
    links = np.sort(np.argsort(-worst_rates, kind="stable")[:_MOST_LINKS])
    which = "link" if len(links) == rates.shape[1] else "worst links"
    texts = [[figure(100 * rate, 2) if rate else "none seen" for rate in row] for row in rates[:, links]]
    header = [f"% {loss_name(findings.scenario)} on {which}", *map(str, links)]
    return Table(header, [[marked(own), *row] for own, row in zip(findings.values(), texts, strict=True)])


def records(findings: Findings) -> list[dict[str, Any]]:
    """Return a flat dict of plain values for each policy. Differences, gaps and bounds refer to the cost."""
    s, floor, optimum = findings.scenario, findings.floor, findings.optimum
    rows = []
    for row in findings.values():
        record: dict[str, Any] = {"scenario": s.name}
        if not findings.on_own_env:
            record |= {"n_links": s.n_links, "load": known_load(s), "arrival_rate": float(s.arrival_rates.sum())}
        record |= {name: getattr(row, name) for name in ("policy", "seed", "slots", "guard_slack", "verdict")}
        record |= _with_ends(row, "backlog", "difference", "gap") | {"gap_to": findings.gap_to}
        record |= {"gain_share": row.gain_share, "delay": row.delay, "delay_p99": row.delay_quantile(0.99)}
        record["worst_link_delay"] = worst_link_delay(row)
        record |= {name: getattr(row, name) for name in ("fairness", "throughput", "drop_rate", "override_rate")}
        record |= {"floor": floor.cost, "optimum": optimum and optimum.cost}
        record |= {"ceiling": row.ceiling and row.ceiling.cost, "ceiling_proven": row.ceiling_is_proven}
        record |= _with_ends(row, "cost", "loss_rate")
        record["worst_link_loss_rate"] = max(np.nan_to_num(row.link_loss_rates).tolist(), default=math.nan)
        record |= {"floor_kind": findings.floor_kind, "reference": findings.reference_rule}
        if row.episode_slots:
            record["episode_slots"] = row.episode_slots
        if s.power_budget is not None:
            record |= _with_ends(row, "power") | {"power_budget": s.power_budget, "within_budget": row.within_budget}
            record["budget_too_small"] = budget_is_too_small(s)
        if row.labels:
            record["labels"] = ", ".join(row.labels)
        if row.assumed:
            record["assumed"] = " ".join(row.assumed)
        rows.append(record | {"version": __version__})
    return rows


def _with_ends(row: Standing, *names: str) -> dict[str, float]:
    found: dict[str, float] = {}
    for name in names:
        low, high = getattr(row, f"{name}_interval")
        found |= {name: getattr(row, name), f"{name}_low": low, f"{name}_high": high}
    return found


def rounded(record: dict[str, Any]) -> dict[str, Any]:
    """Round a record for storage to ten digits, on which all machines agree, and replace NaN by None."""
    floats = {key: value for key, value in record.items() if isinstance(value, float)}
    return record | {key: None if math.isnan(value) else float(f"{value:.10g}") for key, value in floats.items()}
