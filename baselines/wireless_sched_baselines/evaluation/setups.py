"""What a policy was trained with: the env's keywords, and what wrappers did to its observations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, make_dataclass
from typing import Any

import gymnasium
import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats, Observations
from wireless_sched_env.engine import Array, kernel
from wireless_sched_env.envs.settings import ENV_KEYWORDS, STAMPED, Settings
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.lyapunov import Lyapunov
from wireless_sched_env.observations import Blocks

Shapes = dict[str | None, Any]
"""The shape of each part of an observation, by the keys of `parts_of`."""


@dataclass(frozen=True, eq=False)
class Normalising:
    """Frozen statistics of SB3's `VecNormalize`. With a `key`, they apply to that part of a Dict observation."""

    mean: Floats
    deviation: Floats
    clip: float
    key: str | None = None

    @classmethod
    def of(cls, vec_normalize: Any) -> tuple[Normalising, ...]:
        """Return the statistics of each normalised part of the observation.

        There are none if only rewards are scaled.
        """
        if not vec_normalize.norm_obs:
            return ()
        found, clip = [], float(vec_normalize.clip_obs)
        for key, moments in parts_of(vec_normalize.obs_rms).items():
            deviation = np.sqrt(moments.var + vec_normalize.epsilon)
            found.append(cls(checks.frozen(np.array(moments.mean)), checks.frozen(deviation), clip, key))
        return tuple(found)

    def started(self) -> Callable[[Any], Any]:
        mean, deviation = self.mean.flatten(), self.deviation.flatten()

        def normalised(obs: Observations) -> Observations:
            rows = np.asarray(obs, np.float64).reshape(-1, len(mean))
            out = np.empty(rows.shape, np.float32)
            _normalise(rows, mean, deviation, self.clip, out)
            return out.reshape(np.shape(obs))

        if self.key is None:
            return normalised
        return lambda obs: {**obs, self.key: normalised(obs[self.key])}


@kernel
def _normalise(obs: Floats, mean: Floats, deviation: Floats, clip: float, out: Array) -> None:
    """Standardise and clip observations into `out`. It is compiled, as NumPy would add half to the time of a step."""
    for row in range(len(obs)):
        for column in range(len(mean)):
            value = (obs[row, column] - mean[column]) / deviation[column]
            out[row, column] = clip if value > clip else -clip if value < -clip else value


@dataclass(frozen=True)
class Stacking:
    """SB3's `VecFrameStack`: the last observations side by side, the newest last, and zeros before the first."""

    frames: int

    def started(self) -> Callable[[Any], Any]:
        recent: dict[str | None, list[Observations]] = {}

        def stacked(obs: Any) -> Any:
            for key, part in parts_of(obs).items():
                recent[key] = [*(recent.get(key) or [np.zeros_like(part)] * self.frames)[1:], part.copy()]
            return joined({key: np.concatenate(frames, axis=-1) for key, frames in recent.items()})

        return stacked


def parts_of(whole: Any) -> dict[str | None, Any]:
    """Return the parts of a Dict space or observation by key. Anything else is a single part with the key None."""
    return dict(whole.items()) if isinstance(whole, Mapping) else {None: whole}


def joined(parts: dict[str | None, Any]) -> Any:
    """Reassemble a space or an observation from the result of `parts_of`."""
    return parts.get(None, parts)


def shapes_of(space: Any) -> Shapes:
    return {key: getattr(part, "shape", None) for key, part in parts_of(space).items()}


_Stamped: Any = make_dataclass("_Stamped", [(key, Any, None) for key in STAMPED], frozen=True)


@dataclass(frozen=True)
class Setup(_Stamped):
    """The env keywords and wrappers that a policy was trained with. A field is None if its value is not known."""

    features: tuple[str, ...] | None = None  # A field is named here only to give it a type.
    guard_slack: float | None = None
    reward: str | Lyapunov | None = None  # Only a wrapper can pass it on to a policy.
    preset: str | None = None
    max_links: int | None = None
    wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None = None  # the user's own, which come first
    transforms: tuple[Normalising | Stacking, ...] = ()  # from the env outwards
    vec_wrappers: Any = None  # copies of SB3's wrappers, where `transforms` cannot stand for them all
    deterministic: bool | None = None
    own_env: str | None = None  # the name of the user's subclass of our env that it was trained on
    layers: tuple[type, ...] = ()  # the wrappers of training that may have changed the dynamics or the reward
    wrapped_unseen: bool = False  # Its last observations are none that our env gives, and no wrapper explains them.
    bare: bool = False  # The user has stated that there was no wrapper.
    assumed: tuple[str, ...] = ()  # what was neither read nor stated, and how to state it

    @classmethod
    def checked(cls, deterministic: bool | None = None, **keywords: Any) -> Setup:
        if deterministic not in (None, True, False):
            raise ValueError(f"deterministic must be True or False, got {checks.shown(deterministic)}.")
        known = {key: ENV_KEYWORDS[key].check(value) for key, value in keywords.items() if value is not None}
        return cls(**known, deterministic=deterministic)

    @property
    def sampled(self) -> bool:
        return self.deterministic is not None and not self.deterministic

    @property
    def wrapped(self) -> bool:
        """Whether the policy needs wrappers, and must therefore be evaluated on real Gymnasium envs."""
        return self.wrapper is not None or self.vec_wrappers is not None

    @property
    def scored(self) -> bool:
        return bool(self.action == "scores")

    def blocks(self, s: Scenario) -> Blocks:
        """Return the layout of the env's observations, before any wrapper."""
        return Blocks(self.max_links or s.n_links, s.bands, self.scored, self.features or ())

    def keywords(self) -> dict[str, Any]:
        return {key: value for key in STAMPED if (value := getattr(self, key)) is not None}

    def settings(self, scenario: Scenario) -> Settings:
        """Return the settings of the unwrapped env, without its choice of reward."""
        return Settings.checked(scenario, {key: value for key, value in self.keywords().items() if key != "reward"})

    def env(self, scenario: Scenario) -> SchedulingEnv:
        """Return a new unwrapped env with this set-up's keywords."""
        return SchedulingEnv(scenario, **self.keywords())

    @property
    def memoryless(self) -> bool:
        """Whether the policy's observation is known to depend only on the current step, and on no history."""
        return not self.wrapped and all(isinstance(step, Normalising) for step in self.transforms)


def tighter(*slacks: float | None) -> float | None:
    """Return the smallest of these guard slacks, or None if there is no guard.

    A policy that satisfies the guard with the smallest slack satisfies the other guards too.
    """
    return min((slack for slack in slacks if slack is not None), default=None)
