"""What counts as a policy, for the type checker."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from wireless_sched_env.checks import Flags, Masks, Observations


class Predictor(Protocol):
    """Anything with Stable-Baselines3's `predict`, which returns the actions and a state.

    If its signature has them, it is also given `state`, `episode_start`, `deterministic` and `action_masks`.
    """

    def predict(self, observation: Observations, /) -> tuple[Any, Any]: ...


Policy: TypeAlias = Predictor | Callable[..., Any]
"""A predictor, or a function from a batch of observations to actions, which may also take `action_masks`."""

PolicyLike: TypeAlias = Policy | type[Predictor] | str | os.PathLike[str]
"""What `evaluate` takes: a policy, its class, its name, or the path of a saved one."""

Policies: TypeAlias = Iterable[PolicyLike] | Mapping[str, PolicyLike]
"""Several policies, as a list or as a dict from labels to policies."""

Act: TypeAlias = Callable[[Observations, Masks | Flags], Any]
"""Any policy as the evaluator calls it: from a batch of observations and their masks to actions."""
