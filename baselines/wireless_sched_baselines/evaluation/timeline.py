"""The mean cost in each part of a cycle or of an episode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wireless_sched_env.checks import Ints

if TYPE_CHECKING:
    from wireless_sched_env.io.pictures import Picture

_MOST_MARKED_PHASES = 60


@dataclass(frozen=True, eq=False)
class Timeline:
    """The mean cost over time, in nearly equal parts of an episode or of a cycle of phases.

    In a comparison, `costs` and `intervals` are dicts from each policy's name to an array.

    Attributes:
        slots: The first slot of each part.
        costs: The mean cost of a slot in each part. It is NaN or infinite if the policy's cost is.
        intervals: The two ends of each part's 95% interval.
        length: The slots of the whole cycle or episode.
        phase_starts: The slots within that at which a new phase begins.
    """

    slots: Ints
    costs: Any
    intervals: Any
    length: int
    phase_starts: tuple[int, ...]

    def to_dict(self) -> dict[str, Any]:
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}


def timeline_of(result: Any) -> Timeline:
    if result.timeline is None:
        raise ValueError("there is no timeline to plot. Pass timeline=, the number of parts, to evaluate or compare.")
    return result.timeline


def timeline_figure(timelines: Mapping[str, Timeline], episodes: bool) -> Picture:
    """Plot each policy's cost over time with its confidence band. Dotted lines show where a phase begins."""
    from wireless_sched_env.io.pictures import Picture, colour, plain

    picture = Picture(8, max(3.6, 0.3 + 0.23 * len(timelines)))
    axes = picture.subplots()
    for place, (label, timeline) in enumerate(timelines.items()):
        edges, (low, high) = np.append(timeline.slots, timeline.length), timeline.intervals.T
        if not np.isfinite(timeline.costs).all():
            axes.plot([], [], linestyle="", label=f"{plain(label, 32)} (no steady state)")
            continue
        axes.stairs(high, edges, baseline=low, fill=True, color=colour(place), alpha=0.25, linewidth=0)
        axes.stairs(timeline.costs, edges, baseline=None, color=colour(place), linewidth=1.4, label=plain(label, 32))
    if len(timeline.phase_starts) <= _MOST_MARKED_PHASES:
        for place, slot in enumerate(timeline.phase_starts):
            axes.axvline(slot, color="0.4", linestyle=":", linewidth=1, label=None if place else "a phase begins")
    axes.set(xlabel=f"slot of the {'episode' if episodes else 'cycle'}", xlim=(0, timeline.length))
    axes.set(ylabel="mean cost, with 95% interval")
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    axes.set_axisbelow(True)
    axes.grid(axis="y", color="0.92")
    picture.legend(loc="outside right upper", frameon=False)
    return picture
