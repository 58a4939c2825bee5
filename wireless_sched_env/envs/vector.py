"""The native vector environment: all sub-environments step in one compiled call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .. import checks
from ..checks import Flags, Floats, Ints, Masks
from ..engine import COUNTS
from ..scenarios.families.family import Family
from ..scenarios.named import ScenarioLike
from .drawing.screen import Screen
from .episodes import OPTIONS, Episodes
from .fixed_settings import FixedSettings
from .ids import EPISODE_SLOTS
from .reseeding import redraw
from .settings import Settings
from .single import SchedulingEnv
from .specs import SpecAttribute

_FLAG = np.dtype(np.bool_)
_KEYS = [(key, f"_{key}", key not in ("overridden", "slot_ended")) for key in COUNTS]


class SchedulingVectorEnv(FixedSettings, VectorEnv):
    """`num_envs` copies of `SchedulingEnv`, which it matches step for step under `SyncVectorEnv`.

    It takes the same keywords, and these:
        max_episode_steps: After how many slots an episode is truncated. None or -1 lets them run on.
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value such as "SameStep".
    """

    metadata = {**SchedulingEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    spec: Any = SpecAttribute()
    _is_vector = True

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Family | None = None,
        *,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        del disable_env_checker  # make_vec hands it on, and there is no checker here to disable.
        settings = self._settings = Settings.checked(scenario, options)
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self.max_episode_steps = max_episode_steps
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.single_observation_space = settings.observation_space()
        self.single_action_space = settings.action_space()
        try:
            self._simulator = settings.simulator(self.num_envs)
            self._episodes = Episodes(settings, self.num_envs)
            self.observation_space = batch_space(self.single_observation_space, self.num_envs)
            self.action_space = batch_space(self.single_action_space, self.num_envs)
        except MemoryError:
            raise checks.TooLargeError(
                f"{self.num_envs:,} envs of {settings.scenario.name} do not fit in memory."
            ) from None
        self._ended: Flags | None = None
        self._begun, self._budgeted = False, settings.system.power_budget is not None
        self._screen = Screen(self._episodes, self.render_mode, self.metadata["render_fps"])

    def step(self, actions: Any) -> tuple[Any, Floats, Flags, Flags, dict[str, Any]]:
        if not self._begun:
            raise ResetNeeded("call reset() before step().")
        if self._ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"envs {checks.shown(np.flatnonzero(self._ended).tolist())} were truncated. "
                "Call reset(options={'reset_mask': truncated}) first."
            )
        simulator, view = self._simulator, self._simulator.view
        simulator.take(actions)
        obs = self._episodes.shown(simulator.step(self._ended))
        rewards, counts, final = view.rewards.copy(), view.counts.copy(), {}
        powers = simulator.powers() if self._budgeted else None
        if self._ended is not None:
            obs = self._restart(self._ended, counts)
        truncated = self._truncated()
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = _final(obs, _info(view.masks, counts, powers, truncated), truncated)
            obs, self._ended = self._restart(truncated, counts), None
            powers = None if powers is None else powers * ~truncated
        if self._settings.render_mode:
            self._screen.record(simulator)
        info = _info(view.masks, counts, powers)
        return obs, rewards, np.zeros(self.num_envs, _FLAG), truncated, info | final if final else info

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        options = options or {}
        checks.keywords("reset's options", options, OPTIONS)
        chosen = (
            self._checked_mask(options["reset_mask"]) if "reset_mask" in options else np.ones(self.num_envs, np.bool_)
        )
        seeds = self._checked_seeds(seed)
        if seeds[0] is not None and chosen[0]:
            super().reset(seed=seeds[0])
        for row in np.flatnonzero(chosen).tolist():
            own = seeds[row]
            if own is not None or not self._begun:
                self._simulator.seed(row, int(self.np_random.integers(2**63)) if own is None else own)
        self._episodes.begin(self._simulator, np.flatnonzero(chosen), options)
        if self._ended is not None:
            self._ended = self._ended & ~chosen if (self._ended & ~chosen).any() else None
        obs, self._begun = self._episodes.shown(self._simulator.observe()), True
        if self.render_mode:
            self._screen.record(self._simulator)
        view, powers = self._simulator.view, np.zeros(self.num_envs) if self._budgeted else None
        return obs, _info(view.masks, view.counts, powers, chosen)

    @property
    def max_episode_steps(self) -> int | None:
        """The length of an episode in slots, or None. A new value takes effect at the next step."""
        return self._episode_slots

    @max_episode_steps.setter
    def max_episode_steps(self, slots: int | None) -> None:
        self._episode_slots = None if slots in (None, -1) else checks.integer("max_episode_steps", slots, 1)
        self._steps_left = 0  # at least, before any env is truncated

    @property
    def np_random(self) -> np.random.Generator:
        """The random generator. Assigning one reseeds all future draws of every env."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        redraw(self._episodes.systems, generator, self._simulator if self._begun else None)
        self._np_random, self._np_random_seed = generator, -1

    def action_masks(self) -> Flags:
        """Return a boolean row for each env, which marks the links that can send now."""
        if not self._begun:
            raise ResetNeeded("call reset() before action_masks().")
        return self._simulator.view.masks.astype(np.bool_)

    def render(self) -> Any:
        if not self._begun:
            raise ResetNeeded("call reset() before render().")
        return tuple(self._screen.render(self._simulator, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_screen"):  # Gymnasium 1.1 also closes an env whose constructor refused its arguments.
            self._screen.close()

    def _truncated(self) -> Flags:
        """Return which envs have reached the episode's limit, and record them in `_ended`."""
        self._steps_left, self._ended = self._steps_left - 1, None
        if self._steps_left > 0:
            return np.zeros(self.num_envs, _FLAG)
        left = (self.max_episode_steps or 2**62) - self._simulator.slots
        self._steps_left = int(left.min())
        if self._steps_left <= 0:
            self._ended = left <= 0
        return left <= 0

    def _restart(self, chosen: Flags, counts: Ints) -> Any:
        """Begin new episodes in the chosen envs, write their `info` to `counts`, and return all observations."""
        self._episodes.begin(self._simulator, np.flatnonzero(chosen), {})
        obs = self._episodes.shown(self._simulator.observe())
        counts[:, chosen] = self._simulator.view.counts[:, chosen]
        return obs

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
        if not self._begun and not mask.all():
            raise ResetNeeded("reset all envs once before resetting some.")
        return mask


def from_spec(num_envs: int = 1, *, max_episode_steps: int | None = None, **keywords: Any) -> SchedulingVectorEnv:
    """The entry point of `gymnasium.make_vec`, which passes `max_episode_steps` only if the spec has a limit."""
    return SchedulingVectorEnv(num_envs, max_episode_steps=max_episode_steps, **keywords)


def _info(masks: Masks, counts: Ints, powers: Floats | None, only: Flags | None = None) -> dict[str, Any]:
    """Return the vector env's info dict.

    If the mask `only` is given, the envs outside it get zeros, as in Gymnasium's vector envs.
    """
    if only is None:
        present, masks = np.empty(len(masks), _FLAG), masks.copy()
        present.fill(True)
    else:
        present, masks, counts = only.copy(), masks * only[:, None], counts * only
    info = {"action_mask": masks, "_action_mask": present}
    for place in range(len(counts)):
        key, flag, is_count = _KEYS[place]
        info[key], info[flag] = counts[place] if is_count else counts[place].astype(_FLAG), present
    if powers is not None:
        for key in ("power", "cost"):
            info[key], info[f"_{key}"] = powers * present, present
    return info


def _final(obs: Any, info: dict[str, Any], ended: Flags) -> dict[str, Any]:
    observations = np.full(len(ended), None, dtype=object)
    for row in np.flatnonzero(ended):
        observations[row] = {key: batch[row] for key, batch in obs.items()} if isinstance(obs, dict) else obs[row]
    return {"final_obs": observations, "_final_obs": ended.copy(), "final_info": info, "_final_info": ended.copy()}
