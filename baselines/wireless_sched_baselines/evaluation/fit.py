"""Whether a policy fits a system, and what it must be shown."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import checked_slack

from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy
from .setups import Setup, Stacking
from .trained import with_setup
from .wrapped_envs import wrapped

_STATE_IT = "Say how it was trained, with the features, frame_stack or wrapper of `as_trained`."


@dataclass(frozen=True)
class Fitted:
    """A policy on a system that it fits. `setup.features` are known, and a compiled policy is shown none."""

    policy: Any
    scenario: Scenario
    setup: Setup
    action_space: Space[Any]  # of its env, with the wrappers on

    @property
    def features(self) -> tuple[str, ...]:
        return self.setup.features or ()


def fitted(name: str, policy: Policy, s: Scenario, usual: Setup | None = None) -> Fitted:
    """`usual` has the features and the action of a Python policy that has none of its own. A misfit is refused."""
    if isinstance(policy, CompiledPolicy):
        policy.check_scenario(s)
        return Fitted(policy, s, Setup(features=(), guard_slack=checked_slack(policy.guard_slack)), Discrete(s.n_links))
    trained, usual = with_setup(name, policy), usual or Setup()
    policy, own = trained.policy, trained.setup
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(s)
    setup = replace(replace(own, features=()), **usual.keywords() | own.keywords())
    bands = setup.blocks(s).bands_shown
    shape: Any = (setup.blocks(s).size,)
    actions: Space[Any] = Box(-1, 1, (bands * s.n_links,)) if setup.scored else Discrete(s.n_links)
    if setup.wrapper is not None:
        env = wrapped(setup.wrapper, setup.env(s))
        shape, actions = env.observation_space.shape, env.action_space
    fit = Fitted(policy, s, setup, actions)
    _check_spaces(name, fit, shape)
    for sentence in setup.assumed:
        warnings.warn(f"{checks.shown(name)}: {sentence}", stacklevel=2)
    return fit


def _check_spaces(name: str, fit: Fitted, given: Any) -> None:
    """`given` is the shape of the env's observations."""
    s, setup = fit.scenario, fit.setup
    for step in setup.transforms:
        if isinstance(step, Stacking):
            given = (*given[:-1], given[-1] * step.frames)
        elif step.mean.shape != given:
            raise ValueError(
                f"{checks.shown(name)} has statistics for observations of shape {step.mean.shape}, but {s.name} "
                f"has {s.n_links} links and gives {given}. Pass the scenario that it was trained on. {_STATE_IT}"
            )
    shape = getattr(getattr(fit.policy, "observation_space", None), "shape", None)
    own, wanted = getattr(fit.policy, "action_space", None), fit.action_space
    if not isinstance(own, Space):
        own = wanted
    if type(own) is not type(wanted) or (setup.wrapper is not None and _size(own) != _size(wanted)):
        raise ValueError(f"{checks.shown(name)} has actions in {own}, but its env takes {wanted}. {_STATE_IT}")
    bands = setup.blocks(s).bands_shown
    links = s.n_links if setup.wrapper is not None else _size(own) / bands
    if links != s.n_links or shape not in (None, given):
        raise ValueError(
            f"{checks.shown(name)} was made for {links:g} links{f' on {bands} bands' * (bands > 1)} and observations "
            f"of shape {shape}, but {s.name} has {s.n_links} links and gives {np.prod(given)} values. "
            + (_STATE_IT if links == s.n_links else "Pass the scenario that it was trained on.")
        )


def _size(space: Space[Any]) -> int:
    return int(space.n if isinstance(space, Discrete) else np.prod(space.shape or ()))
