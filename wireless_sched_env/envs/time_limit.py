"""Making Gymnasium's TimeLimit count slots, so that an episode is never cut between the picks of one.

`gymnasium.make` puts a TimeLimit around the env, tells the env neither its length nor that it is there, and lets it
cut on any step. Its `reset` does call the env's, though, so it can be found on the call stack.
"""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

import gymnasium
from gymnasium.wrappers import TimeLimit


def resetting() -> list[Any]:
    """The objects whose `reset` is under way, each once. In an env's own, they are the env and all that wraps it."""
    found, frame = {}, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "reset" and (caller := frame.f_locals.get("self")) is not None:
            found[id(caller)] = caller
    return list(found.values())


@dataclass(frozen=True)
class SlotLimits:
    limits: tuple[Any, ...] = ()

    @classmethod
    def around(cls, env: gymnasium.Env[Any, Any]) -> SlotLimits | None:
        """The limits whose `reset` is calling the env's, or None if there are none."""
        found = [caller for caller in resetting() if isinstance(caller, TimeLimit) and caller.unwrapped is env]
        return cls(tuple(found)) if found else None

    def skip_step(self) -> None:
        """Take back the step that each limit is about to count. One that has run out waits for the slot's end."""
        for limit in self.limits:
            limit._elapsed_steps = min(limit._elapsed_steps, limit._max_episode_steps - 1) - 1
