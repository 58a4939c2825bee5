"""Numba's compiler, less the work that kernels do not need. That halves the wait on an empty cache.

It serves code that allocates nothing, and has no closures, `with` blocks or array expressions. Users' functions get
Numba's own pipeline.
"""

from __future__ import annotations

import gc
from typing import Any

from numba import types
from numba.core import compiler, ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.registry import CPUDispatcher

from .bundles import BundleType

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
        """The same dict as Numba's, which builds it key by key for each operator that it types."""
        return _DEFAULT_FLAGS | self._values


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldAbsentFields(FunctionPass):
    """Makes a constant of an argument's field that is None, so that Numba prunes the branches that it rules out."""

    _name = "fold_absent_fields"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        bundles = {
            name: kind
            for name, kind in zip(code.arg_names, state.args, strict=True)
            if isinstance(kind, BundleType) and len(code._definitions[name]) == 1
        }
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                read = assignment.value
                if not (isinstance(read, ir.Expr) and read.op == "getattr" and read.value.name in bundles):
                    continue
                if bundles[read.value.name].type_of(read.attr) == types.none:
                    assignment.value = ir.Const(None, read.loc)
        code._definitions = build_definitions(code.blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldTruthOfNone(FunctionPass):
    """Makes False of `bool(None)`, the one overload that Numba must inline.

    After inlining any, Numba removes dead code, and takes a store such as `link.features[i] = x` for that.
    """

    _name = "fold_truth_of_none"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                call = assignment.value
                if not (isinstance(call, ir.Expr) and call.op == "call"):
                    continue
                function, *arguments = (state.typemap[each.name] for each in (call.func, *call.args))
                if getattr(function, "typing_key", None) is bool and arguments == [types.none]:
                    assignment.value = ir.Const(False, call.loc)
        return True


class _UnfinishedLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into its callers, so it needs no module passes and no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
        pipeline.add_pass_after(_FoldAbsentFields, untyped_passes.IRProcessing)
        pipeline.add_pass_after(_FoldTruthOfNone, typed_passes.NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.flags = _Flags(self.state.flags)
        collecting = gc.isenabled()
        gc.disable()  # Nearly all of the millions of objects live until the end, and each collection would visit them.
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class InlineCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        # Numba finds an overload by its entry point, which must be a built-in of its own. This one raises a KeyError.
        entry_point = f"{{{function.__name__} can be called only from compiled code}}".format
        result = super().compile_extra(function)._replace(entry_point=entry_point)
        result.target_context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result


class InlineDispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)
