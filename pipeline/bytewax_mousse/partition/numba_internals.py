"""Makes Numba compile the pipeline's loops sooner. Only this module uses its private names.

`pyproject.toml` bounds Numba's version for their sake.
"""

import gc
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler, ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin


def _define(name: object, signature_of: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Teach Numba the signature of a call to `name` with given types, and how to emit it."""

    class CallTemplate(AbstractTemplate):  # type: ignore[misc]
        key = name

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            return signature_of(*map(types.unliteral, given))

    infer_global(name, types.Function(CallTemplate))
    lower_builtin(name, types.VarArg(types.Any))(lower)


def _selection(builtin: Callable[..., Any], comparison: Callable[..., Any]) -> Callable[..., Any]:
    """A stand-in for `min` or `max` of numbers, which emits Numba's own instructions in place."""

    def signature_of(*given: Any) -> Any:
        return cpu_target.typing_context.unify_types(*given)(*given)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, comparison)

    def stand_in(*numbers: Any) -> Any:
        return builtin(numbers)

    _define(stand_in, signature_of, lower)
    return stand_in


_SELECTIONS = {"min": _selection(min, operator.lt), "max": _selection(max, operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _InlineMinAndMax(FunctionPass):  # type: ignore[misc]
    """Numba would compile a whole function for each mix of types that they are called with."""

    _name = "mousse_inline_min_and_max"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if isinstance(found := assignment.value, ir.Global) and found.name in _SELECTIONS:
                    found.value = _SELECTIONS[found.name]
        return True


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    _InlineMinAndMax,
    untyped_passes.GenericRewrites,  # Resolves the field in `row["name"]`.
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class LoopCompiler(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's compiler with only the passes that plain loops over arrays need.

    It cannot compile closures, comprehensions, `with` blocks or branches that depend on a type.
    `min` and `max` take separate numbers, and no sequence.
    """

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("loops")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        if self.state.library is None:
            self.state.library = _Library(cpu_target.target_context.codegen(), "loop")
            self.state.library.enable_object_caching()
        return [manager]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Pause the garbage collector, which would search the compiler's objects many times."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Optimises its code once, as a whole, and not also function by function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CalleeLibrary(_Library):
    """LLVM IR that is only linked into callers, so it needs no optimising and no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_callee(function: Callable[..., Any], inline: bool) -> None:
    """Let compiled code call `function`, with positional arguments. It must not raise.

    Numba's own `register_jitable` optimises a function again at each level of calls above it, and
    compiles a copy for each size of integer and each constant that it is called with.
    """

    @cache
    def compiled(*arguments: Any) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        library = _CalleeLibrary(target.codegen(), function.__qualname__)
        pipeline = LoopCompiler(
            cpu_target.typing_context, target, library, arguments, None, flags, {}
        )
        return pipeline.compile_extra(function)

    def signature_of(*given: Any) -> Any:
        wide = (types.int64 if isinstance(each, types.Integer) else each for each in given)
        return compiled(*wide).signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(*signature.args)
        context.add_linking_libs([callee.library])
        call = context.call_internal_no_propagate
        return call(builder, callee.fndesc, callee.signature, values)[1]

    _define(function, signature_of, lower)
