"""Whether a policy fits a system, and what it must be shown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import checked_slack
from wireless_sched_env.processes.basic import MAX_PACKETS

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


def fitted(name: str, policy: Any, s: Scenario, features: tuple[str, ...] | None = None) -> Fitted:
    """`features` serve a Python policy that has none of its own. A misfit is refused."""
    if isinstance(policy, CompiledPolicy):
        setup = Setup((), checked_slack(policy.guard_slack))
    else:
        trained = with_setup(name, policy)
        policy, setup = trained.policy, trained.setup
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(s)
    if not isinstance(policy, CompiledPolicy):
        guessed = setup.features is None
        setup = replace(setup, features=features or ()) if guessed else setup
        _check_shapes(name, policy, s, setup)
        if guessed and is_sb3_model(policy) and setup.memoryless and policy.observation_space.shape:
            with checks.located(checks.shown(name)):
                _check_bounds(policy.observation_space, s.n_links, setup.features or ())
    return Fitted(policy, s, setup)


def _check_shapes(name: str, policy: Any, s: Scenario, setup: Setup) -> None:
    given: Any = ((2 + len(setup.features or ())) * s.n_links,)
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
    links = getattr(getattr(policy, "action_space", None), "n", s.n_links)
    if links != s.n_links or shape not in (None, given):
        raise ValueError(
            f"{checks.shown(name)} was made for {links} links and observations of shape {shape}, but {s.name} has "
            f"{s.n_links} links and gives {np.prod(given)} values. "
            + (_STATE_IT if links == s.n_links else "Pass the scenario that it was trained on.")
        )


def _check_bounds(space: Any, n: int, features: tuple[str, ...]) -> None:
    """Where a model does not name its features, the bounds of its observations still tell most of them apart."""
    high = space.high
    for frames in range(2, len(high) // (2 * n) + 1):
        repeats = len(high) % (frames * n) == 0 and np.array_equal(high, high[::frames].repeat(frames))
        if repeats and high[: frames * n].min() > high[frames * n]:  # The bound of Q runs on past N values.
            raise ValueError(f"it was trained under VecFrameStack. Evaluate as_trained(model, frame_stack={frames}).")
    _, rates, *blocks = high.reshape(-1, n)
    for feature, block in zip(features, blocks, strict=True):
        unbounded = block > MAX_PACKETS
        fits = {"head_of_line": unbounded, "arrival_rate": ~unbounded, "p_off": block == 1}
        fits |= dict.fromkeys(["throughput", "mean_rate"], block == rates)
        if np.isfinite(block).all() and not np.all(fits.get(feature, True)):
            raise ValueError(f"the bounds of its observations show that it was not trained with {feature}. {_STATE_IT}")
