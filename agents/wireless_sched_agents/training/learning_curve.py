"""A learning curve, as lines of text and as a picture."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wireless_sched_env.io.atomic import write_atomically
from wireless_sched_env.io.text import figure, printable

from ..inference.networks import COMPILED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES = {
    "max-weight": ("tab:red", "--"),
    "greedy-max-weight": ("tab:red", "--"),
    "drift-plus-penalty": ("tab:red", "--"),
    "priced-index": ("tab:green", "--"),
    "modified-max-weight": ("tab:orange", "-."),
    "optimum": ("black", ":"),
    "lower bound": ("tab:gray", ":"),
}


def describe_point(record: Mapping[str, Any]) -> str:
    """Return a line of text with the curve's latest point and the reference costs."""
    point, (method, first, steps) = record["curve"][-1], _phases(record)[record["steps_done"] > record["steps"]]
    shown = {name: value for name, value in _references(record).items() if name != "modified-max-weight"}
    others = ", ".join(f"{name} {figure(value, 3)}" for name, value in shown.items())
    own = _no_figure(record) if cost_at(point) is None else figure(cost_at(point), 3)
    done = f"{method} {(point['steps'] - first) / steps:4.0%}"
    return f"{done}: {cost_name(record)} {own}" + (f"  ({others})" if others else "")


def cost_at(point: Mapping[str, Any]) -> float | None:
    return point.get("cost", point["backlog"])


def cost_name(record: Mapping[str, Any]) -> str:
    return "backlog" if all(cost_at(point) == point["backlog"] for point in record["curve"]) else "cost"


def curve_figure(record: Mapping[str, Any]) -> Figure:
    """Plot the learning curve. SB3 and evolution get separate panels, because evolution takes many times the slots."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    points, scenario, phases = record["curve"], record["scenario"], _phases(record)
    steps = np.array([point["steps"] for point in points])
    costs = np.array([cost_at(point) for point in points], float)
    low, high = np.array([point["interval"] or (None, None) for point in points], float).T
    picture = Figure(figsize=(7.5, 4.4), layout="constrained")
    panels = picture.subplots(1, len(phases), sharey=True, squeeze=False)[0]
    keys: dict[str, Any] = {}
    for axes, (method, first, length) in zip(panels, phases, strict=True):
        own = (first <= steps) & (steps <= first + length)
        x = steps[own] - first
        axes.plot(x, costs[own], "o-", markersize=4, label=_subject(record))
        if np.isfinite(low[own]).any():
            axes.fill_between(x, low[own], high[own], alpha=0.2, linewidth=0, label="95% interval")
        if len(lost := x[np.isnan(costs[own])]):
            style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "tab:blue"}
            axes.plot(lost, np.full(len(lost), 0.97), "^", label=_no_figure(record), **style)
        for name, value in _references(record).items():
            axes.axhline(value, color=_LINES[name][0], linestyle=_LINES[name][1], label=f"{name}: {figure(value, 3)}")
        axes.set(xlabel=f"steps of {method}", xlim=np.array([-0.03, 1.03]) * length)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        keys |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    title = printable(scenario["name"]) if scenario else "Random systems: geometric mean of short runs"
    picture.suptitle(title, parse_math=False)
    top = max([*costs[np.isfinite(costs)], *_references(record).values()], default=0) or 1
    panels[0].set(ylabel="backlog (packets)" if cost_name(record) == "backlog" else "cost", ylim=(0, 1.1 * top))
    picture.legend(keys.values(), list(keys), loc="outside lower center", ncols=3, frameon=False)
    return picture


def _no_figure(record: Mapping[str, Any]) -> str:
    return "no steady state, or over budget" if "power_budget" in (record["scenario"] or {}) else "no steady state"


def _subject(record: Mapping[str, Any]) -> str:
    network = COMPILED.get(record["network"])
    return f"{record['network']} network" + (", knows the model" if network and network.READS_LAWS else "")


def _phases(record: Mapping[str, Any]) -> list[tuple[str, int, int]]:
    """Return each phase of training as (method, steps before the phase, steps in the phase)."""
    polish = [("evolution", record["steps"], record["polish_steps"])] if "polish_steps" in record else []
    return [(record["algo"], 0, record["steps"]), *polish]


def write_curve(path: Path, record: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    curve_figure(record).savefig(content, format="png", dpi=120)
    try:
        write_atomically(path, content.getvalue(), overwrite=True)
    except PermissionError:  # Windows does not replace a file that a viewer holds open.
        print(f"{printable(str(path))} is in use, so it was not redrawn. agent.json has the curve.", file=sys.stderr)


def _references(record: Mapping[str, Any]) -> dict[str, float]:
    known = {name: value for name, value in record["references"].items() if value is not None}
    return {"lower bound" if name == "floor" else name: value for name, value in known.items()}
