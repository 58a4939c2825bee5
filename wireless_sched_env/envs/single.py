"""The Gymnasium environment."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from .. import checks
from ..engine import BACKLOG, DROPPED, OVERRIDDEN, SERVED, Outcome, bad_action
from ..lyapunov import Lyapunov
from ..scenarios.named import ScenarioLike
from .drawing.screen import Screen
from .settings import RENDER_MODES, Settings

Observation = NDArray[np.float32]


class SchedulingEnv(gymnasium.Env[Observation, Any]):
    """N links, each with a queue and a random channel. In each slot, pick the one link that may send.

    The chosen link sends min(Q, S) packets, oldest first. Then the slot's new packets arrive.

    Observation: float32 `[Q_1..Q_N, S_1..S_N]`, then N more values for each of `features`.

    Action: `Discrete(N)`. Every action is legal, and one with Q = 0 or S = 0 wastes the slot.

    Reward: minus the total backlog after the slot, unless `reward` names another.

    Start: empty queues, or `reset(options={"queues": [...]})`.

    End: never by itself. The registered ids truncate at 1,000 slots.

    Info, on reset and on step: `action_mask`, `backlog`, `served`, `dropped` and `overridden`.

    Args:
        scenario: A Scenario, or its name, dict or file.
        reward: "backlog", "backlog-after-service", "log-backlog", "throughput", "drift", "pooled-drift",
            "grouped-drift", or a function from `wireless_sched_env.lyapunov`.
        features: Any of "head_of_line", "throughput", "arrival_rate", "mean_rate" and "p_off".
        guard_slack: Allow only links whose Q x S is positive and within this of the largest.
            Any other action is replaced by max-weight's.
        render_mode: "rgb_array", "human" or "ansi".
        **options: The scenario's own keywords, such as `load`, `n_links` and `buffer`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012 - as Gymnasium declares it

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        reward: str | Lyapunov = "backlog",
        features: Sequence[str] = (),
        guard_slack: float | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        settings = self._settings = Settings.checked(scenario, reward, features, guard_slack, render_mode, options)
        self.scenario, self.features = settings.scenario, settings.features
        self.guard_slack, self.render_mode = settings.guard_slack, settings.render_mode
        # Vector wrappers write their autoreset mode into this dict, which must not reach other envs.
        self.metadata = dict(self.metadata)
        self.observation_space = settings.observation_space()
        self.action_space = spaces.Discrete(self.scenario.n_links)
        self._simulator = settings.simulator(1)
        self._n_links = self.scenario.n_links
        self._action = np.zeros(1, np.int64)
        self._mask: bytes | None = None
        self._screen = Screen(self.scenario, self.render_mode, self.metadata["render_fps"])

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._mask is None:
            raise ResetNeeded("call reset() before step().")
        try:
            link = operator.index(action)
        except TypeError:
            raise bad_action(action, self._n_links) from None
        if not 0 <= link < self._n_links:
            raise bad_action(action, self._n_links)
        self._action[0] = link
        outcome = self._simulator.step(self._action)
        return outcome.obs[0], outcome.rewards.item(), False, False, self._report(outcome)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        checks.keywords("reset's options", options or {}, ["queues", "reset_mask"])
        queues = self._settings.initial_queues(options or {}, 1)
        seed = None if seed is None else checks.integer("seed", seed)
        super().reset(seed=seed)
        if seed is not None or self._mask is None:
            self._simulator.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
        self._simulator.restart([0], queues)
        outcome = self._simulator.observe()
        return outcome.obs[0], self._report(outcome)

    def action_masks(self) -> NDArray[np.bool_]:
        """The links worth choosing now, as MaskablePPO asks for them."""
        if self._mask is None:
            raise ResetNeeded("call reset() before action_masks().")
        return np.frombuffer(self._mask, np.bool_).copy()

    def render(self) -> Any:
        if self._mask is None:
            raise ResetNeeded("call reset() before render().")
        return self._screen.render(self._simulator.state, 0)

    def close(self) -> None:
        self._screen.close()

    def _report(self, outcome: Outcome) -> dict[str, Any]:
        counts = outcome.counts  # The values stay NumPy scalars, as TorchRL reads each one's dtype.
        self._mask = outcome.masks.tobytes()
        if self.render_mode:
            self._screen.record(self._simulator.state)
        return {
            "action_mask": outcome.masks[0],
            "backlog": counts[BACKLOG, 0],
            "served": counts[SERVED, 0],
            "dropped": counts[DROPPED, 0],
            # Gymnasium would batch a NumPy boolean scalar as an object, so this is an array with no axes.
            "overridden": np.array(counts[OVERRIDDEN, 0], np.bool_),
        }
