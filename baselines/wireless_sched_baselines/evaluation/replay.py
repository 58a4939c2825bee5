"""Passing the evaluator's observations through a user's own Gymnasium wrappers."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeObservation

from wireless_sched_env import Scenario, checks
from wireless_sched_env.engine import COUNTS, Array

from .setups import Setup
from .wrappers import layers_of


class Replay:
    """One wrapped env for each row of a batch, so that a wrapper with a memory keeps the rows apart."""

    def __init__(self, setup: Setup, scenario: Scenario, rows: int) -> None:
        assert setup.wrapper is not None
        real = setup.env(scenario)
        self._feeds = [_Feed(real) for _ in range(rows)]
        self._envs = [_checked(setup.wrapper(feed), feed) for feed in self._feeds]
        self.observation_space = self._envs[0].observation_space

    def observe(self, obs: Array, masks: Array, last_actions: Array | None) -> tuple[Any, Array]:
        """What the wrappers make of a batch and its masks."""
        seen = []
        for row, (feed, env) in enumerate(zip(self._feeds, self._envs, strict=True)):
            feed.obs, feed.mask, feed.actions = obs[row].copy(), masks[row].astype(np.bool_), []
            if last_actions is None:
                seen.append(env.reset()[0])
                continue
            seen.append(env.step(last_actions[row])[0])
            if len(feed.actions) != 1 or (feed.actions[0] != last_actions[row]).any():
                raise ValueError(f"the wrappers {env} change actions. {_ONLY_OBSERVATIONS}")
        batch = {key: np.array([x[key] for x in seen]) for key in seen[0]} if isinstance(seen[0], dict) else seen
        masks = np.array([env.get_wrapper_attr("action_masks")() for env in self._envs], np.bool_)
        return np.array(batch) if batch is seen else batch, masks


_ONLY_OBSERVATIONS = "wrapper= is for observations. Evaluate a function that returns the env's own actions."


def _checked(env: Any, feed: _Feed) -> gymnasium.Env:
    if not isinstance(env, gymnasium.Env) or env.unwrapped is not feed:
        raise ValueError(f"wrapper must wrap the env that it is given and return it, got {checks.shown(env)}.")
    for layer in layers_of(env):
        if isinstance(layer, gymnasium.ActionWrapper):
            raise ValueError(f"{type(layer).__name__} changes actions. {_ONLY_OBSERVATIONS}")
        if isinstance(layer, NormalizeObservation) and layer.update_running_mean:
            raise ValueError(
                "a new NormalizeObservation would not have the statistics of training. "
                "In wrapper=, give it the trained obs_rms and set its update_running_mean to False."
            )
    return env


class _Feed(gymnasium.Env):
    """Stands where the env stood, and gives the observation that it is handed. It has no rewards."""

    obs: Array
    mask: Array
    actions: list[Any]

    def __init__(self, real: Any) -> None:
        self.observation_space, self.action_space = real.observation_space, real.action_space
        self.scenario, self.features, self.guard_slack = real.scenario, real.features, real.guard_slack
        self.action, self.throughput_window = real.action, real.throughput_window

    def reset(self, **ignored: Any) -> Any:
        return self.obs, self._info()

    def step(self, action: Any) -> Any:
        self.actions.append(action)
        return self.obs, 0.0, False, False, self._info()

    def action_masks(self) -> Array:
        return self.mask

    def _info(self) -> dict[str, Any]:
        return _Info(action_mask=self.mask.view(np.int8))


class _Info(dict[str, Any]):
    """A wrapper that asks for a count must not get a default in its place."""

    def __missing__(self, key: str) -> Any:
        raise (ValueError(f"a wrapper read info[{key!r}], and gets only the mask.") if key in COUNTS else KeyError(key))

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in COUNTS or key in self else default
