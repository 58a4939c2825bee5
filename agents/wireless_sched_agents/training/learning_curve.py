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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES = {
    "max-weight": ("tab:red", "--"),
    "modified-max-weight": ("tab:orange", "-."),
    "optimum": ("black", ":"),
    "floor": ("tab:gray", ":"),
}


def describe_point(record: Mapping[str, Any]) -> str:
    """The newest point, beside as many references as fit in 80 columns."""
    point, total = record["curve"][-1], f"{record['steps']:,}"
    shown = {name: value for name, value in _references(record).items() if name != "modified-max-weight"}
    others = ", ".join(f"{name} {figure(value, 3)}" for name, value in shown.items())
    own = "not settled" if point["backlog"] is None else figure(point["backlog"], 3)
    return f"{point['steps']:>{len(total)},} of {total} steps: backlog {own}" + (f"  ({others})" if others else "")


def curve_figure(record: Mapping[str, Any]) -> Figure:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    points, scenario = record["curve"], record["scenario"]
    steps = np.array([point["steps"] for point in points])
    backlogs = np.array([point["backlog"] for point in points], float)
    low, high = np.array([point["interval"] or (None, None) for point in points], float).T
    picture = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = picture.add_subplot()
    axes.plot(steps, backlogs, "o-", markersize=4, label=f"{record['algo']}, {record['network']} network")
    if np.isfinite(low).any():
        axes.fill_between(steps, low, high, alpha=0.2, linewidth=0, label="95% interval")
    if len(lost := steps[np.isnan(backlogs)]):
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "tab:blue", "label": "not settled"}
        axes.plot(lost, np.full(len(lost), 0.97), "^", **style)
    for name, value in _references(record).items():
        axes.axhline(value, color=_LINES[name][0], linestyle=_LINES[name][1], label=f"{name}: {figure(value, 3)}")
    axes.set_title(
        printable(scenario["name"]) if scenario else "Random systems: geometric mean of short runs", parse_math=False
    )
    axes.set(xlabel="training steps", ylabel="backlog (packets)", xlim=np.array([-0.02, 1.02]) * record["steps"])
    axes.set_ylim(0, 1.1 * max([0.1, *backlogs[np.isfinite(backlogs)], *_references(record).values()]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    picture.legend(loc="outside lower center", ncols=3, frameon=False)
    return picture


def write_curve(path: Path, record: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    curve_figure(record).savefig(content, format="png", dpi=120)
    try:
        write_atomically(path, content.getvalue(), overwrite=True)
    except PermissionError:  # Windows does not replace a file that a viewer holds open.
        print(f"{printable(str(path))} is in use, so it was not redrawn. agent.json has the curve.", file=sys.stderr)


def _references(record: Mapping[str, Any]) -> dict[str, float]:
    return {name: value for name, value in record["references"].items() if value is not None}
