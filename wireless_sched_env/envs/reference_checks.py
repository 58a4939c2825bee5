"""Checks of what `ReferenceEnv` is given: the actions, and the results of the methods that a subclass overrides."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .. import checks
from ..checks import Ints, Observations
from ..engine import bad_action
from .packet_log import packet_counts

_METHODS = ("step", "transmit", "arrivals", "cost", "channels", "observe", "action_masks")
_NUMBER = float | numbers.Real  # A test for float alone is much faster.


def checked_action(action: Any, n_actions: int) -> int:
    link = action.item() if getattr(action, "size", None) == 1 else action
    if not (isinstance(link, int) and 0 <= link < n_actions):
        raise bad_action(action, n_actions)
    return link


class SubclassChecks:
    """Each method returns a result in the form that the env needs, or raises an error that names the faulty method.

    Attributes:
        overridden: The names of the methods that the subclass overrides. The others are trusted, which saves time.
        observation_size: The length of the episode's first observation.
    """

    def __init__(self, subclass: type, base: type) -> None:
        self.overridden = {name for name in _METHODS if getattr(subclass, name) is not getattr(base, name)}
        self.observation_size = 0

    def counts(self, method: str, given: Any, drawn: Ints) -> list[Any]:
        """Return the result of `arrivals` or `channels` as a list."""
        if given is drawn and method not in self.overridden:
            return drawn.tolist()
        return packet_counts(f"the result of {method}()", given, drawn.shape)

    def delivery(self, given: Any, link: int, before: list[int], after: Ints) -> int:
        """Return the result of `transmit`, after checking it against the queue lengths before and after the call."""
        if "transmit" not in self.overridden:
            return given
        delivered = int(given) if isinstance(given, bool | np.bool_ | np.integer) else given
        if type(delivered) is not int or delivered < 0:
            delivered = checks.integer("the number of packets that transmit() returns", delivered)
        held, taken = before[link], before[link] - after[link]
        if delivered > held or taken > held:
            raise ValueError(f"transmit() sent {max(delivered, taken)} packets from link {link}, which held {held}.")
        if delivered and delivered > taken:
            raise ValueError(
                f"transmit() returned {delivered} for link {link}, but took {taken} from its queue. Subtract what is "
                "delivered from self.queues, or call super().transmit(link, rate)."
            )
        return delivered

    def cost(self, given: Any, slot: int) -> float:
        if not (isinstance(given, _NUMBER) and math.isfinite(given)):
            raise ValueError(f"cost() must return one finite number, got {checks.shown(given)} in slot {slot}.")
        return float(given)

    def first_observation(self, given: Any) -> Observations:
        self.observation_size = np.size(given)
        return self.observation(given, 0)

    def observation(self, given: Any, slot: int) -> Observations:
        if "observe" not in self.overridden:
            return given
        obs, shape = np.array(given, np.float32), (self.observation_size,)
        if obs.shape != shape:
            raise ValueError(
                f"observe() must return a flat array that always has the same length, got shape {obs.shape} in slot "
                f"{slot} where {shape} was expected. Append with np.append(super().observe(), values)."
            )
        return obs
