"""The state that an env keeps for rendering, and the choice between render modes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from ...checks import Ints
from ...engine import Simulator
from ..episodes import Episodes
from .snapshot import HISTORY, Snapshot, as_text

if TYPE_CHECKING:
    from .canvas import Canvas


class Screen:
    """Renders an env, and keeps the recent backlog of each sub-environment. The mode "human" shows the first."""

    def __init__(self, episodes: Episodes, mode: str | None, fps: int) -> None:
        self._episodes, self._mode, self._fps = episodes, mode, fps
        self._backlogs: Ints | None = None  # a row for each run, which goes round as its slots go by
        self._canvas: Canvas | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_canvas": None}

    def record(self, simulator: Simulator) -> None:
        slots = simulator.slots
        if self._backlogs is None:
            self._backlogs = np.zeros((len(slots), HISTORY), np.int64)
        self._backlogs[np.arange(len(slots)), slots % HISTORY] = simulator.backlogs
        if self._mode == "human":
            self._drawn(self._snapshot(simulator, 0)).show(1 / self._fps)

    def render(self, simulator: Simulator, row: int) -> Any:
        if self._mode == "ansi":
            return as_text(self._snapshot(simulator, row))
        if self._mode == "rgb_array":
            return self._drawn(self._snapshot(simulator, row)).pixels()
        if self._mode is None:
            gymnasium.logger.warn("render() does nothing unless the env was made with a render_mode.")
        return None

    def close(self) -> None:
        if self._canvas:
            self._canvas.close()
        self._canvas = None

    def _snapshot(self, simulator: Simulator, row: int) -> Snapshot:
        assert self._backlogs is not None
        slot, (picks, under_way) = int(simulator.slots[row]), simulator.last_picks(row)
        backlogs = self._backlogs[row, np.arange(max(0, slot + 1 - HISTORY), slot + 1) % HISTORY]
        s, true_rates = self._episodes.systems[row], simulator.true_rates(row)
        shown = len(picks) if under_way and s.bands > 1 else 0, slice(s.n_links)
        rates, true_rates = simulator.rates(row)[shown], None if true_rates is None else true_rates[shown]
        picks = np.where(picks < s.n_links, picks, -1)
        return Snapshot(s, slot, simulator.queues[row, : s.n_links], rates, picks, under_way, backlogs, true_rates)

    def _drawn(self, snapshot: Snapshot) -> Canvas:
        if self._canvas and self._canvas.scenario is not snapshot.scenario:
            self.close()
        if self._canvas is None:
            from .canvas import Canvas

            self._canvas = Canvas(snapshot.scenario, window=self._mode == "human")
        self._canvas.draw(snapshot)
        return self._canvas
