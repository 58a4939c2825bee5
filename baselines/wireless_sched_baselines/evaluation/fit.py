"""Whether a policy fits a system, and what it must be shown."""

from __future__ import annotations

from typing import Any

from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import checked_features

from ..rules.compiled import CompiledPolicy


def observed_features(name: str, policy: Any, s: Scenario, given: tuple[str, ...] | None) -> tuple[str, ...]:
    """The features in a Python policy's observations: its own, or else those given. A misfit is refused."""
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(s)
    if isinstance(policy, CompiledPolicy):
        return ()
    own = [getattr(holder, "features", None) for holder in (policy, getattr(policy, "policy", None))]
    features = checked_features(next((names for names in own if isinstance(names, list | tuple)), given or ()))
    shape, width = getattr(getattr(policy, "observation_space", None), "shape", None), (2 + len(features)) * s.n_links
    links = getattr(getattr(policy, "action_space", None), "n", s.n_links)
    if links != s.n_links or shape not in (None, (width,)):
        raise ValueError(
            f"{checks.shown(name)} was made for {links} links and observations of shape {shape}, but {s.name} has "
            f"{s.n_links} links and gives {width} values. Pass the scenario and the features= that it was trained with."
        )
    return features
