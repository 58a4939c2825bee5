"""Drawing decision maps."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from wireless_sched_env.checks import Ints
from wireless_sched_env.io.pictures import Picture, colour, plain, told_apart

_COLOURS = [colour(0), colour(11), "0.55", "white"]
_ACROSS = 4


def map_figure(maps: dict[str, Ints], scenario: str, pair: Ints, rates: Ints, verb: str) -> Picture:
    across, down = min(len(maps), _ACROSS), -(-len(maps) // _ACROSS)
    picture = Picture(max(6.4, 2.8 * across), 0.8 + 2.9 * down)
    for place, (title, choices) in enumerate(zip(told_apart(list(maps), 26), maps.values(), strict=True)):
        axes = picture.add_subplot(down, across, place + 1)
        axes.imshow(choices, origin="lower", cmap=ListedColormap(_COLOURS), vmin=0, vmax=3, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set(xlabel=f"queue {pair[0]} (packets)", ylabel=f"queue {pair[1]} (packets)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    labels = [f"{verb} link {pair[0]}", f"{verb} link {pair[1]}", "either", "neither"]
    seen = np.unique(list(maps.values()))
    handles = [Patch(facecolor=_COLOURS[kind], edgecolor="0.3", label=labels[kind]) for kind in seen]
    picture.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    sends = f"link {pair[0]} can send {rates[0]}, link {pair[1]} can send {rates[1]}"
    picture.suptitle(f"{plain(scenario, 24)}: {sends}", fontsize=11)
    return picture
