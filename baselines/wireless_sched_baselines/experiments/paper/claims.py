"""The paper's claims, each checked against the measured results."""

from __future__ import annotations

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wireless_sched_env import bounds, get_scenario
from wireless_sched_env.io.text import figure

from .experiments import BLIND, Results, Row

_UPPER = "linear", "general", "balanced", "balanced, tight", "multi_rate"


class Claim(NamedTuple):
    claim: str
    measured: str
    holds: bool


def check(results: Results) -> list[Claim]:
    fig1, fig2, residual = results["fig1"], results["fig2"], results["residual"]
    last, huge = fig1[-1], results["million"][-1]
    gap = min(last["general"], last["balanced"]) / last["backlog"]
    applying = [n for n in range(3, 300, 2) if bounds.balanced(get_scenario("Heterogeneous", n_links=n)).applies]
    plain, modified = results["modified"]
    blind = [[row for row in results["queue-blind"] if row["policy"] == policy] for policy in BLIND]
    return [
        _flat("Fig. 1: under max-weight the backlog does not grow with N.", fig1),
        _flat("Fig. 2: nor does it with heterogeneous traffic.", fig2),
        Claim(
            "The delay is O(1) in N.",
            f"In slots, {_span(results['million'], 'delay')}. There the backlog is {figure(huge['backlog'])} and the "
            f"lower bound {figure(huge['lower'])}.",
            abs(_power(results["million"], "delay")) < 0.1,
        ),
        _under_bounds([row for rows in results.values() for row in rows if row["policy"] == "max-weight"]),
        Claim(
            "The earlier O(N) bound is a considerable overestimate.",
            f"At N = {last['n_links']} it is {figure(last['linear'] / last['backlog'], 3)} times the backlog.",
            last["linear"] > 10 * last["backlog"],
        ),
        _tighter(),
        Claim(
            "The tightest bound is roughly 10 times the simulated backlog.",
            f"At N = {last['n_links']} it is {figure(gap, 3)} times, and its tight form "
            f"{figure(last['balanced, tight'] / last['backlog'], 3)} times.",
            5 < gap < 20,
        ),
        Claim(
            "The balanced bound applies to the heterogeneous traffic once N is large enough.",
            f"Of the odd N up to 299, it applies at {_ranges(applying, 2)}.",
            299 in applying,
        ),
        Claim(
            "Multi-rate example: at least N/6 queues are non-empty on average, and half of them a third of the time.",
            f"The least seen are {min(row['non_empty'] / row['n_links'] for row in residual):.2f} N, and "
            f"{min(row['half_non_empty'] for row in residual):.1%} of the time.",
            all(row["non_empty"] >= row["n_links"] / 6 and row["half_non_empty"] >= 1 / 3 for row in residual),
        ),
        Claim(
            "There the backlog grows linearly with N.", f"{_span(residual, 'backlog')}.", _linear(residual, "backlog")
        ),
        Claim(
            "There the backlog in queues of 5 or more packets is O(1).",
            f"{_span(residual, 'in_long_queues')}.",
            residual[-1]["in_long_queues"] <= residual[0]["in_long_queues"],
        ),
        Claim(
            "Under a queue-blind policy the delay grows at least linearly with N.",
            " ".join(f"Under {rows[0]['policy']}, {_span(rows, 'delay')}." for rows in blind),
            all(_linear(rows, "delay") for rows in blind),
        ),
        Claim(
            "Modified max-weight sometimes has less delay than max-weight.",
            f"On MultiRate: {figure(modified['delay'])} slots against {figure(plain['delay'])}.",
            modified["backlog_high"] < plain["backlog_low"],
        ),
    ]


def _flat(claim: str, rows: list[Row]) -> Claim:
    return Claim(claim, f"{_span(rows, 'backlog')}.", _power(rows, "backlog") < 0.1)


def _under_bounds(rows: list[Row]) -> Claim:
    worst = max(row["backlog"] / row[name] for row in rows for name in _UPPER if row[name])
    measured = f"In {len(rows)} runs it is at most {worst:.0%} of any bound that applies."
    return Claim("Max-weight's backlog is under each upper bound.", measured, worst <= 1)


def _tighter() -> Claim:
    stated, tight = [], []
    for n in range(3, 301):
        s = get_scenario("Symmetric", n_links=n)
        general = bounds.general(s).backlog or math.inf
        stated += [n] if (bounds.balanced(s).backlog or math.inf) < general else []
        tight += [n] if (bounds.balanced(s, tight=True).backlog or math.inf) < general else []
    return Claim(
        "The balanced bound (Theorem 3) is tighter than the general one (Theorem 2) for N >= 9.",
        f"As stated it is tighter at N = {_ranges(stated)}. Its tight form is tighter at N = {_ranges(tight)}.",
        set(range(9, 301)) <= set(stated),
    )


def _span(rows: list[Row], key: str) -> str:
    return " and ".join(f"{figure(row[key], 3)} at N = {row['n_links']:,}" for row in (rows[0], rows[-1]))


def _power(rows: list[Row], key: str) -> float:
    """Return the exponent p of a fit of the column `key` to N^p, over the larger half of the numbers of links N."""
    points = np.log([(row["n_links"], row[key]) for row in rows[len(rows) // 2 :]])
    centred = points - points.mean(axis=0)
    return float(centred[:, 0] @ centred[:, 1] / (centred[:, 0] @ centred[:, 0]))


def _linear(rows: list[Row], key: str) -> bool:
    return abs(_power(rows, key) - 1) < 0.15


def _ranges(numbers: list[int], step: int = 1) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - step * pair[0])]
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs) or "none"
