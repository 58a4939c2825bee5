"""The native vector environment: all sub-environments step in one compiled call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from .. import checks
from ..engine import Outcome, records
from ..lyapunov import Lyapunov
from ..scenarios.named import ScenarioLike
from .drawing.screen import Screen
from .ids import EPISODE_SLOTS
from .settings import Settings
from .single import Observation, SchedulingEnv

Flags = NDArray[np.bool_]


class SchedulingVectorEnv(VectorEnv):
    """`num_envs` copies of `SchedulingEnv`, which it matches step for step under `SyncVectorEnv`.

    It takes the same keywords, and these:
        max_episode_steps: Where episodes are truncated. None or -1 lets them run on.
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value such as "SameStep".
    """

    metadata = {**SchedulingEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        reward: str | Lyapunov = "backlog",
        features: Sequence[str] = (),
        guard_slack: float | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        del disable_env_checker  # make_vec hands it on, and there is no checker here to disable.
        settings = self._settings = Settings.checked(scenario, reward, features, guard_slack, render_mode, options)
        self.scenario, self.features = settings.scenario, settings.features
        self.guard_slack, self.render_mode = settings.guard_slack, settings.render_mode
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        endless = max_episode_steps in (None, -1)
        self.max_episode_steps = None if endless else checks.integer("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self._simulator = settings.simulator(self.num_envs)
        self.single_observation_space = settings.observation_space()
        self.single_action_space = spaces.Discrete(self.scenario.n_links)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, np.bool_)
        self._ended: Flags | None = None
        self._steps_left = 0  # at least, before any env is truncated
        self._masks: Flags | None = None
        self._screen = Screen(self.scenario, self.render_mode, self.metadata["render_fps"])

    def step(self, actions: Any) -> tuple[Observation, NDArray[np.float64], Flags, Flags, dict[str, Any]]:
        if self._masks is None:
            raise ResetNeeded("call reset() before step().")
        if self._ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"envs {checks.shown(np.flatnonzero(self._ended).tolist())} were truncated. "
                "Call reset(options={'reset_mask': truncated}) first."
            )
        outcome = self._simulator.step(self._simulator.checked_actions(actions), self._ended)
        if self._ended is not None:
            outcome = self._restarted(self._ended, outcome)
        truncated = self._truncated()
        final: dict[str, Any] = {}
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = _final(outcome, truncated)
            outcome, self._ended = self._restarted(truncated, outcome), None
        self._remember(outcome)
        return (
            outcome.obs,
            outcome.rewards,
            np.zeros(self.num_envs, np.bool_),
            truncated,
            _info(outcome, self._all) | final,
        )

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = options or {}
        checks.keywords("reset's options", options, ["queues", "reset_mask"])
        queues = self._settings.initial_queues(options, self.num_envs)
        chosen = self._checked_mask(options["reset_mask"]) if "reset_mask" in options else self._all
        seeds = self._checked_seeds(seed)
        if seeds[0] is not None and chosen[0]:
            super().reset(seed=seeds[0])
        for row in np.flatnonzero(chosen).tolist():
            own = seeds[row]
            if own is not None or self._masks is None:
                self._simulator.seed(row, int(self.np_random.integers(2**63)) if own is None else own)
        self._simulator.restart(np.flatnonzero(chosen), queues)
        if self._ended is not None:
            self._ended = self._ended & ~chosen if (self._ended & ~chosen).any() else None
        outcome = self._simulator.observe()
        self._remember(outcome)
        return outcome.obs, _info(_only(outcome, chosen), chosen)

    def action_masks(self) -> Flags:
        """The links worth choosing now, a row for each env."""
        if self._masks is None:
            raise ResetNeeded("call reset() before action_masks().")
        return self._masks.copy()

    def render(self) -> Any:
        if self._masks is None:
            raise ResetNeeded("call reset() before render().")
        return tuple(self._screen.render(self._simulator.state, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._screen.close()

    def _truncated(self) -> Flags:
        """Which envs have reached the limit. It notes them in `_ended`, and looks only when one could have."""
        self._steps_left, self._ended = self._steps_left - 1, None
        if self._steps_left > 0:
            return np.zeros(self.num_envs, np.bool_)
        left = (self.max_episode_steps or 2**62) - self._simulator.state.runs["slot"]
        self._steps_left = int(left.min())
        if self._steps_left <= 0:
            self._ended = left <= 0
        return left <= 0

    def _remember(self, outcome: Outcome) -> None:
        self._masks = outcome.masks.view(np.bool_).copy()
        if self.render_mode:
            self._screen.record(self._simulator.state)

    def _restarted(self, chosen: Flags, last: Outcome) -> Outcome:
        """Begin new episodes in the chosen envs. The rewards stay those of the step just taken."""
        self._simulator.restart(np.flatnonzero(chosen))
        fresh = self._simulator.observe()
        return fresh._replace(rewards=last.rewards, counts=np.where(chosen, fresh.counts, last.counts))

    def _checked_seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, list | tuple | np.ndarray):
            first = checks.integer("seed", seed)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"expected one seed, or {self.num_envs} of them, got {len(seed)}.")
        return [None if each is None else checks.integer("seed", each) for each in seed]

    def _checked_mask(self, given: Any) -> Flags:
        mask = np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {checks.shown(given)}.")
        if self._masks is None and not mask.all():
            raise ResetNeeded("reset all envs once before resetting some.")
        return mask


def _info(outcome: Outcome, present: Flags) -> dict[str, Any]:
    counts = outcome.counts
    return {
        "action_mask": outcome.masks,
        "backlog": counts[records.BACKLOG],
        "served": counts[records.SERVED],
        "dropped": counts[records.DROPPED],
        "overridden": counts[records.OVERRIDDEN].astype(np.bool_),
        "_action_mask": present.copy(),
        "_backlog": present.copy(),
        "_served": present.copy(),
        "_dropped": present.copy(),
        "_overridden": present.copy(),
    }


def _only(outcome: Outcome, chosen: Flags) -> Outcome:
    """Zero the info of the other envs, as Gymnasium's vector envs do."""
    return outcome._replace(masks=outcome.masks * chosen[:, None], counts=outcome.counts * chosen)


def _final(outcome: Outcome, ended: Flags) -> dict[str, Any]:
    observations = np.full(len(ended), None, dtype=object)
    for row in np.flatnonzero(ended):
        observations[row] = outcome.obs[row]
    info = _info(_only(outcome, ended), ended)
    return {"final_obs": observations, "_final_obs": ended.copy(), "final_info": info, "_final_info": ended.copy()}
