"""Drawing a snapshot with matplotlib, into pixels or a window."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ...checks import Ints
from ...io.pictures import Picture, colour, plain
from ...scenarios.scenario import Scenario
from .senders import BandGrid, ConflictGraph
from .snapshot import HISTORY, Snapshot

_ON, _OFF, _CHANNEL, _CHOSEN = colour(0), "0.7", colour(2), colour(3)
_MOST_BARS, _SPACED_BARS = 400, 64


class Canvas:
    """A picture of the queues, the channels and the recent backlog, of 800 x 560 pixels, which is updated in place."""

    def __init__(self, scenario: Scenario, *, window: bool) -> None:
        if window:
            from matplotlib import pyplot

            self._figure: Any = pyplot.figure(figsize=(8, 5.6), dpi=100)
        else:
            self._figure = Picture(8, 5.6, dpi=100, layout=None)
            FigureCanvasAgg(self._figure)
        self.scenario, self._window = scenario, window
        panel = BandGrid if scenario.bands > 1 else None if scenario.conflicts is None else ConflictGraph
        self._senders = panel and panel(self._figure.add_axes((0.67, 0.2, 0.31, 0.58)), scenario, _CHOSEN)
        layout = {"left": 0.13, "right": 0.6 if panel else 0.97, "top": 0.86, "bottom": 0.09, "hspace": 0.55}
        self._axes = queues, channels, history = self._figure.subplots(3, height_ratios=[5, 2, 3], gridspec_kw=layout)
        queues.set_ylabel("queue\n(packets)")
        channels.set_ylabel("channel\n(packets\na slot)")
        history.set(ylabel="backlog\n(packets)", xlabel="slot")
        self._figure.align_ylabels()
        for axes in self._axes:
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter("{x:,.0f}")
        self._bars = [
            axes.stairs([0], [0, 1], fill=True, color=fill)
            for axes, fill in ((queues, _OFF), (queues, _ON), (channels, _CHANNEL))
        ]
        marker = {"marker": "v", "color": _CHOSEN, "linestyle": "", "markersize": 8}
        (self._chosen,) = queues.plot([], [], clip_on=False, **marker)
        (self._line,) = history.plot([], [], color="0.2")
        self._title = self._figure.suptitle("")
        keys: list[Any] = [Patch(color=_ON, label="channel ON"), Patch(color=_OFF, label="channel OFF")]
        report: dict[str, Any] = {"marker": "o", "color": "0.1", "markerfacecolor": "white", "linestyle": ""}
        (self._reports,) = channels.plot([], [], clip_on=False, **report)
        if scenario.report_delay is not None:
            keys.append(Line2D([], [], label="newest report", **report))
        keys.append(Line2D([], [], label="chosen", **marker))
        self._legend = self._figure.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.945), ncols=len(keys), frameon=False
        )

    def draw(self, shot: Snapshot) -> None:
        queues, channels, history = self._axes
        n = len(shot.queues)
        group = -(-n // _MOST_BARS)
        rates = shot.rates if shot.true_rates is None else shot.true_rates
        if shot.true_rates is not None:
            self._reports.set_data(np.arange(0, n, group), np.maximum.reduceat(shot.rates, np.arange(0, n, group)))
        for bars, heights in zip(self._bars, (shot.queues, shot.queues * (rates > 0), rates), strict=True):
            bars.set_data(*_steps(heights, group))
        queues.set(xlim=(-0.5, n - 0.5), ylim=(0, _room(max(shot.queues.max(), 3))))
        channels.set(
            xlim=(-0.5, n - 0.5), ylim=(0, max(shot.rates.max(), rates.max(), 1, round(channels.get_ylim()[1])))
        )
        for axes in (queues, channels):
            axes.set_xlabel("link" if group == 1 else f"link (each bar is the highest of {group:,})", labelpad=1)
        chosen = shot.chosen
        self._legend.get_texts()[-1].set_text(f"chosen {shot.when}")
        if self._senders:
            self._senders.draw(shot)
        self._chosen.set_data(chosen, shot.queues[chosen] + 0.06 * queues.get_ylim()[1])
        self._line.set_data(np.arange(shot.slot + 1 - len(shot.backlogs), shot.slot + 1), shot.backlogs)
        end = max(shot.slot, HISTORY)
        history.set(xlim=(end - HISTORY, end), ylim=(0, _room(max(shot.backlogs.max(), 3))))
        self._title.set_text(f"{plain(shot.scenario.name, 32)}: {shot.status}")

    def pixels(self) -> NDArray[np.uint8]:
        self._figure.canvas.draw()
        return np.asarray(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def show(self, seconds: float) -> None:
        from matplotlib import pyplot

        pyplot.pause(seconds)

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def _steps(heights: Ints, group: int) -> tuple[Any, Any]:
    """Return the heights and edges of a bar chart in which each bar shows the largest value among `group` links.

    If there are only a few links, each has a bar of its own, with gaps between the bars.
    """
    n = len(heights)
    if n <= _SPACED_BARS:
        return np.column_stack([heights, 0 * heights]).ravel()[:-1], np.add.outer(np.arange(n), [-0.4, 0.4]).ravel()
    starts = np.arange(0, n, group)
    return np.maximum.reduceat(heights, starts), np.append(starts, n) - 0.5


def _room(highest: int) -> float:
    """Return an upper limit for an axis, rounded so that it seldom changes during a video."""
    return float(1.25 * 2 ** np.ceil(np.log2(highest)))
