"""The families that have names, and their splits."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

from ... import checks
from ..scenario import Scenario
from . import cells, graphs
from .family import Family

FamilyLike: TypeAlias = "Family | str"


class _Named(NamedTuple):
    draw: Callable[[int, int, int, str], Scenario]  # from a seed, the fewest and the most links, and a name
    links: tuple[int, int]
    larger: tuple[int, int]
    words: str


FAMILIES = {
    "Cells": _Named(cells.draw, (4, 16), (32, 64), "Cells of 4 to 16 multi-rate links, of which one sends in a slot."),
    "Graphs": _Named(graphs.draw, (10, 32), (64, 128), "Conflict graphs of 10 to 32 multi-rate links, of four models."),
}
SPLITS = {"train": None, "test": 50, "larger": 20}
"""The number of systems in each split. System i of split k has the seed 3 i + k, so the splits do not overlap."""


def get_family(family: FamilyLike, /, *, split: str | None = None, **options: Any) -> Family:
    """Return a family, given its name. A Family is accepted too.

    Args:
        family: "Cells" or "Graphs".
        split: "train", the default, generates systems without end. "test" is 50 fixed systems that "train" never draws.
            "larger" is 20 systems that are two to four times the size of the largest training system.
        **options: Keywords of `get_scenario` for each of its systems, such as `load` and `report_delay`.

    Example:
        >>> len(get_family("Cells", split="test").systems)
        50
    """
    if not isinstance(family, Family):
        name = checks.choice("family", _bare(family) or family, FAMILIES)
        family = _built(name, checks.choice("split", "train" if split is None else split, SPLITS))
    elif split is not None:
        raise ValueError(f"only a named family has splits, got split={checks.shown(split)} for {family!r}.")
    return family.replace(**options)


def is_family(given: object) -> bool:
    """Return whether this is a Family, or the name or id of one."""
    return isinstance(given, Family) or str(_bare(given)).lower() in map(str.lower, FAMILIES)


def _bare(given: object) -> object:
    return given.removeprefix("WirelessSched/").removesuffix("-v0") if isinstance(given, str) else None


@cache
def _built(name: str, split: str) -> Family:
    most = FAMILIES[name].larger[1] if split == "larger" else FAMILIES[name].links[1]
    draw, count = partial(_draw, name, split), SPLITS[split]
    if count:
        return Family([draw(index) for index in range(count)], most, name=f"{name} ({split})")
    family = Family(draw, most, name=name)
    family._keywords = frozenset(family.first.terms)
    return family


def _draw(name: str, split: str, index: int) -> Scenario:
    named = FAMILIES[name]
    fewest, most = named.larger if split == "larger" else named.links
    return named.draw(len(SPLITS) * index + list(SPLITS).index(split), fewest, most, f"{name} {split} {index}")
