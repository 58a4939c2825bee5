"""A scenario: N links with their traffic and channels, how they share a slot, and what a slot costs."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..capacity.cycles import CycleRegion
from ..capacity.region import CapacityRegion
from ..capacity.sharing import ONE_LINK, Pairs, Sharing
from ..checks import Floats, Ints
from ..io.text import counted
from ..processes.basic import BERNOULLI_ADVICE
from ..processes.joint import Joint
from ..processes.process import Process
from ..processes.process_list import ProcessList
from . import common_clock, pairing, per_link
from .cycle_means import averaged, stretches
from .keywords import KEYWORDS, SHARING, newest_format
from .phases import PHASES_FORMAT, Schedule, checked_schedule, phase_tables
from .validity import NotValidError, require

_LOAD_VALID_FOR = (
    *(*SHARING, "buffer", "weights", "deadline", "error_rate"),
    *("report_delay", "flat_bands", "power_budget", "power", "phases"),
)
_MOST_LOADS_LISTED = 6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """N links, each with an arrival process, a channel process and a queue. Immutable.

    One link sends in a slot, unless one of `senders`, `bands` and `conflicts` is given. Each of `buffer`, `weights`,
    `deadline`, `error_rate` and `power` is one number, or one for each link. A slot's cost is the sum over links of
    weight x queue, or for a link with a deadline, weight x packets lost.

    `Scenario.phases` makes a system whose arrivals and channels change over time.

    Args:
        arrivals: One process for each link, or one `Joint` for all.
        channels: Likewise. A channel's value is how many packets the link can send in that slot.
        senders: Any so many links may send together.
        bands: So many resource blocks, each given to one link. A link has an independent copy of its channel on each.
        conflicts: Pairs of links that cannot send together, or a graph with `edges`. Any other set of links may.
        buffer: The most packets that a queue holds. A packet that finds its queue full is dropped.
        weights: What a link's packets count for in the cost.
        deadline: A packet expires unless it leaves with a delay of at most so many slots. None for a link with none.
        error_rate: The chance that all that a link sends in a slot fails, and stays in its queue.
        name: A label for reports. It plays no part in equality.
        report_delay: The scheduler knows each channel as it was so many slots ago, or "never". When a slot ends it
            learns the channels of the links that it picked.
        flat_bands: A link has one channel on all of its bands, and not an independent copy on each.
        power_budget: The most power that a slot may spend in the long run. Keeping to it is the policy's task.
        power: What a pick that sends anything spends of that budget. By default 1.

    Example:
        >>> cell = Scenario([Poisson(0.3)] * 3, [Bernoulli(1)] * 3, senders=2)
        >>> round(cell.load, 6)
        0.45
    """

    arrivals: ProcessList
    channels: ProcessList
    buffer: int | tuple[int, ...] | None
    weights: float | tuple[float, ...] | None
    deadline: int | tuple[int | None, ...] | None
    error_rate: float | tuple[float, ...] | None
    sharing: Sharing
    name: str
    report_delay: int | str | None
    flat_bands: bool | None
    power_budget: float | None
    power: float | tuple[float, ...] | None
    schedule: Schedule = ()
    """The slots and the scenario of each phase. It is empty for a system that does not change."""

    def __init__(
        self,
        arrivals: Sequence[Process] | Joint,
        channels: Sequence[Process] | Joint,
        *,
        senders: int | None = None,
        bands: int | None = None,
        conflicts: Any = None,
        buffer: int | Sequence[int] | None = None,
        weights: float | Sequence[float] | None = None,
        deadline: int | Sequence[int | None] | None = None,
        error_rate: float | Sequence[float] | None = None,
        name: str = "Custom",
        report_delay: int | str | None = None,
        flat_bands: bool | None = None,
        power_budget: float | None = None,
        power: float | Sequence[float] | None = None,
    ) -> None:
        self._fill(**{key: value for key, value in locals().items() if key != "self"})
        pairing.warn_of_mixed_users(self.arrivals, self.channels)

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Scenario) else NotImplemented

    def __repr__(self) -> str:
        if self.schedule:
            return f"Scenario.phases({list(self.schedule)!r}, name={self.name!r})"
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self) if field.name != "schedule")
        return f"Scenario({', '.join(shown)})"

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self.schedule or (self.arrivals, self.channels, tuple(self.keywords.items()))

    @classmethod
    def _of(cls, **arguments: Any) -> Scenario:
        """Construct a scenario from keyword arguments, which may be any of those in KEYWORDS."""
        scenario = cls.__new__(cls)
        scenario._fill(**arguments)
        return scenario

    def _fill(self, arrivals: Any, channels: Any, name: str, **terms: Any) -> None:
        arrivals, channels = ProcessList.of("arrivals", arrivals), ProcessList.of("channels", channels)
        if len(arrivals) != len(channels):
            raise ValueError(
                f"got {len(arrivals)} arrival processes and {len(channels)} channels. Give each link one of each."
            )
        if not isinstance(name, str):
            raise ValueError(f"name must be text, got {checks.shown(name)}.")
        fields = {
            key: None if terms.get(key) is None else keyword.check(key, terms[key], len(arrivals))
            for key, keyword in KEYWORDS.items()
            if keyword.check
        }
        sharing = Sharing.checked(len(arrivals), **{key: terms.get(key) for key in SHARING})
        vars(self).update(fields, arrivals=arrivals, channels=channels, sharing=sharing, name=name)
        for key, keyword in KEYWORDS.items():
            given = terms.get(key)
            if keyword.beside and given is not None and given is not False and keyword.beside not in self.terms:
                raise ValueError(f"{key} has no effect without {keyword.beside}. Give that too, or leave {key} out.")

    @classmethod
    def on_off(cls, arrival_rates: ArrayLike, p_on: ArrayLike, **keywords: Any) -> Scenario:
        """Return a scenario with Bernoulli arrivals and ON/OFF channels.

        `p_on` is one probability for all links, or a list. Other keywords go to the constructor.
        """
        rates = checks.vector("arrival_rates", arrival_rates, high=1, advice=BERNOULLI_ADVICE)
        if np.isscalar(p_on):
            p_on = np.full(len(rates), checks.number("p_on", p_on, 0, 1))
        channels = ProcessList.bernoulli(checks.vector("p_on", p_on, len(rates), high=1))
        return cls(ProcessList.bernoulli(rates), channels, **keywords)

    @classmethod
    def phases(cls, schedule: Sequence[tuple[int, Scenario]], *, name: str = "Custom") -> Scenario:
        """Return a system that goes through these phases in turn from slot 0, and then repeats the cycle.

        All links change together, and queues carry over. The result's `arrivals`, `channels` and `arrival_rates` are
        averages over a cycle, and its `schedule` has those of each phase.

        Args:
            schedule: The number of slots and the scenario of each phase, for up to 1,000 phases. The scenarios may
                differ only in their arrivals and channels.
            name: A label for reports.

        Example:
            >>> light, heavy = (get_scenario("MultiRate", load=load) for load in (0.5, 1.1))
            >>> rush_hour = Scenario.phases([(1500, light), (500, heavy)])
            >>> rush_hour.cycle_slots, round(rush_hour.load, 6)
            (2000, 0.65)
        """
        checked = checked_schedule(schedule, cls)
        lengths = [slots for slots, _ in checked]
        scenario = cls._of(
            arrivals=averaged([phase.arrivals for _, phase in checked], lengths),
            channels=averaged([phase.channels for _, phase in checked], lengths),
            name=name,
            **checked[0][1].keywords,
        )
        vars(scenario)["schedule"] = checked
        return scenario

    @property
    def cycle_slots(self) -> int | None:
        """The slots of all phases together, or None for a system that does not change."""
        return sum(slots for slots, _ in self.schedule) or None

    def phase_at(self, slot: int) -> int:
        """Return the index of the phase that holds in this slot of an episode. Without phases it is 0."""
        return bisect_right(self._phase_ends, slot % self._phase_ends[-1]) if self.schedule else 0

    @cached_property
    def _phase_ends(self) -> list[int]:
        return list(accumulate(slots for slots, _ in self.schedule))

    @property
    def systems(self) -> tuple[Scenario, ...]:
        """The scenario of each phase, or this scenario alone if it has no phases."""
        return tuple(phase for _, phase in self.schedule) or (self,)

    @property
    def n_links(self) -> int:
        return len(self.arrivals)

    @property
    def senders(self) -> int:
        return self.sharing.senders

    @property
    def bands(self) -> int:
        return self.sharing.bands

    @property
    def conflicts(self) -> Pairs | None:
        return self.sharing.conflicts

    @property
    def one_link(self) -> bool:
        """Whether one link sends in a slot, as in the paper."""
        return self.sharing == ONE_LINK

    @property
    def may_idle(self) -> bool:
        """Whether a policy may choose to send nothing. Under a power budget it may, with action N."""
        return self.power_budget is not None

    @property
    def cost_is_backlog(self) -> bool:
        return self.weights is None and self.deadline is None

    @property
    def terms(self) -> dict[str, Any]:
        """A dict of the scenario's extensions of Neely's basic model, such as bands, weights or deadlines.

        It has the entries of `keywords` and, if the system has phases, their lengths under the key "phases".
        """
        return ({"phases": tuple(slots for slots, _ in self.schedule)} if self.schedule else {}) | self.keywords

    @property
    def keywords(self) -> dict[str, Any]:
        """A dict of the constructor's optional arguments that differ from their defaults, except for `name`."""
        own = {key: vars(self).get(key) for key in KEYWORDS if key not in SHARING}
        return self.sharing.keywords | {key: value for key, value in own.items() if value is not None}

    @property
    def arrival_rates(self) -> Floats:
        """The mean number of packets that arrive at each link in a slot."""
        return self.arrivals.means

    @cached_property
    def link_weights(self) -> Floats:
        return per_link.spread(self.weights, self.n_links, 1.0)

    @cached_property
    def link_deadlines(self) -> Ints:
        """Each link's deadline in slots, or 0 for a link that has none."""
        return per_link.spread(self.deadline, self.n_links, 0)

    @cached_property
    def link_error_rates(self) -> Floats:
        return per_link.spread(self.error_rate, self.n_links, 0.0)

    @cached_property
    def link_powers(self) -> Floats:
        return per_link.spread(self.power, self.n_links, 1.0)

    @cached_property
    def capacity_region(self) -> CapacityRegion:
        """The arrival rates that some policy can carry on these channels. With phases, they are means over a cycle."""
        require("the load", self, _LOAD_VALID_FOR)
        if any(phase.channels != self.channels for _, phase in self.schedule):
            shares = stretches([phase.channels for phase in self.systems], [slots for slots, _ in self.schedule])
            return CycleRegion(shares, self.channels, self.arrival_rates, self.sharing, self.link_error_rates)
        return common_clock.capacity_region(self.channels, self.arrival_rates, self.sharing, self.link_error_rates)

    @property
    def load(self) -> float:
        """The traffic as a fraction of the most that any scheduler could carry in the same proportions.

        It is the smallest rho with the arrival rates in rho x the capacity region, so a load above 1 is an overload. It
        assumes a scheduler that knows the channels and has no power budget. With phases it is the load of a whole
        cycle, and a single phase may be overloaded.
        """
        return self.capacity_region.load()

    @property
    def summary(self) -> str:
        """The name, size and load in a few words, as reports give them."""
        load = known_load(self)
        parts = [counted(self.n_links, "link"), *([] if self.one_link else [self.sharing.words])]
        parts.append("load not solved" if load is None else f"load {load:.4g}")
        if load is not None and (error := self.capacity_region.load_error):
            parts[-1] = f"load {load:.3f} ± {max(error, 0.001):.3f} (sampled)"
        if self.schedule:
            parts.append(_phases_in_words(self))
        parts += [_in_words(key, value) for key, value in self.keywords.items() if key not in SHARING]
        return f"{self.name}: {', '.join(parts)}"

    def with_load(self, load: float) -> Scenario:
        """Return the scenario with all of its traffic scaled by one factor, so that it has the given load."""
        load = checks.number("load", load)
        if not 0 < self.load < np.inf:
            cause = "it has no traffic" if self.load == 0 else "a link with traffic is never ON"
            raise ValueError(f"cannot rescale {self.name} to load {load:g}: {cause}.")
        with checks.located(f"at load {load:g}"):
            return self._scaled(load / self.load)

    def _scaled(self, factor: float) -> Scenario:
        if self.schedule:
            return self._in_each_phase(lambda phase: phase._scaled(factor), self.name)
        return self.replace(arrivals=self.arrivals.scaled(factor))

    def _in_each_phase(self, change: Callable[[Scenario], Scenario], name: str) -> Scenario:
        return Scenario.phases([(slots, change(phase)) for slots, phase in self.schedule], name=name)

    def with_buffer(self, buffer: int | Sequence[int] | None) -> Scenario:
        """Return the same system with other buffer sizes."""
        return self.replace(buffer=buffer)

    def replace(self, **changes: Any) -> Scenario:
        """Return a copy with some arguments changed. Giving `senders`, `bands` or `conflicts` removes the other two."""
        checks.keywords("a scenario", changes, ["arrivals", "channels", "name", *KEYWORDS])
        if self.schedule:
            if "arrivals" in changes or "channels" in changes:
                raise ValueError(
                    "each phase has its own arrivals and channels. Replace them in the scenarios of `schedule`, "
                    "and pass those to Scenario.phases."
                )
            name = changes.pop("name", self.name)
            return self._in_each_phase(lambda phase: phase.replace(**changes), name)
        shared_anew = any(changes.get(key) is not None for key in SHARING)
        kept = {key: value for key, value in self.keywords.items() if not (shared_anew and key in SHARING)}
        scenario = Scenario._of(
            **{"arrivals": self.arrivals, "channels": self.channels, "name": self.name} | kept | changes
        )
        if any(isinstance(changes.get(side), list | tuple) for side in ("arrivals", "channels")):
            pairing.warn_of_mixed_users(scenario.arrivals, scenario.channels)
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Return the whole scenario as plain data that JSON can hold."""
        terms = {key: _listed(value) for key, value in self.keywords.items()}
        needs = [each.format_version for s in self.systems for each in (*s.arrivals.others, *s.channels.others)]
        needs += [KEYWORDS[key].format_version for key in terms]
        version = max([PHASES_FORMAT if self.schedule else 1, *needs])
        return {"format_version": version, **self._name_and_processes(), **terms}

    def _name_and_processes(self) -> dict[str, Any]:
        if self.schedule:
            phases = [{"slots": slots} | phase._name_and_processes() for slots, phase in self.schedule]
            return {"name": self.name, "phases": phases}
        return {"name": self.name, "arrivals": self.arrivals.to_data(), "channels": self.channels.to_data()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Scenario:
        """Return the scenario that `to_dict` wrote. An optional key `load` rescales the traffic."""
        if not isinstance(data, Mapping):
            raise ValueError(f"a scenario must be a table of keys and values, got {checks.shown(data)}.")
        newest = newest_format()
        version = checks.integer("format_version", data.get("format_version", newest), 1)
        if version > newest:
            raise ValueError(
                f"format_version {version} is newer than this release reads ({newest}). Upgrade wireless-sched-env."
            )
        known = ["format_version", "name", "arrivals", "channels", "phases", "load", *KEYWORDS]
        checks.keywords("a scenario", data, known)
        scenario = cls._phases_from_dict(data) if "phases" in data else cls._plain_from_dict(data)
        return scenario if data.get("load") is None else scenario.with_load(data["load"])

    @classmethod
    def _phases_from_dict(cls, data: Mapping[str, Any]) -> Scenario:
        common, schedule = {key: data[key] for key in ("name", *KEYWORDS) if key in data}, []
        for index, (slots, table) in enumerate(phase_tables(data)):
            with checks.located(f"phases[{index}]"):
                schedule.append((slots, cls.from_dict(common | table)))
        return cls.phases(schedule, name=data.get("name", "Custom"))

    @classmethod
    def _plain_from_dict(cls, data: Mapping[str, Any]) -> Scenario:
        arrivals, channels = (ProcessList.from_data(key, data.get(key)) for key in ("arrivals", "channels"))
        if pairing.leaves_order_open(data["arrivals"]) and pairing.leaves_order_open(data["channels"]):
            channels = pairing.in_order_of(arrivals, channels)
        pairing.warn_of_mixed_users(arrivals, channels)
        terms = {key: data.get(key) for key in KEYWORDS}
        return cls._of(arrivals=arrivals, channels=channels, name=data.get("name", "Custom"), **terms)


def known_load(scenario: Scenario, rates: Floats | None = None) -> float | None:
    """Return the load of the scenario's own rates or of `rates`, or None if it is undefined or too hard to solve."""
    try:
        return scenario.capacity_region.load(rates)
    except (checks.TooLargeError, NotValidError):
        return None


