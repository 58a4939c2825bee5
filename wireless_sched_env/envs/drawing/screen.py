"""What an env keeps for rendering, and where each render mode goes."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from ...checks import Ints
from ...engine import State
from ...scenarios.scenario import Scenario
from .snapshot import HISTORY, Snapshot, as_text

if TYPE_CHECKING:
    from .canvas import Canvas


class Screen:
    """The recent backlog of each run, and a canvas once one is needed. Mode "human" shows run 0."""

    def __init__(self, scenario: Scenario, mode: str | None, fps: int) -> None:
        self._scenario, self._mode, self._fps = scenario, mode, fps
        self._backlogs: deque[Ints] = deque(maxlen=HISTORY)
        self._canvas: Canvas | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_canvas": None}

    def record(self, state: State) -> None:
        self._backlogs.append(state.runs["backlog"].copy())
        if self._mode == "human":
            self._drawn(self._snapshot(state, 0)).show(1 / self._fps)

    def render(self, state: State, row: int) -> Any:
        if self._mode == "ansi":
            return as_text(self._snapshot(state, row))
        if self._mode == "rgb_array":
            return self._drawn(self._snapshot(state, row)).pixels()
        if self._mode is None:
            gymnasium.logger.warn("render() does nothing unless the env was made with a render_mode.")
        return None

    def close(self) -> None:
        if self._canvas:
            self._canvas.close()
        self._canvas = None

    def _snapshot(self, state: State, row: int) -> Snapshot:
        slot, chosen = int(state.runs["slot"][row]), int(state.runs["last_link"][row])
        backlogs = np.array([past[row] for past in self._backlogs][-slot - 1 :])
        return Snapshot(self._scenario.name, slot, state.queues[row], state.rates[row], chosen, backlogs)

    def _drawn(self, snapshot: Snapshot) -> Canvas:
        if self._canvas is None:
            from .canvas import Canvas

            self._canvas = Canvas(window=self._mode == "human")
        self._canvas.draw(snapshot)
        return self._canvas
