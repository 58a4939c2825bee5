"""Snapshots of the user's own modules. Workers import these, and cached runs are checked against them."""

from __future__ import annotations

import os
import pickle
import re
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from .digests import OUR_PACKAGES, digest, digest_of_object

_LARGEST_SETTING = 50_000_000  # bytes
_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class _Module:
    file: str
    source: bytes
    settings: dict[str, tuple[str, bytes]]  # the digest and the pickle of each of its variables


@dataclass
class UserCode(MetaPathFinder, Loader):
    """The source and variables of the user's modules. In a worker, it is the import hook that serves those modules."""

    modules: dict[str, _Module]
    caller: tuple[str, int] = field(default_factory=lambda: (_THIS_PROCESS, os.getpid()))
    call: str = field(default_factory=lambda: uuid.uuid4().hex)
    _waiting: list[tuple[ModuleType, str, bytes]] = field(default_factory=list)

    @classmethod
    def as_loaded(cls) -> UserCode:
        return cls({name: _Module(file, _source(module), _settings(module)) for name, file, module in _user_modules()})

    def inputs(self) -> dict[str, str]:
        """Return a hash of each of the user's source files that this process has loaded, and of their variables."""
        found: dict[str, str] = {}
        for name, file, module in _user_modules():
            settings = self.modules[name].settings if name in self.modules else _settings(module)
            found |= {file: _digest_of_source(_source(module))} | _digests_of_settings(name, settings)
        return found

    def changed(self, inputs: dict[str, str]) -> list[str]:
        """Return the names of the user's source files and variables that have changed since a cached run.

        `inputs` maps each name to its hash at the time of that run. A module that is not loaded is read from its file.
        """
        sources = {module.file: module.source for module in self.modules.values()}
        now = {key: _digest_of_source(sources.get(key) or _read(key)) for key in inputs if key.endswith(".py")}
        for name, module in self.modules.items():
            now |= _digests_of_settings(name, module.settings)
        return [key for key, value in inputs.items() if now.get(key, value) != value]

    def install(self) -> None:
        """In a worker, unload the user's modules of any earlier call, and import them from this snapshot instead."""
        earlier = [finder for finder in sys.meta_path if isinstance(finder, UserCode)]
        if self.caller != (_THIS_PROCESS, os.getpid()) and not any(finder.call == self.call for finder in earlier):
            sys.meta_path[:] = [self, *(finder for finder in sys.meta_path if finder not in earlier)]
            for name, _, _ in _user_modules():
                del sys.modules[name]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.modules:
            is_folder = name not in sys.modules and any(other.startswith(f"{name}.") for other in self.modules)
            return _namespace(name, path) if is_folder else None
        file = Path(self.modules[name].file)
        inside = [str(file.parent)] if file.stem == "__init__" else None
        return spec_from_file_location(name, file, loader=self, submodule_search_locations=inside)

    def exec_module(self, module: ModuleType) -> None:
        sent = self.modules[module.__name__]
        vars(module.__spec__)["source_as_loaded"] = sent.source
        exec(compile(sent.source, sent.file, "exec", dont_inherit=True), vars(module))
        for key, (wanted, packed) in sent.settings.items():
            if key not in vars(module) or digest_of_object(vars(module)[key]) != wanted:
                self._waiting.append((module, key, packed))
        waiting, self._waiting = self._waiting, []
        for owner, key, packed in waiting:
            try:
                setattr(owner, key, pickle.loads(packed))
            except (AttributeError, ImportError):  # The value comes from a module that is still being imported.
                self._waiting.append((owner, key, packed))


def _namespace(name: str, path: Any) -> ModuleSpec:
    """Return the import spec of a namespace package, whose folder may not exist on the worker."""
    return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)


def _user_modules() -> Iterator[tuple[str, str, ModuleType]]:
    for name, module in list(sys.modules.items()):
        file = str(vars(module).get("__file__")) if type(module) is ModuleType else ""
        ours = name.partition(".")[0] in (*OUR_PACKAGES, "__main__", "__mp_main__")
        if file.endswith(".py") and not ours and module.__spec__ and not _holds_libraries(os.path.dirname(file)):
            yield name, file, module


@cache
def _holds_libraries(folder: str) -> bool:
    """Return whether this folder, or a parent, holds the standard library or installed packages."""
    path = Path(folder)
    if folder == sysconfig.get_path("stdlib") or path.name in ("site-packages", "dist-packages"):
        return True
    if folder in sys.path and any(path.glob("*.dist-info")) and path != Path.cwd():
        return True
    return path.parent != path and _holds_libraries(str(path.parent))


def _source(module: ModuleType) -> bytes:
    """Return a module's source as it was first read. An edit counts only once the module is imported again."""
    spec = vars(module.__spec__)
    if "source_as_loaded" not in spec:
        spec["source_as_loaded"] = _read(str(module.__file__))
    return spec["source_as_loaded"]


def _read(file: str) -> bytes:
    return Path(file).read_bytes() if os.path.isfile(file) else b""


def _digest_of_source(source: bytes) -> str:
    """Return a hash of source code and of the value of each environment variable whose name it quotes."""
    text = source.decode(errors="replace")
    return digest([text, [os.environ.get(word) for word in re.findall(r"""["'](\w+)["']""", text)]])


def _digests_of_settings(name: str, settings: dict[str, tuple[str, bytes]]) -> dict[str, str]:
    return {f"a variable of the module {name!r}": digest({key: value for key, (value, _) in settings.items()})}


def _settings(module: ModuleType) -> dict[str, tuple[str, bytes]]:
    found = {}
    for key, value in list(vars(module).items()):
        defined_here = callable(value) and getattr(value, "__module__", None) == module.__name__
        if (
            key.startswith("__")
            or isinstance(value, ModuleType)
            or (defined_here and getattr(value, "__qualname__", None) == key)
        ):
            continue
        with suppress(Exception):  # What cannot be pickled, such as a lock, is left as importing the module makes it.
            if len(packed := cloudpickle.dumps(value)) <= _LARGEST_SETTING:
                found[key] = digest_of_object(value) or "", packed
    return found
