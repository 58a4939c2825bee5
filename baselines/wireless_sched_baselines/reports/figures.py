"""The plots of a comparison."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from wireless_sched_env.checks import Floats
from wireless_sched_env.io.pictures import Picture, colour, plain, plain_log_ticks
from wireless_sched_env.io.text import figure

from ..evaluation.standing import Standing
from ..evaluation.timeline import timeline_figure, timeline_of
from ..evaluation.verdict import UNDECIDED, UNSTABLE
from .columns import OVER_BUDGET
from .findings import Findings

_MOST_LINKS = 40


def cost_figure(findings: Findings) -> Picture:
    rows = list(findings.values())
    picture = Picture(8, 1.5 + 0.34 * len(rows))
    axes = picture.subplots()
    for place, row in enumerate(rows):
        if math.isfinite(row.cost):
            low, high = row.cost_interval
            margins = np.maximum([[row.cost - low], [high - row.cost]], 0)
            marker, shade = ("x", "0.55") if row.over_budget else ("o", colour(place))
            axes.errorbar(row.cost, place, xerr=margins, fmt=marker, markersize=5, capsize=5, color=shade)
        else:
            where = axes.get_yaxis_transform()
            axes.text(0.5, place, row.verdict, transform=where, ha="center", va="center", backgroundcolor="white")
    ceiling, optimum = findings[findings.reference].ceiling, findings.optimum
    floor = f"lower bound ({findings.floor_kind})"
    lines = [(floor, findings.floor, ":"), ("optimum", optimum, "-"), ("upper bound on max-weight", ceiling, "--")]
    for name, bound, style in lines:
        if bound and bound.cost:
            axes.axvline(bound.cost, color="0.3", linestyle=style, linewidth=1, label=f"{name} {figure(bound.cost)}")
    what = "backlog (packets)" if findings.scenario.cost_is_backlog else "cost"
    if findings.episode_slots:
        what += f" in {findings.episode_slots:,}-slot episodes from empty"
    axes.set_yticks(range(len(rows)), [_label(row) for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"mean {what}, with 95% interval")
    shown = [row.cost for row in rows if math.isfinite(row.cost)]
    if shown and min(shown) > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    axes.grid(axis="y", color="0.92")
    if axes.get_legend_handles_labels()[0]:
        picture.legend(loc="outside upper center", ncols=3, frameon=False)
    return picture


def cost_over_time(findings: Findings) -> Picture:
    timeline_of(findings)
    timelines = {row.title: row.timeline for row in findings.values() if row.timeline}
    return timeline_figure(timelines, bool(findings.episode_slots))


def tail_figure(findings: Findings) -> Picture:
    picture = _with_room_for_legend(findings)
    axes = picture.subplots()
    for place, row in enumerate(findings.values()):
        delays, shares = row.delay_tail()
        seen = shares >= 1e-4  # Rarer delays come from a handful of episodes.
        if len(delays):
            # A curve of one point would not show without a marker.
            axes.step(delays[seen], shares[seen], marker="o" if seen.sum() == 1 else "", **_line(place, row))
    axes.set(xlabel="delay d (slots)", ylabel="share of packets with delay at least d", xscale="log", yscale="log")
    plain_log_ticks(axes.xaxis)
    axes.grid(color="0.92")
    picture.legend(loc="outside right upper", frameon=False)
    return picture


def link_figure(findings: Findings) -> Picture:
    return _by_link(findings, lambda row: row.link_delays, "delay", "mean delay (slots)")


def loss_figure(findings: Findings) -> Picture:
    return _by_link(findings, lambda row: 100 * row.link_loss_rates, "loss", "packets lost (%)")


def _by_link(findings: Findings, of: Callable[[Standing], Floats], noun: str, label: str) -> Picture:
    picture = _with_room_for_legend(findings)
    axes, many = picture.subplots(), len(findings[findings.reference].link_delays) > _MOST_LINKS
    for place, row in enumerate(findings.values()):
        if not np.isfinite(values := of(row)).any():
            continue
        style = _line(place, row)
        if many:
            percents = np.linspace(0, 100, 201)
            axes.plot(percents, np.nanpercentile(values, percents), **style)
        else:
            axes.plot(values, marker="osD^v"[place % 5], fillstyle="none", **style)
    axes.set(xlabel=f"links, from least to most {noun} (%)" if many else "link", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_ylim(bottom=0)
    axes.grid(color="0.92")
    picture.legend(loc="outside right upper", frameon=False)
    return picture


def _label(row: Standing) -> str:
    """Return a policy's name in a plot, with its labels and any caveat, such as its power or verdict."""
    remarks = list(row.labels)
    if row.within_budget is not None:
        remarks += [f"power {figure(row.power, 3)}", *[OVER_BUDGET] * row.over_budget]
    if row.loss_rate > 0:
        how = "dropped" if row.loss_rate == row.drop_rate else "lost"
        remarks.append(f"{figure(100 * row.loss_rate, 2)}% {how}")
    if row.verdict in (UNSTABLE, UNDECIDED) and math.isfinite(row.cost):
        remarks.append(row.verdict)
    name = plain(row.policy, 32)
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _with_room_for_legend(findings: Findings) -> Picture:
    return Picture(8, max(3.6, 0.3 + 0.23 * len(findings)))


def _line(place: int, row: Standing) -> dict[str, Any]:
    """Return a policy's line style. Curves often coincide, and dashes let one show through another."""
    return {"color": colour(place), "linestyle": ("-", "--", "-.", ":")[place % 4], "label": _label(row)}
