"""Copying a user's learner or policy, so that what befalls the copy leaves no trace."""

from __future__ import annotations

import io
import pickle
from typing import Any, TypeVar

from cloudpickle import Pickler

from .task import Task, TaskEnv

Copied = TypeVar("Copied")


def copied(thing: Copied) -> Copied:
    """Unlike `copy.deepcopy`, this copies what a function has closed over. It raises whatever pickling raises.

    A task and its envs stay themselves. So do classes, whose methods cloudpickle would replace with its copies.
    """
    kept: list[Any] = []

    class Packer(Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, Task | TaskEnv | type):
                return None
            kept.append(item)
            return len(kept) - 1

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return kept[place]

    packed = io.BytesIO()
    Packer(packed).dump(thing)
    return Unpacker(io.BytesIO(packed.getvalue())).load()