def _phases_in_words(s: Scenario) -> str:
    """Return the length of the cycle and the load of each phase, or the range of the loads if there are many."""
    words = f"{counted(len(s.schedule), 'phase')} in a cycle of {counted(s.cycle_slots or 0, 'slot')}"
    loads = [load for phase in s.systems if (load := known_load(phase)) is not None]
    if len(loads) < len(s.schedule):
        return words
    digits = 3 if any(phase.capacity_region.load_error for phase in s.systems) else 4
    if len(loads) > _MOST_LOADS_LISTED:
        return f"{words} (loads from {min(loads):.{digits}g} to {max(loads):.{digits}g})"
    return f"{words} (load{'s' * (len(loads) > 1)} {', '.join(f'{load:.{digits}g}' for load in loads)})"


def _listed(value: Any) -> Any:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def _in_words(key: str, value: Any) -> str:
    words = KEYWORDS[key].words
    return words(value) if callable(words) else words.format(_few(value))


def _few(value: Any) -> str:
    """Format a keyword's value for the summary: a number, the range of a list of numbers, or text as it is."""
    if isinstance(value, str):
        return value
    numbers = [item for item in (value if isinstance(value, tuple) else [value]) if item is not None]
    return " to ".join(dict.fromkeys(f"{end:,.8g}" for end in (min(numbers), max(numbers))))
