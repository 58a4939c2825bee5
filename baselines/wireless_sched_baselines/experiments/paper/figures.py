"""The figures of the paper's experiments."""

from __future__ import annotations

from typing import Any

import numpy as np

from wireless_sched_env.io.pictures import Picture, colour, plain_log_ticks

from .experiments import BLIND, Results, Row

_BACKLOG = "mean backlog (packets)"
_BOUNDS = {
    "linear": "earlier O(N) bound",
    "general": "Theorem 2",
    "balanced": "Theorem 3",
    "balanced, tight": "Theorem 3, tight form",
}


def draw_all(results: Results) -> dict[str, Picture]:
    return {
        "fig1": _with_bounds("Fig. 1: symmetric traffic, load 0.8", results["fig1"]),
        "fig2": _with_bounds("Fig. 2: heterogeneous traffic, load 0.8", results["fig2"]),
        "residual": _residual(results["residual"]),
        "queue-blind": _queue_blind(results["queue-blind"]),
        "million": _million(results["million"]),
    }


def _with_bounds(title: str, rows: list[Row]) -> Picture:
    picture, axes = _blank(title, _BACKLOG)
    for place, (key, label) in enumerate(_BOUNDS.items(), 1):
        _curve(axes, rows, key, label, ".--", color=colour(place))
    _measured(axes, rows)
    axes.set(xscale="log", yscale="log")
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    return _with_legend(picture)


def _million(rows: list[Row]) -> Picture:
    picture, axes = _blank("Symmetric traffic at load 0.8, out to a million links", _BACKLOG)
    _measured(axes, rows)
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis)
    return _with_legend(picture)


def _residual(rows: list[Row]) -> Picture:
    picture, axes = _blank("The multi-rate example: residual packets", "mean number of packets, or of queues")
    _measured(axes, rows)
    _curve(axes, rows, "non_empty", "non-empty queues", "s", color=colour(1), markerfacecolor="none")
    _curve(axes, rows, "in_long_queues", "packets in queues\nof 5 or more", ".-", color=colour(2))
    sizes = np.array([row["n_links"] for row in rows])
    axes.plot(sizes, sizes / 6, "--", color="0.5", label="the paper's lower bound, N/6")
    return _with_legend(picture)


def _queue_blind(rows: list[Row]) -> Picture:
    picture, axes = _blank("Queue-blind policies: symmetric traffic, load 0.8", "mean delay (slots)")
    for place, policy in enumerate(("max-weight", *BLIND)):
        _curve(axes, [row for row in rows if row["policy"] == policy], "delay", policy, "o-", color=colour(place))
    return _with_legend(picture)


def _blank(title: str, ylabel: str) -> tuple[Picture, Any]:
    picture = Picture(8, 4.4)
    axes = picture.subplots()
    axes.set(title=title, xlabel="number of links, N", ylabel=ylabel)
    axes.grid(color="0.92")
    return picture, axes


def _measured(axes: Any, rows: list[Row]) -> None:
    sizes, backlogs, highs = np.array([(row["n_links"], row["backlog"], row["backlog_high"]) for row in rows]).T
    label = "max-weight, simulated,\nwith 95% interval"
    axes.errorbar(sizes, backlogs, highs - backlogs, fmt="o-", markersize=4, capsize=3, color=colour(0), label=label)
    _curve(axes, rows, "lower", "lower bound for every policy", ":", color="black")


def _curve(axes: Any, rows: list[Row], key: str, label: str, form: str, **style: Any) -> None:
    axes.plot([row["n_links"] for row in rows], np.array([row[key] for row in rows], float), form, label=label, **style)


def _with_legend(picture: Picture) -> Picture:
    picture.legend(loc="outside right center", frameon=False)
    return picture
