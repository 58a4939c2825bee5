"""A family: many systems that one env can hold, one in each episode."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

from ... import checks
from ...io.text import counted
from ...processes.process_list import MAX_LINKS
from ..keywords import KEYWORDS, STRUCTURE
from ..named import ScenarioLike, get_scenario
from ..scenario import Scenario

Draw = Callable[[int], Scenario]
SEEDS = 2**32
"""An env draws with seeds below this, which every random generator takes."""

_TRIED_SEEDS = 2
_COMMON = ("senders", "bands", "flat_bands", "report_delay")


class Family:
    """A set of systems for one env, which may differ in their links, distributions, loads and conflict graphs.

    An env of a family draws a system for each episode, and pads it to `max_links` with links that never send.

    Args:
        systems: A list of scenarios, or a function from a seed to a Scenario. The same seed must give the same one.
        max_links: The largest number of links in any system. It may be left out if `systems` is a list.
        name: A label for reports.

    Attributes:
        systems: The list, or None if the family is endless.
        first: The first system of the list, or the system of seed 0. All others must have the same `senders`, `bands`,
            `flat_bands` and `report_delay`, and have conflicts or a power budget exactly if this one does.

    Example:
        >>> family = Family(["TwoLink", "FourLink"])
        >>> family.max_links, family.draw(1).name
        (4, 'FourLink')
    """

    def __init__(
        self, systems: Sequence[ScenarioLike] | Draw, max_links: int | None = None, *, name: str = "Custom"
    ) -> None:
        if not isinstance(name, str):
            raise ValueError(f"name must be text, got {checks.shown(name)}.")
        self.name = name
        self._draw = systems if callable(systems) else None
        self.systems = None if callable(systems) else _listed(systems)
        if max_links is None:
            if self.systems is None:
                raise ValueError("a family that draws its systems needs max_links=, the most links of any of them.")
            max_links = max(s.n_links for s in self.systems)
        self.max_links = checks.integer("max_links", max_links, 1, MAX_LINKS)
        self.first = self.systems[0] if self.systems else self._drawn(0)
        # The keywords that any of its systems may have. An env leaves out the work for all others.
        self._keywords = frozenset(KEYWORDS if self.systems is None else (k for s in self.systems for k in s.terms))
        for index, s in enumerate(self.systems or ()):
            with checks.located(f"systems[{index}]"):
                self.checked(s)
        for seed in range(0 if self.systems else _TRIED_SEEDS):
            if self.draw(seed) != self._drawn(seed):
                raise ValueError(
                    f"draw({seed}) gave two different systems, so no run could be repeated. "
                    "Take all of its randomness from the seed, as with numpy.random.default_rng(seed)."
                )

    def __repr__(self) -> str:
        return f"<family {self.summary}>"

    @property
    def summary(self) -> str:
        """The name and sizes in a few words, as reports give them."""
        if self.systems is None:
            return f"{self.name}: systems of up to {counted(self.max_links, 'link')}"
        sizes = [s.n_links for s in self.systems]
        fewest = f"{min(sizes):,} to " if min(sizes) < max(sizes) else ""
        return f"{self.name}: {counted(len(sizes), 'system')} of {fewest}{counted(max(sizes), 'link')}"

    @property
    def structure(self) -> dict[str, Any]:
        """A dict of the keywords that a base station knows in advance.

        A keyword that may differ between the family's systems has the value "varies".
        """
        own = {key: "varies" if self.may_have(key) else None for key in STRUCTURE}
        common = {key: getattr(self.first, key) for key in _COMMON}
        graph = {"conflicts": None if self.first.conflicts is None else "varies"}
        return own | common | graph | {"n_links": self.max_links, "max_links": self.max_links}

    def draw(self, seed: int) -> Scenario:
        """Return the system of this seed. A family made from a list goes round that list."""
        if self.systems:
            return self.systems[checks.integer("seed", seed) % len(self.systems)]
        s = self._drawn(seed)
        with checks.located(f"draw({seed})"):
            return self.checked(s)

    def checked(self, s: Scenario) -> Scenario:
        """Return the system, or raise a ValueError if an env of this family cannot hold it."""
        if s.schedule:
            raise ValueError(
                f"{checks.shown(s.name)} has phases, which a family's systems cannot have, nor one that is padded with "
                "max_links. Make an env of this scenario alone."
            )
        if s.n_links > self.max_links:
            raise ValueError(
                f"{checks.shown(s.name)} has {s.n_links:,} links, and max_links is {self.max_links:,}. Raise max_links."
            )
        if _manner(s) != _manner(self.first):
            key = next(key for key, value in _manner(s).items() if value != _manner(self.first)[key])
            raise ValueError(
                f"a family's systems must share a slot in the same way, but {checks.shown(s.name)} has "
                f"{_in_words(s, key)} and {checks.shown(self.first.name)} has {_in_words(self.first, key)}."
            )
        for key in s.terms.keys() - self._keywords:
            raise ValueError(
                f"{checks.shown(s.name)} has {key}, and no system of the family {checks.shown(self.name)} has. "
                "Make a Family that lists such a system, or one that draws its systems."
            )
        return s

    def may_have(self, keyword: str) -> bool:
        """Return whether any of its systems may have this keyword of `Scenario`."""
        return keyword in self._keywords

    def replace(self, **options: Any) -> Family:
        """Return the family with these keywords of `get_scenario` applied to each system."""
        if not options:
            return self
        if self.systems:
            return Family([get_scenario(s, **options) for s in self.systems], self.max_links, name=self.name)
        changed = Family(partial(_changed, self, options), self.max_links, name=self.name)
        changed._keywords = self._keywords | frozenset(changed.first.terms)
        return changed

    def padded(self, max_links: int) -> Family:
        """Return a family of the same systems, whose env has room for `max_links` links."""
        twin = copy(self)
        twin.max_links = max_links
        for s in self.systems or [self.first]:
            twin.checked(s)
        return twin

    def _drawn(self, seed: int) -> Scenario:
        assert self._draw is not None
        try:
            s = self._draw(seed)
        except Exception as error:
            if isinstance(self._draw, partial) and self._draw.func is _changed:
                raise
            raise ValueError(f"the family's draw({seed}) failed with {type(error).__name__}: {error}") from error
        if not isinstance(s, Scenario):
            raise ValueError(f"the family's draw({seed}) must return a Scenario, got {checks.shown(s)}.")
        return s


def _listed(systems: Any) -> tuple[Scenario, ...]:
    if not isinstance(systems, list | tuple):
        raise ValueError(
            f"a family needs a list of scenarios, or a function from a seed to one, got {checks.shown(systems)}."
        )
    if not systems:
        raise ValueError("a family needs at least one system, got an empty list.")
    found = []
    for index, given in enumerate(systems):
        with checks.located(f"systems[{index}]"):
            found.append(get_scenario(given))
    return tuple(found)


def _changed(family: Family, options: dict[str, Any], seed: int) -> Scenario:
    return get_scenario(family.draw(seed), **options)


def _manner(s: Scenario) -> dict[str, Any]:
    """Return the properties that fix an env's actions and observations, which all systems of a family must share."""
    common = {key: getattr(s, key) for key in _COMMON}
    return {"conflicts": s.conflicts is not None, **common, "power_budget": s.power_budget is not None}


def _in_words(s: Scenario, key: str) -> str:
    if key not in s.terms:
        return f"no {key}"
    return key if key == "conflicts" else f"{key}={s.terms[key]!r}"
