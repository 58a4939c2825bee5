"""A power budget in the form that libraries of constrained RL take."""

from __future__ import annotations

from typing import Any

import gymnasium


class SafetyGymnasiumStep(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes `step` return Safety-Gymnasium's six values: observation, reward, cost, terminated, truncated and info.

    The cost is the power that the slot spent. An episode's limit is the env's `power_budget` times its slots.
    Gymnasium's own wrappers expect five values, so put this one on last.

    Example:
        >>> env = SafetyGymnasiumStep(gymnasium.make("WirelessSched/Energy-v0"))
        >>> _ = env.reset(seed=0, options={"queues": [4, 4]})
        >>> env.step(0)[2], env.step(2)[2]
        (1.0, 0.0)
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if getattr(env.unwrapped, "power_budget", None) is None:
            raise ValueError("SafetyGymnasiumStep needs an env with a power_budget, such as Energy or Battery.")
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action: Any) -> tuple[Any, float, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, float(reward), float(info["power"]), terminated, truncated, info
