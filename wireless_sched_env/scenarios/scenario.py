"""A scenario: the traffic, the channels and the buffers of N links."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..capacity.region import CapacityRegion
from ..checks import Floats
from ..io.text import counted
from ..processes.basic import BERNOULLI_ADVICE, Process
from ..processes.joint import Joint
from ..processes.process_list import ProcessList

FORMAT_VERSION = 1
MAX_QUEUE = 2**24
"""The largest queue that a float32 observation holds exactly."""


@dataclass(frozen=True, init=False)
class Scenario:
    """N links, each with an arrival process, a channel process and a queue. Immutable.

    Args:
        arrivals: One process for each link, or one `Joint` for all.
        channels: Likewise. A channel's value is how many packets the link can send in that slot.
        buffer: The most packets that a queue holds: one number, one for each link, or None for no limit.
            A packet that finds its queue full is dropped.
        name: A label for reports. It plays no part in equality.
    """

    arrivals: ProcessList
    channels: ProcessList
    buffer: int | tuple[int, ...] | None
    name: str = field(compare=False)

    def __init__(
        self,
        arrivals: Sequence[Process] | Joint,
        channels: Sequence[Process] | Joint,
        *,
        buffer: int | Sequence[int] | None = None,
        name: str = "Custom",
    ) -> None:
        arrivals, channels = ProcessList.of("arrivals", arrivals), ProcessList.of("channels", channels)
        if len(arrivals) != len(channels):
            raise ValueError(
                f"got {len(arrivals)} arrival processes and {len(channels)} channels. Give each link one of each."
            )
        if not isinstance(name, str):
            raise ValueError(f"name must be text, got {checks.shown(name)}.")
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "channels", channels)
        object.__setattr__(self, "buffer", _checked_buffer(buffer, len(arrivals)))
        object.__setattr__(self, "name", name)

    @classmethod
    def on_off(
        cls,
        arrival_rates: ArrayLike,
        p_on: ArrayLike,
        *,
        buffer: int | Sequence[int] | None = None,
        name: str = "Custom",
    ) -> Scenario:
        """Bernoulli arrivals and ON/OFF channels. `p_on` is a list, or one number for all links."""
        rates = checks.vector("arrival_rates", arrival_rates, high=1, advice=BERNOULLI_ADVICE)
        if np.isscalar(p_on):
            p_on = np.full(len(rates), checks.number("p_on", p_on, 0, 1))
        channels = ProcessList.bernoulli(checks.vector("p_on", p_on, len(rates), high=1))
        return cls(ProcessList.bernoulli(rates), channels, buffer=buffer, name=name)

    @property
    def n_links(self) -> int:
        return len(self.arrivals)

    @property
    def arrival_rates(self) -> Floats:
        """Mean packets a slot on each link."""
        return self.arrivals.means

    @cached_property
    def capacity_region(self) -> CapacityRegion:
        """The arrival rates that some policy can carry on these channels."""
        return CapacityRegion(self.channels, self.arrival_rates)

    @property
    def load(self) -> float:
        """The smallest rho with the arrival rates in rho x the capacity region. Above 1 is overload."""
        return self.capacity_region.load()

    @property
    def summary(self) -> str:
        """The name, size and load in a few words, as reports give them."""
        load = known_load(self)
        links = counted(self.n_links, "link")
        buffers = "" if self.buffer is None else f", buffers of {checks.shown(self.buffer)} packets"
        return f"{self.name}: {links}, load {'not solved' if load is None else format(load, '.4g')}{buffers}"

    def with_load(self, load: float) -> Scenario:
        """The same traffic mix, rescaled to the given load."""
        load = checks.number("load", load)
        if not 0 < self.load < np.inf:
            cause = "it has no traffic" if self.load == 0 else "a link with traffic is never ON"
            raise ValueError(f"cannot rescale {self.name} to load {load:g}: {cause}.")
        with checks.located(f"at load {load:g}"):
            arrivals = self.arrivals.scaled(load / self.load)
        return Scenario(arrivals, self.channels, buffer=self.buffer, name=self.name)

    def with_buffer(self, buffer: int | Sequence[int] | None) -> Scenario:
        """The same system with other buffers."""
        return Scenario(self.arrivals, self.channels, buffer=buffer, name=self.name)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data that holds the whole scenario."""
        data = {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "arrivals": self.arrivals.to_data(),
            "channels": self.channels.to_data(),
        }
        if self.buffer is not None:
            data["buffer"] = self.buffer if isinstance(self.buffer, int) else list(self.buffer)
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Scenario:
        """The inverse of `to_dict`. An optional `load` rescales the traffic."""
        if not isinstance(data, Mapping):
            raise ValueError(f"a scenario must be a table of keys and values, got {checks.shown(data)}.")
        version = checks.integer("format_version", data.get("format_version", FORMAT_VERSION), 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"format_version {version} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade wireless-sched-env."
            )
        checks.keywords("a scenario", data, ["format_version", "name", "arrivals", "channels", "buffer", "load"])
        arrivals, channels = (ProcessList.from_data(key, data.get(key)) for key in ("arrivals", "channels"))
        scenario = cls(arrivals, channels, buffer=data.get("buffer"), name=data.get("name", "Custom"))
        return scenario if data.get("load") is None else scenario.with_load(data["load"])


def known_load(scenario: Scenario) -> float | None:
    """The load, or None where there are too many unlike links to solve for it."""
    try:
        return scenario.load
    except checks.TooLargeError:
        return None


def _checked_buffer(buffer: Any, n_links: int) -> int | tuple[int, ...] | None:
    if buffer is None:
        return None
    if not isinstance(buffer, list | tuple | np.ndarray):
        return checks.integer("buffer", buffer, 1, MAX_QUEUE)
    if len(buffer) != n_links:
        raise ValueError(f"buffer must be one number, or one for each of {n_links} links, got {len(buffer)}.")
    return tuple(checks.integer(f"buffer[{link}]", size, 1, MAX_QUEUE) for link, size in enumerate(buffer))
