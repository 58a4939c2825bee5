"""A reduced Numba compiler pipeline, which halves the compile time by skipping work that the kernels do not need.

It supports code that allocates nothing, and has no closures, `with` blocks or array expressions. Users' functions get
Numba's own pipeline. It depends on Numba's internals, so anything that fails here falls back to `StockCompiler`.
"""

from __future__ import annotations

import gc
from typing import Any

from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher

from .folding import StockCompiler

_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,  # It marks where each variable dies, for reference counting.
)
_DEFAULT_FLAGS = compiler.Flags().values()


class _Flags(compiler.Flags):
    def values(self) -> dict[str, Any]:
        """Return the compiler flags as a dict. Numba's own method gives the same result, but builds it key by key."""
        return _DEFAULT_FLAGS | self._values


class _UnfinishedLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into its callers, so it needs no module passes and no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(StockCompiler):
    needless_passes = _NEEDLESS_PASSES

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # Nearly all of the millions of objects live until the end, and each collection would visit them.
        try:
            self.state.flags = _Flags(self.state.flags)
            return self._compile_shortened(function)
        except Exception:  # If the fault is in the function and not in a shortcut, this raises it again.
            return StockCompiler(*self._arguments).compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def _compile_shortened(self, function: Any) -> Any:
        return super().compile_extra(function)


class InlineCompiler(KernelCompiler):
    def _compile_shortened(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        # Numba finds an overload by its entry point, which must be a built-in of its own. This one raises a KeyError.
        entry_point = f"{{{function.__name__} can be called only from compiled code}}".format
        result = super()._compile_shortened(function)._replace(entry_point=entry_point)
        result.target_context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result


class InlineDispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call without its literal constants, as Numba would otherwise compile again for each constant."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)
