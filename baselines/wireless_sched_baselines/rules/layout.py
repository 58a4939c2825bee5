"""What a rule's `predict` knows of the env whose observations it gets."""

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
from wireless_sched_env.envs.preset import unscaled
from wireless_sched_env.envs.settings import ENV_KEYWORDS
from wireless_sched_env.observations import Blocks


@dataclass(frozen=True)
class Layout:
    """The scenario and the features are None where they are not known."""

    scenario: Scenario | None = None
    features: tuple[str, ...] | None = None
    action: str = "link"
    throughput_window: float = THROUGHPUT_WINDOW
    preset: str | None = None

    @property
    def scored(self) -> bool:
        return self.action == "scores"

    @property
    def advice(self) -> str:
        how = "to the policy's constructor, or to an agent's for_env"
        if self.features:
            return f"It reads an env made with features={list(self.features)}. Pass any other env {how}."
        return f"If the env has features, pass it {how}."

    def checked(self, name: str, given: NDArray[Any]) -> tuple[Observations, int]:
        """A copy of the observations as a batch, and their number of links."""
        if given.ndim not in (1, 2) or given.dtype.kind not in "fiu" or not given.shape[-1]:
            raise ValueError(f"expected an observation or a batch of them, got {checks.shown(given.tolist())}.")
        obs, s = np.array(given, np.float32, order="C", ndmin=2), self.scenario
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
    """`env` may be wrapped or vectorised in any way, or be a scenario or None."""
    if env is None:
        return Layout()
    if isinstance(env, Scenario | str | PathLike | Mapping):
        return Layout(get_scenario(env))
    try:
        settings = attribute_of(env, "wireless_sched_settings")
    except AttributeError:
        raise ValueError(f"expected a WirelessSched env or a scenario, got {checks.shown(env)}.") from None
    understood = [field.name for field in fields(Layout)]
    for key, keyword in ENV_KEYWORDS.items():
        if keyword.observed and key not in understood and getattr(settings, key) != keyword.default:
            raise ValueError(f"a rule's predict cannot read the observations of an env made with {key}=.")
    return Layout(**{key: getattr(settings, key) for key in understood})


def attribute_of(env: Any, name: str) -> Any:
    """Of the env under Gymnasium's wrappers, or of the first copy in a vector of single envs."""
    core = getattr(env, "unwrapped", env)
    return getattr(core, name) if hasattr(core, name) else core.get_attr(name)[0]
