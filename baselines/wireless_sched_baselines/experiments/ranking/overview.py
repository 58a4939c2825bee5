"""What is solved and what is open: one line for each scenario, from the rows of a leaderboard's results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from wireless_sched_env.io.text import figure

from ...evaluation.verdict import STABLE

if TYPE_CHECKING:
    from wireless_sched_env.io.pictures import Picture

_SOLVED = 0.01


class Frontier(NamedTuple):
    """`gap` is the most that the best policy can be above the best possible, with 97.5% confidence."""

    scenario: str
    max_weight: float
    best: float
    policy: str
    floor: float
    floor_kind: str
    gap: float

    @property
    def solved(self) -> bool:
        return self.gap <= _SOLVED

    @property
    def status(self) -> str:
        if self.solved:
            return "solved"
        return f"open, by at most {math.ceil(100 * self.gap)}%" if math.isfinite(self.gap) else "open"


def frontiers(rows: Iterable[Mapping[str, Any]]) -> list[Frontier]:
    """The rows are those of results.csv, as numbers or as text."""
    stable: dict[str, dict[str, Mapping[str, Any]]] = {}
    for row in rows:
        if row["verdict"] == STABLE:
            stable.setdefault(row["scenario"], {})[row["policy"]] = row
    return [_frontier(name, field) for name, field in stable.items() if "max-weight" in field]


def _frontier(name: str, field: Mapping[str, Mapping[str, Any]]) -> Frontier:
    max_weight = field["max-weight"]
    if max_weight["gap_to"] == "optimum":  # Another policy that comes out lower there was lucky.
        best = field.get("optimal", max_weight)
        exact = float(best["optimum"] or best["cost"])  # None is computed where max-weight is proven optimal.
        return Frontier(name, float(max_weight["cost"]), float(best["cost"]), best["policy"], exact, "optimum", 0)
    best = min(field.values(), key=lambda row: float(row["cost"]))
    floor, gap = float(best["floor"] or 0), float(best["gap_high"] or math.inf)
    policy = f"{best['policy']} ({best['labels']})" if best.get("labels") else best["policy"]
    return Frontier(
        name, float(max_weight["cost"]), float(best["cost"]), policy, floor, best["floor_kind"] or "none", gap
    )


def cells(lines: Iterable[Frontier]) -> tuple[list[str], list[list[str]]]:
    header = ["scenario", "max-weight", "best known", "by", "floor", "kind", "status"]
    return header, [
        [x.scenario, figure(x.max_weight), figure(x.best), x.policy, figure(x.floor), x.floor_kind, x.status]
        for x in lines
    ]


def picture(lines: Iterable[Frontier]) -> Picture:
    """Costs as shares of max-weight's, with the widest open gap first."""
    from wireless_sched_env.io.pictures import Picture, colour

    ordered = sorted(lines, key=lambda line: (-line.gap, line.best / line.max_weight))
    drawn = Picture(7, 1.3 + 0.3 * len(ordered))
    axes, places = drawn.subplots(), range(len(ordered))
    bests = [x.best / x.max_weight for x in ordered]
    # An optimal policy differs from the optimum by the luck of the slots, which is no room.
    floors = [(x.best if x.floor_kind == "optimum" else x.floor) / x.max_weight for x in ordered]
    axes.hlines(places, floors, bests, color=colour(1), linewidth=6, alpha=0.5, label="room left, at most")
    axes.plot(floors, places, "|", color="black", markersize=13, markeredgewidth=2, label="floor or optimum")
    axes.plot(bests, places, "o", color=colour(0), markersize=6, label="best known")
    axes.plot([1] * len(ordered), places, "x", color=colour(3), label="max-weight")
    axes.set_yticks(places, [line.scenario for line in ordered])
    axes.set(xlim=(0, 1.04), ylim=(len(ordered) - 0.5, -0.5), xlabel="cost, as a share of max-weight's")
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.grid(axis="y", color="0.92")
    marks = axes.secondary_yaxis("right")
    marks.set_yticks(places, [line.status for line in ordered])
    for label, line in zip(marks.get_yticklabels(), ordered, strict=True):
        label.set_color("darkgreen" if line.solved else "black")
    drawn.legend(loc="outside upper center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.4)
    return drawn
