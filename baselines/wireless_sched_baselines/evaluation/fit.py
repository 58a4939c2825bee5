"""Whether a policy fits a system, and what it must be shown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import checked_slack
from wireless_sched_env.processes.process import MAX_PACKETS

from ..rules.compiled import CompiledPolicy
from .replay import Replay
from .setups import Setup, Stacking
from .trained import is_sb3_model, with_setup

_STATE_IT = "Say how it was trained, with the features, frame_stack or wrapper of `as_trained`."


@dataclass(frozen=True)
class Fitted:
    """A policy on a system that it fits. `setup.features` are known, and a compiled policy is shown none."""

    policy: Any
    scenario: Scenario
    setup: Setup

    @property
    def features(self) -> tuple[str, ...]:
        return self.setup.features or ()


def fitted(name: str, policy: Any, s: Scenario, usual: Setup | None = None) -> Fitted:
    """`usual` has the features and the action of a Python policy that has none of its own. A misfit is refused."""
    if isinstance(policy, CompiledPolicy):
        policy.check_scenario(s)
        return Fitted(policy, s, Setup((), checked_slack(policy.guard_slack)))
    trained, usual = with_setup(name, policy), usual or Setup()
    policy, own = trained.policy, trained.setup
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(s)
    setup = replace(replace(own, features=()), **usual.keywords() | own.keywords())
    _check_shapes(name, policy, s, setup)
    if own.features is None and is_sb3_model(policy) and setup.memoryless and policy.observation_space.shape:
        with checks.located(checks.shown(name)):
            _check_bounds(policy.observation_space, s, setup.features or ())
    return Fitted(policy, s, setup)


def _check_shapes(name: str, policy: Any, s: Scenario, setup: Setup) -> None:
    bands = s.bands if setup.scored else 1
    given: Any = ((1 + bands + len(setup.features or ())) * s.n_links,)
    if setup.wrapper is not None:
        given = Replay(setup, s, 1).observation_space.shape
    for step in setup.transforms:
        if isinstance(step, Stacking):
            given = (*given[:-1], given[-1] * step.frames)
        elif step.mean.shape != given:
            raise ValueError(
                f"{checks.shown(name)} has statistics for observations of shape {step.mean.shape}, but {s.name} "
                f"has {s.n_links} links and gives {given}. Pass the scenario that it was trained on. {_STATE_IT}"
            )
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    space = getattr(policy, "action_space", None)
    links = np.prod(space.shape) / bands if isinstance(space, Box) else getattr(space, "n", s.n_links)
    if isinstance(space, Box if not setup.scored else Discrete):
        raise ValueError(f"{checks.shown(name)} has actions in {space}, which are not those of {setup.action!r}.")
    if links != s.n_links or shape not in (None, given):
        raise ValueError(
            f"{checks.shown(name)} was made for {links:g} links{f' on {bands} bands' * (bands > 1)} and observations "
            f"of shape {shape}, but {s.name} has {s.n_links} links and gives {np.prod(given)} values. "
            + (_STATE_IT if links == s.n_links else "Pass the scenario that it was trained on.")
        )


def _check_bounds(space: Any, s: Scenario, features: tuple[str, ...]) -> None:
    """Where a model does not name its features, the bounds of its observations still tell most of them apart."""
    high, n = space.high, s.n_links
    for frames in range(2, len(high) // (2 * n) + 1):
        repeats = len(high) % (frames * n) == 0 and np.array_equal(high, high[::frames].repeat(frames))
        if repeats and high[: frames * n].min() > high[frames * n]:  # The bound of Q runs on past N values.
            raise ValueError(f"it was trained under VecFrameStack. Evaluate as_trained(model, frame_stack={frames}).")
    _, rates, *blocks = high.reshape(-1, n)
    for feature, block in zip(features[::-1], blocks[::-1], strict=False):
        unbounded = block > MAX_PACKETS
        fits = {"head_of_line": unbounded, "arrival_rate": ~unbounded, "p_off": block == 1}
        fits |= {"throughput": block == rates * s.bands, "mean_rate": block == rates, "error_rate": block == 1}
        if np.isfinite(block).all() and not np.all(fits.get(feature, True)):
            raise ValueError(f"the bounds of its observations show that it was not trained with {feature}. {_STATE_IT}")
