"""The wrappers that a task puts around a custom env: the slot counter, the time limit and the preset."""

from __future__ import annotations

import copy
import math
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv

from wireless_sched_env.checks import Flags
from wireless_sched_env.envs.preset import LARGEST_REWARD, WINDOW
from wireless_sched_env.envs.settings import OWN_ENV, STAMP

from ...evaluation.copying import Shared
from ...evaluation.own_env import SignedLogarithm, checked_reward, masks_of
from .meter import Meter


class MeteredEnv(Shared, gymnasium.Wrapper[Any, Any, Any, Any]):
    """A wrapper that charges each slot at its first step, and truncates episodes at `episode_slots` if that is given.

    An online task's env is `lifelong`: it begins from `seed`, and no later reset empties it or changes its future.

    Attributes:
        paid: The sum of the costs so far.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], meter: Meter, seed: int, episode_slots: int | None, lifelong: bool
    ) -> None:
        super().__init__(env)
        self._meter, self._first_seed, self._episode_slots, self._lifelong = meter, seed, episode_slots, lifelong
        self._last: tuple[Any, dict[str, Any]] | None = None
        self._slot, self._under_way, self.paid = 0, False, 0.0

    def __deepcopy__(self, memo: dict[int, Any]) -> MeteredEnv:
        if self._lifelong:
            raise TypeError("an online task has one env, and a copy of it would show its future.")
        twin = memo[id(self)] = object.__new__(MeteredEnv)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._meter.note_wrappers()
        if self._lifelong and options:
            raise ValueError("the env of an online task takes no options in its reset.")
        if self._last is None and (seed is None or self._lifelong):
            seed = self._first_seed
        if self._last is None or not self._lifelong:
            self._last = self.env.reset(seed=seed, options=options)
            self._slot, self._under_way = 0, False
            self._meter.resets += 1
        return self._last

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        with self._meter.lock:
            self._meter.make_room(begun := int(not self._under_way))
            obs, reward, terminated, truncated, info = self.env.step(action)
            self._meter.spent += begun
            self._meter.steps += 1
        self.paid -= checked_reward(reward)
        self._last, self._under_way = (obs, info), not info.get("slot_ended", True)
        self._slot += not self._under_way
        if self._lifelong and (terminated or truncated):
            raise ValueError("the env of an online task ended. Make it endless, as with max_episode_steps=-1.")
        return obs, reward, terminated, truncated or self._slot == self._episode_slots, info

    def action_masks(self) -> Flags:
        self._meter.check_not_scoring()
        return masks_of(self.env, self._last[1] if self._last else {})


class OwnPreset(SignedLogarithm):
    """A wrapper that implements the keyword `preset` on a custom env.

    It scales the observations, and with `preset="learning"` also the rewards. It never replaces an action.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], preset: str) -> None:
        super().__init__(env)
        setattr(self.observation_space, OWN_ENV, getattr(env.observation_space, OWN_ENV, None))
        setattr(self.observation_space, STAMP, getattr(env.observation_space, STAMP, {}) | {"preset": preset})
        self._scales_rewards, self._slots, self._mean, self._variance = preset == "learning", 0, 0.0, 0.0
        self._of_the_slot = 0.0

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = super().step(action)
        if self._scales_rewards:
            self._of_the_slot += float(reward)
            reward = self._scaled() if info.get("slot_ended", True) else 0.0
        return obs, reward, terminated, truncated, info

    def _scaled(self) -> float:
        """Return the slot's reward, standardised by the running mean and standard deviation."""
        reward, self._of_the_slot, self._slots = self._of_the_slot, 0.0, self._slots + 1
        weight, deviation = 1 / min(self._slots, WINDOW), reward - self._mean
        self._mean += weight * deviation
        self._variance = (1 - weight) * (self._variance + weight * deviation**2)
        return min(max((reward - self._mean) / math.sqrt(self._variance + 1e-12), -LARGEST_REWARD), LARGEST_REWARD)


class OwnVectorEnv(Shared, SyncVectorEnv):
    def action_masks(self) -> Flags:
        return np.array(self.call("action_masks"), np.bool_)
