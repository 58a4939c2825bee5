"""How kernels are compiled and cached.

Kernels never allocate, so they run without Numba's reference counting, which would cost more than a slot does.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import is_jitted

from .caching import enable_caching, say_once
from .folding import StockCompiler

try:
    from . import pipeline
except (ImportError, AttributeError, TypeError):  # This release of Numba has other inner classes.
    pipeline = None  # type: ignore[assignment]

if numba.config.DISABLE_JIT:
    raise ValueError(
        "wireless-sched-env cannot run with NUMBA_DISABLE_JIT=1: its kernels use records and processor hints that "
        "exist only in compiled code. Unset the variable."
    )

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels, which is inlined into its callers and cached with them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    if pipeline:
        with suppress(TypeError):
            return pipeline.InlineDispatcher(
                function, {}, {"nopython": True, **options, **_OPTIONS}, pipeline.InlineCompiler
            )
    return numba.njit(pipeline_class=StockCompiler, forceinline=True, _nrt=False, **_OPTIONS)(function)


def kernel(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls. It is cached on disk if a folder is writable."""
    # Numba names a cache file after the function, and checks only that function's own file for edits.
    # With a digest of all that it can inline in the name, an edit elsewhere leads to another file.
    called = [value.py_func for value in list(function.__globals__.values()) if is_jitted(value)]
    folders = {Path(inspect.getfile(each)).parent for each in (inline, function, *called)}
    function.__qualname__ += "_" + "".join(sorted(map(_digest, folders)))
    shortest = pipeline.KernelCompiler if pipeline else StockCompiler
    dispatcher = numba.njit(pipeline_class=Compiler if allocates else shortest, _nrt=allocates, **_OPTIONS)(function)
    enable_caching(dispatcher)
    _NOTICE.watched.add(dispatcher)
    return dispatcher


def uncached(function: Callable[..., Any]) -> Any:
    """Compile a user's function without caching it, since a cache would miss changes to its globals and helpers."""
    return numba.njit(**_OPTIONS)(getattr(function, "py_func", function))


def bound(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a compiled function's machine code for arguments of these types, so that calls skip Numba's type checks.

    Those checks take longer than a step. The caller must always pass exactly the same types.
    """
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


class _CompileNotice(event.Listener):
    def __init__(self) -> None:
        self.watched: set[Any] = set()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in self.watched:
            say_once(
                "compiling the parts of the simulator that this run is the first to use. They are kept for later runs."
            )

    def on_end(self, ended: Any) -> None:
        pass


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
