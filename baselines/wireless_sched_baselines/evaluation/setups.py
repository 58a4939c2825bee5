"""What a policy was trained with: the env's keywords, and what wrappers did to its observations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import gymnasium
import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array
from wireless_sched_env.envs.single import SchedulingEnv

STAMP = "wireless_sched_keywords"
"""The attribute of an observation space that holds its env's keywords. An SB3 zip keeps the space, and not the env."""


@dataclass(frozen=True, eq=False)
class Normalising:
    """The statistics of SB3's `VecNormalize`, held still."""

    mean: Floats
    deviation: Floats
    clip: float

    @classmethod
    def of(cls, vec_normalize: Any) -> Normalising | None:
        """None if it scales only rewards."""
        if not vec_normalize.norm_obs:
            return None
        moments = vec_normalize.obs_rms
        if isinstance(moments, dict):
            raise ValueError("VecNormalize over a dict of observations cannot be applied. Pass a function instead.")
        deviation = np.sqrt(moments.var + vec_normalize.epsilon)
        return cls(checks.frozen(np.array(moments.mean)), checks.frozen(deviation), float(vec_normalize.clip_obs))

    def __call__(self, obs: Array) -> Array:
        return np.clip((obs - self.mean) / self.deviation, -self.clip, self.clip).astype(np.float32)

    def started(self) -> Callable[[Array], Array]:
        return self


@dataclass(frozen=True)
class Stacking:
    """SB3's `VecFrameStack`: the last observations side by side, the newest last, and zeros before the first."""

    frames: int

    def started(self) -> Callable[[Array], Array]:
        recent: list[Array] = []

        def stacked(obs: Array) -> Array:
            recent[:] = [*(recent or [np.zeros_like(obs)] * self.frames)[1:], obs.copy()]
            return np.concatenate(recent, axis=-1)

        return stacked


@dataclass(frozen=True)
class Setup:
    """Each field but the last two is a keyword of the env, and is None where it is not known.

    A new field is read from a model, its env and its zip with no other change.
    """

    features: tuple[str, ...] | None = None
    guard_slack: float | None = None
    wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None = None  # the user's own, which come first
    transforms: tuple[Normalising | Stacking, ...] = ()  # from the env outwards

    def keywords(self) -> dict[str, Any]:
        return {key: value for key in ENV_KEYWORDS if (value := getattr(self, key)) is not None}

    def env(self, scenario: Scenario) -> SchedulingEnv:
        """The env under the wrappers."""
        return SchedulingEnv(scenario, **self.keywords())

    @property
    def memoryless(self) -> bool:
        """Whether what the policy sees surely depends on this slot alone."""
        return self.wrapper is None and all(isinstance(step, Normalising) for step in self.transforms)


ENV_KEYWORDS = tuple(field.name for field in fields(Setup)[:-2])


def stamped(space: gymnasium.Space, env: Any) -> gymnasium.Space:
    """The space, with the env's keywords on it as plain values."""
    setattr(space, STAMP, {key: getattr(env, key) for key in ENV_KEYWORDS})
    return space


def tighter(*slacks: float | None) -> float | None:
    """The one guard that has the effect of all these."""
    return min((slack for slack in slacks if slack is not None), default=None)
