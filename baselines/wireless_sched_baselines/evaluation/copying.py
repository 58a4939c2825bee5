"""Copying a user's learner, policy or wrappers, so that what befalls the copy leaves no trace."""

from __future__ import annotations

import io
import pickle
from collections.abc import Sequence
from typing import Any, TypeVar

from cloudpickle import Pickler

Copied = TypeVar("Copied")


class Shared:
    """Marks a class whose instances stay themselves in a copy, as a benchmark's task and its envs must."""


class Template:
    """Something from which copies are made. Unlike `copy.deepcopy`, they copy what a function has closed over.

    Each of the `holes` is left out, and gets a replacement in each copy. Classes stay themselves, because cloudpickle
    would replace their methods with its copies. It raises whatever pickling raises.
    """

    def __init__(self, thing: Any, holes: Sequence[Any] = ()) -> None:
        kept: list[Any] = []
        places = {id(hole): place for place, hole in enumerate(holes)}

        class Packer(Pickler):
            def persistent_id(self, item: Any) -> int | None:
                if id(item) not in places and isinstance(item, Shared | type):
                    places[id(item)] = len(holes) + len(kept)
                    kept.append(item)
                return places.get(id(item))

        packed = io.BytesIO()
        Packer(packed).dump(thing)
        self._packed, self._kept = packed.getvalue(), kept

    def copy(self, replacements: Sequence[Any] = ()) -> Any:
        items = [*replacements, *self._kept]

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return items[place]

        return Unpacker(io.BytesIO(self._packed)).load()


def copied(thing: Copied) -> Copied:
    return Template(thing).copy()
