"""Short hashes that tell whether a cached run was made from the same code and data."""

from __future__ import annotations

import hashlib
import io
import json
import os
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from cloudpickle import Pickler

OUR_PACKAGES = "wireless_sched_env", "wireless_sched_baselines", "wireless_sched_agents"
_NO_INPUTS = "__pycache__", "reference"  # folders of what was worked out, on which no result depends
_SET_BY_CHANCE = "__slotnames__", "__firstlineno__", "_cloudpickle_submodules"


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def shipped_files() -> str:
    """Return a hash of the installed code, recipes and weights, which can change within a version."""
    folders = [Path(spec.origin).parent for spec in map(find_spec, OUR_PACKAGES) if spec and spec.origin]
    return digest([contents(folder, "**/*") for folder in folders])


def contents(path: Path, pattern: str = "*") -> str:
    """Return a hash of a file, or of the files in a folder."""
    files = sorted(path.glob(pattern)) if path.is_dir() else [path if path.exists() else Path(f"{path}.zip")]
    files = [file for file in files if file.is_file() and file.parent.name not in _NO_INPUTS]
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def digest_of_object(thing: Any) -> str | None:
    """Return a hash of an object as it would be sent to a worker, or None if it cannot be pickled.

    The hash covers the code of functions and classes from a script or notebook, the values that they refer to, and any
    bound arguments. An imported module counts only by its name.
    """
    packed = io.BytesIO()
    try:
        (pickler := _SteadyPickler(packed)).dump(thing)
    except Exception:  # Pickling a user's object can raise anything.
        return None
    return digest([hashlib.sha256(packed.getvalue()).hexdigest(), pickler.plain_parts])


class _SteadyPickler(Pickler):
    """A pickler that omits what differs between processes, such as addresses, line numbers and the order of sets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.plain_parts: list[Any] = []

    def persistent_id(self, item: Any) -> int | None:
        if type(item) is str:  # It may name an environment variable, whose value then counts too.
            self.plain_parts.append([item, os.environ.get(item) if item.isidentifier() else None])
        elif isinstance(item, CodeType):
            self.plain_parts.append(digest_of_object([item.co_code, item.co_consts, item.co_names]))
        elif type(item) in (set, frozenset):
            self.plain_parts.append(sorted(str(digest_of_object(member)) for member in item))
        elif hasattr(type(item), "untyped_storage"):  # a tensor
            self.plain_parts.append(digest([str(item.dtype), repr(item.tolist())]))
        else:
            return None
        return 0

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, FunctionType | type) and "__wrapped__" in getattr(item, "__dict__", ()):
            return list, (), item.__wrapped__  # A cached function is pickled by its name alone.
        reduced = super().reducer_override(item)
        if not (isinstance(reduced, tuple) and len(reduced) == 6):
            return reduced
        # A function or a class is pickled by value. Cloudpickle gives each such class a random name of 32 digits.
        make, arguments, states, *rest = reduced
        steady = tuple(each for each in arguments if not (isinstance(each, str) and len(each) == 32))
        states = [{key: value for key, value in state.items() if key not in _SET_BY_CHANCE} for state in states]
        return make, steady, states, *rest
