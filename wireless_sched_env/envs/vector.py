"""The native vector environment: all sub-environments step in one compiled call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from .. import checks
from ..engine import COUNTS, THROUGHPUT_WINDOW, Outcome
from ..lyapunov import Lyapunov
from ..scenarios.named import ScenarioLike
from .drawing.screen import Screen
from .ids import EPISODE_SLOTS
from .reseeding import redraw
from .settings import Settings
from .single import Observation, SchedulingEnv

Flags = NDArray[np.bool_]


class SchedulingVectorEnv(VectorEnv):
    """`num_envs` copies of `SchedulingEnv`, which it matches step for step under `SyncVectorEnv`.

    It takes the same keywords, and these:
        max_episode_steps: After how many slots an episode is truncated. None or -1 lets them run on.
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value such as "SameStep".
    """

    metadata = {**SchedulingEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        action: str = "link",
        reward: str | Lyapunov = "cost",
        features: Sequence[str] = (),
        guard_slack: float | None = None,
        throughput_window: float = THROUGHPUT_WINDOW,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        del disable_env_checker  # make_vec hands it on, and there is no checker here to disable.
        settings = self._settings = Settings.checked(
            scenario, action, reward, features, guard_slack, throughput_window, render_mode, options
        )
        self.scenario, self.features = settings.scenario, settings.features
        self.guard_slack, self.render_mode = settings.guard_slack, settings.render_mode
        self.action, self.throughput_window = settings.action, settings.throughput_window
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        endless = max_episode_steps in (None, -1)
        self.max_episode_steps = None if endless else checks.integer("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.single_observation_space = settings.observation_space()
        self.single_action_space = settings.action_space()
        try:
            self._simulator = settings.simulator(self.num_envs)
            self.observation_space = batch_space(self.single_observation_space, self.num_envs)
            self.action_space = batch_space(self.single_action_space, self.num_envs)
        except MemoryError:
            raise checks.TooLargeError(
                f"{self.num_envs:,} envs of {self.scenario.name} do not fit in memory."
            ) from None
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

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it draws afresh all that is still to come, in every env."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        redraw(self, generator, None if self._masks is None else self._simulator)
        self._np_random, self._np_random_seed = generator, -1

    def action_masks(self) -> Flags:
        """The links worth choosing now, a row for each env."""
        if self._masks is None:
            raise ResetNeeded("call reset() before action_masks().")
        return self._masks.copy()

    def render(self) -> Any:
        if self._masks is None:
            raise ResetNeeded("call reset() before render().")
        return tuple(self._screen.render(self._simulator, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._screen.close()

    def _truncated(self) -> Flags:
        """Which envs have reached the limit. It notes them in `_ended`, and looks only when one could have."""
        self._steps_left, self._ended = self._steps_left - 1, None
        if self._steps_left > 0:
            return np.zeros(self.num_envs, np.bool_)
        left = (self.max_episode_steps or 2**62) - self._simulator.slots
        self._steps_left = int(left.min())
        if self._steps_left <= 0:
            self._ended = left <= 0
        return left <= 0

    def _remember(self, outcome: Outcome) -> None:
        self._masks = outcome.masks.view(np.bool_).copy()
        if self.render_mode:
            self._screen.record(self._simulator)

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
    info = {"action_mask": outcome.masks, **dict(zip(COUNTS, outcome.counts, strict=False))}
    for key in info.keys() & {"overridden", "slot_ended"}:
        info[key] = info[key].astype(np.bool_)
    return info | {f"_{key}": present.copy() for key in info}


def _only(outcome: Outcome, chosen: Flags) -> Outcome:
    """Zero the info of the other envs, as Gymnasium's vector envs do."""
    return outcome._replace(masks=outcome.masks * chosen[:, None], counts=outcome.counts * chosen)


def _final(outcome: Outcome, ended: Flags) -> dict[str, Any]:
    observations = np.full(len(ended), None, dtype=object)
    for row in np.flatnonzero(ended):
        observations[row] = outcome.obs[row]
    info = _info(_only(outcome, ended), ended)
    return {"final_obs": observations, "_final_obs": ended.copy(), "final_info": info, "_final_info": ended.copy()}
