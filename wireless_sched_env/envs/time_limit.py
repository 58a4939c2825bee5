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


@dataclass(frozen=True)
class SlotLimits:
    limits: tuple[Any, ...] = ()

    @classmethod
    def around(cls, env: gymnasium.Env[Any, Any]) -> SlotLimits | None:
        """The limits whose `reset` is calling the env's, or None if there are none."""
        found, frame = {}, inspect.currentframe()
        while frame := frame and frame.f_back:
            caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
            if isinstance(caller, TimeLimit) and caller.unwrapped is env:
                found[id(caller)] = caller
        return cls(tuple(found.values())) if found else None

    def skip_step(self) -> None:
        """Take back the step that each limit is about to count. One that has run out waits for the slot's end."""
        for limit in self.limits:
            limit._elapsed_steps = min(limit._elapsed_steps, limit._max_episode_steps - 1) - 1
