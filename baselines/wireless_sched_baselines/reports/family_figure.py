"""The plot of a comparison on a family."""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env.io.pictures import Picture, colour, plain, plain_log_ticks

from .family_findings import FamilyFindings
from .family_standing import FamilyStanding


def ratio_figure(found: FamilyFindings) -> Picture:
    rows = list(found.values())
    picture = Picture(8, 1.7 + 0.5 * len(rows))
    axes = picture.subplots()
    for place, row in enumerate(rows):
        ratios = np.array(row.ratios)
        heights, shown = place + np.linspace(-0.25, 0.25, len(ratios) + 2)[1:-1], np.isfinite(ratios)
        axes.plot(ratios[shown], heights[shown], ".", color=colour(place), alpha=0.55)
        if math.isfinite(row.ratio):
            margins = np.abs(np.nan_to_num(np.subtract(row.ratio_interval, row.ratio))).reshape(2, 1)
            axes.errorbar(row.ratio, place, xerr=margins, fmt="D", markersize=5, capsize=5, color="black")
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set_yticks(range(len(rows)), [_label(row) for row in rows])
    episodes = f", in {found.episode_slots:,}-slot episodes from empty" if found.episode_slots else ""
    axes.set(ylim=(len(rows) - 0.5, -0.5), xscale="log", xlabel=f"cost over that of {found.reference_rule}{episodes}")
    plain_log_ticks(axes.xaxis)
    axes.grid(axis="x", color="0.92")
    axes.set_title(plain(found.family.summary, 70), fontsize=11)
    picture.supxlabel("A dot is a system. A diamond is the geometric mean, with its 95% interval.", fontsize=9)
    return picture


def _label(row: FamilyStanding) -> str:
    """Return a policy's axis label, with the number of systems that have no point in the plot."""
    unstable = int(np.isinf(row.ratios).sum())
    over = sum(own.over_budget and math.isnan(ratio) for own, ratio in zip(row.systems, row.ratios, strict=True))
    counts = {"unstable": unstable, "over budget": over, "not known": len(row.ratios) - row.n_finite - unstable - over}
    remarks = [f"{count} {word}" for word, count in counts.items() if count]
    if math.isfinite(row.power_share):
        remarks.insert(0, f"power {row.power_share:.0%} of budget")
    return "\n".join(filter(None, [plain(row.title, 32), ", ".join(remarks)]))
