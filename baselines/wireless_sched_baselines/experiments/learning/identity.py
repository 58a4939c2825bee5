"""Telling whether a learner is the one whose results are stored, in a script or in a notebook."""

from __future__ import annotations

import dis
import inspect
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_SET_BY_PYTHON = ("_abc_impl", "__slotnames__", "__dict__", "__weakref__", "__firstlineno__")


def fingerprint(learner: Any) -> Any:
    """Plain data that changes with a learner's code, its bound arguments, and the user's own things that it names.

    An installed library's code counts by its name, and a user's module by its text and that of its own imports.
    """
    return _Reader().read(learner)


class _Reader:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}  # It holds each item, so that no id is used again.
        self._files: set[Path] = set()

    def read(self, item: Any) -> Any:
        if isinstance(item, str | bytes | int | float | complex | None):
            return repr(item)
        if isinstance(item, tuple | frozenset | CodeType):  # Python shares equal ones as it pleases.
            return [self.read(part) for part in self._parts(item)]
        if id(item) in self._seen:
            return self._seen[id(item)][0]
        self._seen[id(item)] = len(self._seen), item
        return [self.read(part) for part in self._parts(item)]

    def _parts(self, item: Any) -> list[Any]:
        if isinstance(item, ModuleType):
            return self._texts(item.__name__)
        if inspect.isclass(item):
            if _is_installed(item):
                return [item.__module__, item.__qualname__]
            return [*item.__bases__, *(pair for pair in vars(item).items() if pair[0] not in _SET_BY_PYTHON)]
        if inspect.isfunction(item):
            return self._parts_of_function(item)
        if isinstance(item, CodeType):
            return [item.co_code, item.co_consts, item.co_names]
        if inspect.ismethod(item):
            return [item.__func__, item.__self__]
        if isinstance(item, property):
            return [item.fget]
        if hasattr(type(item), "tolist"):  # an array or a tensor
            return [str(getattr(item, "dtype", "")), repr(item.tolist())]
        if isinstance(item, set | frozenset):
            return sorted(repr(fingerprint(member)) for member in item)
        if isinstance(item, list | tuple | Mapping):
            return list(item.items() if isinstance(item, Mapping) else item)
        if "__wrapped__" in dir(item):  # as under functools.cache or staticmethod
            return [item.__wrapped__]
        try:
            return [type(item), item.__reduce_ex__(4)]  # All that pickling would keep.
        except Exception:  # Such as a lock or a file, which holds no setting.
            return [type(item), getattr(item, "__name__", None)]

    def _parts_of_function(self, function: Any) -> list[Any]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        if _is_installed(function):
            return [function.__module__, function.__qualname__, *closure]
        code, known = function.__code__, function.__globals__
        named = [(name, known[name]) for name in _arguments_of(code, "LOAD_GLOBAL") if name in known]
        imported = [text for name in _arguments_of(code, "IMPORT_NAME") for text in self._texts(name)]
        return [code, function.__defaults__, function.__kwdefaults__, *closure, *named, *imported]

    def _texts(self, module: str) -> list[str]:
        """Its name, and if it is the user's, the text of its whole package and of all that that imports."""
        top, texts = module.partition(".")[0], [module]
        try:
            spec = find_spec(top)
        except (ImportError, ValueError):
            spec = None
        if spec is None or top.startswith("wireless_sched_"):
            return texts
        files = [file for folder in spec.submodule_search_locations or () for file in _sources(Path(folder))]
        for file in files or [Path(spec.origin or "")]:
            if file.suffix == ".py" and not str(file).startswith(_INSTALLED) and file not in self._files:
                self._files.add(file)
                source = file.read_bytes()
                texts.append(repr(source))
                try:
                    imports = list(_arguments_of(compile(source, file, "exec"), "IMPORT_NAME"))
                except SyntaxError:
                    continue
                texts += [text for name in imports for text in self._texts(name)]
        return texts


def _sources(folder: Path) -> list[Path]:
    return [] if str(folder).startswith(_INSTALLED) else sorted(folder.rglob("*.py"))


def _arguments_of(code: CodeType, operation: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == operation)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _arguments_of(constant, operation)


def _is_installed(item: Any) -> bool:
    module = inspect.getmodule(item)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_INSTALLED) or module.__name__.startswith("wireless_sched_")
