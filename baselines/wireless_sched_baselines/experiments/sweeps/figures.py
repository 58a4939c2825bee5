"""A sweep's plots: delay against one parameter, with a panel for each setting of the others.

A panel shows the cost in place of the delay if the cost is not the backlog. A sweep over the power budget shows the
power that was spent, so that its curves give the trade-off between delay and power.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wireless_sched_env.io.pictures import Picture, colour, plain, plain_log_ticks, told_apart
from wireless_sched_env.io.text import figure

from ...evaluation.intervals import mean_interval
from ..cell_folder import Row
from .cells import Cell, column_of

_AXES = {
    "load": "load (share of capacity)",
    "n_links": "number of links, N",
    "report_delay": "report delay (slots)",
    "power": "power of a pick",
    "power_budget": "mean power spent (for the lower bound, the budget)",
}
_MOST_PANELS, _ACROSS = 24, 3
_FLOOR = "lower bound for every policy"

Panel = dict[str, dict[float, list[Row]]]  # by policy, then by the place of the parameter's value


def delay_figure(cells: Sequence[Cell], rows: Sequence[Row], parameter: str) -> Picture | None:
    """Plot the delay against one parameter, or return None if the sweep does not vary that parameter."""
    panels: dict[tuple[str, ...], Panel] = {}  # by the scenario and its other parameters
    by_cost = set()
    given = [cell.options.get(parameter) for cell in cells]
    values: list[Any] = list(dict.fromkeys(value for value in given if isinstance(value, int | float | str)))
    named = any(isinstance(value, str | bool) for value in values)  # Such as "never", which has no place on a scale.
    if named:
        values.sort(key=lambda value: math.inf if isinstance(value, str) else value)
    for cell, row in zip(cells, rows, strict=True):
        if isinstance(value := cell.options.get(parameter), int | float | str) and not row["error"]:
            others = [f"{key} {value}" for key, value in cell.options.items() if key != parameter]
            panel = panels.setdefault((cell.name, *others), {})
            by_cost |= {(cell.name, *others)} if row["cost"] != row["backlog"] else set()
            panel.setdefault(cell.label, {}).setdefault(
                values.index(value) if named else row[column_of(parameter)], []
            ).append(row)
    if len({value for panel in panels.values() for points in panel.values() for value in points}) < 2:
        return None
    shown, policies = list(panels)[:_MOST_PANELS], list(dict.fromkeys(cell.label for cell in cells))
    across, down = min(len(shown), _ACROSS), -(-len(shown) // _ACROSS)
    picture = Picture(3.4 + 4.2 * across, max(0.5 + 3.3 * down, 0.8 + 0.24 * len(policies)))
    legend: dict[str | None, Any] = {}  # None is the lower bound, as a policy may have any name.
    for place, (key, name) in enumerate(zip(shown, told_apart([key[0] for key in shown], 24), strict=True)):
        axes = picture.add_subplot(down, across, place + 1)
        axes.set(xlabel=_AXES.get(parameter, parameter), ylabel="cost" if key in by_cost else "mean delay (slots)")
        axes.set_title(", ".join([name, *key[1:]]), fontsize=10)
        legend |= _draw(axes, panels[key], policies, parameter, by_cost=key in by_cost)
        if named:
            axes.set_xticks(range(len(values)), [plain(str(value)) for value in values])
    labels = told_apart([_FLOOR if name is None else name for name in legend])
    picture.legend(legend.values(), labels, loc="outside right center", frameon=False)
    rest = f" The first {len(shown)} of {len(panels)} panels." if len(shown) < len(panels) else ""
    rest += "\nA percentage is the share of packets lost." if any(row.get("loss_rate") for row in rows) else ""
    if any(row.get("power_budget") is not None for row in rows):
        rest += "\nA cross is over its budget." + " P is the mean power spent." * (parameter != "power_budget")
    picture.supxlabel(f"Bars are 95% intervals. A point with no steady state is left out.{rest}", fontsize=9)
    return picture


def _draw(axes: Any, panel: Panel, policies: list[str], parameter: str, *, by_cost: bool) -> dict[str | None, Any]:
    handles: dict[str | None, Any] = {}
    seen, logarithmic, by_power = False, parameter == "n_links", parameter == "power_budget"
    floors: dict[float, float] = {}
    for policy, points in panel.items():
        values = sorted(points)
        delays, margins = np.array([_point(points[value], by_cost) for value in values]).T
        places = np.array([_mean(points[value], "power") if by_power else value for value in values])
        over = np.array([any(row.get("within_budget") is False for row in points[value]) for value in values])
        style = {"fmt": "o-", "markersize": 4, "capsize": 3, "color": colour(policies.index(policy))}
        handles[policy] = axes.errorbar(places, np.where(over, np.nan, delays), margins, **style)
        if over.any():
            axes.plot(places[over], delays[over], "x", color=style["color"])
        for value, place, delay in zip(values, places, delays, strict=True):
            if remark := _remark(points[value], with_power=not by_power):
                text = {"textcoords": "offset points", "ha": "center", "fontsize": 7, "color": style["color"]}
                axes.annotate(remark, (place, delay), (0, 5 + 8 * policies.index(policy)), **text)
        for value, (row, *_) in points.items():
            if row["floor"] and (by_cost or not row["loss_rate_high"]):  # Little's law needs every packet to count.
                floors[value] = row["floor"] / (1 if by_cost else row["arrival_rate"])
        seen |= bool((np.nan_to_num(delays) > 0).any())
    if floors:
        line = ".:" if by_power else ":"  # The policies' points need not stand above those of the lower bound.
        (handles[None],) = axes.plot(*zip(*sorted(floors.items()), strict=True), line, color="black")
    axes.margins(0.1)
    axes.grid(color="0.92")
    if seen:
        # A cost of losses may be 0, or its lower bound nearly 0.
        axes.set(yscale="linear" if by_cost else "log", xscale="log" if logarithmic else "linear")
        for axis in [axes.xaxis] * logarithmic + [axes.yaxis] * (not by_cost):
            plain_log_ticks(axis)
    return handles


def _mean(seeds: list[Row], key: str) -> float:
    return float(np.mean([row[key] for row in seeds]))


def _remark(seeds: list[Row], *, with_power: bool) -> str:
    """Return a point's annotation: its loss rate and its power, where it has them."""
    parts = []
    if lost := _mean(seeds, "loss_rate"):
        parts.append(f"{figure(100 * lost, 2)}%")
    if with_power and seeds[0].get("power_budget") is not None:
        parts.append(f"P {figure(_mean(seeds, 'power'), 3)}")
    return ", ".join(parts)


def _point(seeds: list[Row], by_cost: bool) -> tuple[float, float]:
    """Return the mean and the half-width of its interval, over the seeds or from the single run."""
    delays = np.array([row["cost" if by_cost else "delay"] for row in seeds], float)
    if not np.isfinite(delays).all():
        return math.nan, math.nan
    if len(seeds) == 1:
        margin = seeds[0]["cost_high"] - seeds[0]["cost"]
        return delays[0], margin if by_cost else margin * delays[0] / seeds[0]["cost"]
    return delays.mean(), mean_interval(delays)[1] - delays.mean()
