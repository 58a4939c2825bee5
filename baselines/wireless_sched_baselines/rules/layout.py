"""The layout of the observations that a built-in rule's `predict` receives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env import Scenario, checks, get_scenario
from wireless_sched_env.checks import Observations
from wireless_sched_env.engine import THROUGHPUT_WINDOW
from wireless_sched_env.envs.link_observations import flattened
from wireless_sched_env.envs.preset import unscaled
from wireless_sched_env.envs.settings import ENV_KEYWORDS
from wireless_sched_env.observations import Blocks
from wireless_sched_env.scenarios.families.named import is_family


@dataclass(frozen=True)
class Layout:
    """The layout of the observations that a rule's `predict` receives. `scenario` and `features` are None if unknown.

    For a family, `scenario` is the family's first system, and the systems that are running now are read from `env`.
    """

    scenario: Scenario | None = None
    features: tuple[str, ...] | None = None
    action: str = "link"
    throughput_window: float = THROUGHPUT_WINDOW
    preset: str | None = None
    observation: str = "flat"
    max_links: int | None = None
    env: Any = None
    appended: int = 0  # values at the end of an observation that no rule reads
    seen_window: float | None = None

    @property
    def scored(self) -> bool:
        return self.action == "scores"

    @property
    def advice(self) -> str:
        how = "to the policy's constructor, or to an agent's for_env"
        if self.features:
            return f"It reads an env made with features={list(self.features)}. Pass any other env {how}."
        return f"If the env has features, pass it {how}."

    def flat(self, observation: Any) -> NDArray[Any]:
        by_link = isinstance(observation, Mapping) and "links" in observation
        return flattened(observation) if by_link else np.asarray(observation)

    def padded_rows(self, name: str, given: NDArray[Any]) -> tuple[NDArray[Any], list[Scenario]]:
        """Return a family's observations in the shape (envs, features, links), and each env's current scenario."""
        assert self.scenario is not None
        assert self.max_links is not None
        systems, blocks = (
            present_systems(self.env),
            Blocks(self.max_links, self.scenario.bands, self.scored, self.features or ()),
        )
        if np.atleast_2d(given).shape != (len(systems), blocks.size):
            raise ValueError(
                f"{name} follows the systems of its env, so it expected {blocks.size} values from each of those "
                f"{len(systems)}, got an array of shape {given.shape}. {self.advice}"
            )
        return given.reshape(len(systems), -1, self.max_links), systems

    def padded_action(self, action: Any, s: Scenario) -> Any:
        """Convert an action for one unpadded system into the action of the family's padded env."""
        assert self.max_links is not None
        if self.scored:
            padding = (0, 0), (0, self.max_links - s.n_links)
            return np.pad(action.reshape(s.bands, -1), padding, constant_values=-1).ravel()
        return np.int64(self.max_links) if action == s.n_links else action

    def checked(self, name: str, given: NDArray[Any]) -> tuple[Observations, int]:
        """Validate the observations, and return a copy of them as a batch, with their number of links."""
        if given.ndim not in (1, 2) or given.dtype.kind not in "fiu" or not given.shape[-1]:
            raise ValueError(f"expected an observation or a batch of them, got {checks.shown(given.tolist())}.")
        obs, s = np.array(given[..., : -self.appended or None], np.float32, order="C", ndmin=2), self.scenario
        if self.preset:
            obs = unscaled(obs)
        width = obs.shape[1]
        if s is None:
            blocks = Blocks(width // len(Blocks(1).names))
        else:
            blocks = Blocks(s.n_links, s.bands, self.scored, self.features or ())
        n, plain, wanted = blocks.n_links, blocks.n_counts, blocks.size
        # A scenario does not say which features its env appends, so any number of further blocks passes.
        loose = s is not None and self.features is None and width >= plain and width % n == 0
        if not loose and width != wanted:
            words = "[Q, S], of even length" if s is None else f"{wanted} values for {n} links"
            raise ValueError(f"{name} expected {words}, got {width}. {self.advice}")
        counts = obs[:, :plain]
        if not ((counts >= 0) & (counts < 2**40) & (counts == np.floor(counts))).all():
            raise ValueError(
                f"{name} reads whole numbers of packets, got {checks.shown(counts[0].tolist())}. "
                f"Do not normalise its observations. {self.advice}"
            )
        return obs, n


def layout_of(env: Any) -> Layout:
    """Return the layout of an env's observations. `env` may be wrapped or vectorised, or be a scenario or None."""
    if env is None:
        return Layout()
    if is_family(env):
        raise ValueError("a rule follows a family's systems through its env. Pass the env, and not the family.")
    if isinstance(env, Scenario | str | PathLike | Mapping):
        return Layout(get_scenario(env))
    try:
        settings = attribute_of(env, "wireless_sched_settings")
    except AttributeError:
        raise ValueError(f"expected a WirelessSched env or a scenario, got {checks.shown(env)}.") from None
    understood = [field.name for field in fields(Layout) if field.name in ENV_KEYWORDS]
    for key, keyword in ENV_KEYWORDS.items():
        if keyword.observed and key not in understood and getattr(settings, key) != keyword.default:
            raise ValueError(f"a rule's predict cannot read the observations of an env made with {key}=.")
    keywords = {key: getattr(settings, key) for key in understood}
    return Layout(settings.system, **keywords, env=env if settings.family else None, appended=settings.appended)


def present_systems(env: Any) -> list[Scenario]:
    """Return the present scenario of an env, or of each env in a vector, as a list."""
    core, name = getattr(env, "unwrapped", env), "wireless_sched_systems"
    return getattr(core, name) if hasattr(core, name) else [systems[0] for systems in core.get_attr(name)]


def attribute_of(env: Any, name: str) -> Any:
    """Return an attribute of the env under Gymnasium's wrappers, or of the first env in a vector of single envs."""
    core = getattr(env, "unwrapped", env)
    return getattr(core, name) if hasattr(core, name) else core.get_attr(name)[0]
