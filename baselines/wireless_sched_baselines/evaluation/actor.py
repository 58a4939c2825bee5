"""Calling a policy that runs in Python."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from wireless_sched_env import checks
from wireless_sched_env.engine import Array


def actor(policy: Any) -> Callable[[Array, Array], Any]:
    """A function from observations and masks to actions. Each gets what its signature asks for."""
    predicts = hasattr(policy, "predict")
    function = policy.predict if predicts else getattr(policy, "forward", policy)
    try:
        takes = set(inspect.signature(function).parameters)
    except ValueError:
        takes = set()
    options: dict[str, Any] = {"deterministic": True} if predicts and "deterministic" in takes else {}

    def act(obs: Array, masks: Array) -> Any:
        if "action_masks" in takes:
            options["action_masks"] = masks.view(np.bool_)
        if not predicts:
            return policy(obs, **options)
        if "episode_start" in takes:
            options["episode_start"] = np.full(len(obs), "episode_start" not in options)
        answer = policy.predict(obs, **options)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise ValueError(f"predict must return (actions, state), as in SB3, got {checks.shown(answer)}.")
        if "state" in takes:
            options["state"] = answer[1]
        return answer[0]

    return act
