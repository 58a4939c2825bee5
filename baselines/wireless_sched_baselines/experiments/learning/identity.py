"""Telling whether a learner is the one whose results are stored, in a script or in a notebook."""

from __future__ import annotations

import inspect
import sysconfig
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(item: Any, seen: tuple[int, ...] = ()) -> Any:
    """Plain data that changes with a learner's code, its bound arguments, and the user's own things that it names.

    Installed libraries count by name alone, and a user's module by its text.
    """
    if id(item) in seen:
        return "..."

    def each(*parts: Any) -> list[Any]:
        return [fingerprint(part, (*seen, id(item))) for part in parts]

    if isinstance(item, str | bytes | int | float | complex | range | PurePath | np.generic | None):
        return repr(item)
    if isinstance(item, np.ndarray):
        return each(item.tolist())
    if isinstance(item, Mapping):
        return each(*item.items())
    if isinstance(item, list | tuple):
        return each(*item)
    if isinstance(item, set | frozenset):
        return sorted(map(repr, each(*item)))
    if isinstance(item, partial):
        return each(item.func, item.args, item.keywords)
    if inspect.ismethod(item):
        return each(item.__func__, item.__self__)
    if isinstance(item, staticmethod | classmethod | property):
        return each(item.fget if isinstance(item, property) else item.__func__)
    if isinstance(item, CodeType):
        return each(item.co_code, item.co_consts, item.co_names)
    if isinstance(item, ModuleType):
        return item.__name__ if _is_installed(item) else _text_of(item)
    if inspect.isfunction(item):
        closure = [cell.cell_contents for cell in item.__closure__ or ()]
        if _is_installed(item):
            return each(item.__module__, item.__qualname__, closure)
        named = {name: item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__}
        return each(item.__code__, item.__defaults__, item.__kwdefaults__, closure, named)
    if inspect.isclass(item):
        if _is_installed(item):
            return each(item.__module__, item.__qualname__)
        return each(item.__bases__, {key: value for key, value in vars(item).items() if not key.startswith("_abc")})
    public = {key: value for key, value in getattr(item, "__dict__", {}).items() if not key.startswith("_")}
    return each(type(item), public if _is_installed(type(item)) else getattr(item, "__dict__", None))


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]


def _is_installed(item: Any) -> bool:
    module = inspect.getmodule(item)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_INSTALLED) or module.__name__.startswith("wireless_sched_")


def _text_of(module: ModuleType) -> str:
    try:
        return inspect.getsource(module)
    except (OSError, TypeError):
        return module.__name__
