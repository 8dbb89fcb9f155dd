"""Every name of Numba's that is not public. `pyproject.toml` bounds its version for their sake."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global

__all__ = ["AbstractTemplate", "AttributeTemplate", "cgutils", "infer_global"]
ARRAY_DATA = 4  # The place of the data pointer among the members of an array.


class _IrLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM IR that is only ever linked into a caller, and so needs no machine code of its own."""

    def add_ir_module(self, module: Any) -> None:
        for function in (each for each in module.functions if each.blocks):
            function.attributes.add(self.attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """What it calls is linked once, into the outermost caller, where callers must go first."""
        self._linking_libraries: Any = [*dict.fromkeys(self._linking_libraries[::-1])][::-1]
        self._finalized = True


def compile_to_ir(function: Any, given: tuple[Any, ...], attribute: str, passes: Any) -> Any:
    """Numba would optimise a function, and all that it calls, again at each level of calls."""
    flags, typing, target = compiler.Flags(), cpu_target.typing_context, cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model = False, "numpy"
    library = _IrLibrary(target.codegen(), function.__qualname__)
    library.attribute = attribute
    pipeline = (passes or compiler.Compiler)(typing, target, library, given, None, flags, {})
    return pipeline.compile_extra(function)


def call(context: Any, builder: Any, compiled: Any, values: Any) -> Any:
    """Emit a call to a result of `compile_to_ir`. Kernels raise nothing, so there is no status."""
    compiled.library._ensure_finalized()
    context.add_linking_libs([compiled.library, *compiled.library._linking_libraries])
    callee = compiled.fndesc, compiled.signature
    return context.call_internal_no_propagate(builder, *callee, values)[1]


@contextmanager
def compiling() -> Iterator[None]:
    """Spares Numba the garbage collector's searches, and typing the same call again and again."""
    with global_compiler_lock, ExitStack() as undo:
        typing, resolve = cpu_target.typing_context, cpu_target.typing_context.resolve_function_type
        known = cache(lambda f, given, named: resolve(f, given, dict(named)))
        typing.resolve_function_type = lambda f, a, named: known(f, (*a,), (*dict(named).items(),))
        undo.callback(setattr, typing, "resolve_function_type", resolve)
        undo.callback(gc.enable if gc.isenabled() else gc.disable)
        gc.disable()
        yield


def is_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Whether the cache on disk holds this signature."""
    dispatcher.targetctx.refresh()
    return dispatcher._cache.load_overload(signature, dispatcher.targetctx) is not None
