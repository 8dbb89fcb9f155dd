"""Makes Numba compile the pipeline's loops sooner. Only this module of it uses private names.

`pyproject.toml` bounds Numba's version for their sake.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin

from mousse_core.simd.numba_internals import compiling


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
        with compiling():
            return super().compile_extra(function)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Optimises its code once, as a whole, and not also function by function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
