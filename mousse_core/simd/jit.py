"""How kernels are compiled. A kernel is a function or method that only compiled code can call."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.extending import lower_builtin

from mousse_core.simd.numba_internals import AbstractTemplate, call, compile_to_ir, infer_global

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math, so that results do not depend on the CPU, and no runtime, so no allocation.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

_TEMPLATES: dict[Any, Any] = {}  # Numba's typing template for each kernel.


def kernel(function: Function) -> Function:
    """Let compiled code call the function. Its loops are short, so LLVM is not to unroll them."""
    return register(function, "optsize")


def vectorised(function: Function) -> Function:
    """A kernel with loops over single numbers, which LLVM is to vectorise."""
    return register(function, "nounwind")


def inlined(function: Function) -> Function:
    """A kernel so small or so hot that a call would cost more than its work."""
    return register(function, "alwaysinline")


def macro(function: Function) -> Function:
    """A kernel that is pasted into its caller. Only so can it return a record without a copy."""
    return cast(Function, njit(inline="always", **OPTIONS)(function))


def method_type(method: Any, owner: Any) -> Any:
    """A method of a struct becomes an inlined kernel when one first calls it."""
    return types.BoundFunction(_TEMPLATES.get(method) or _TEMPLATES[inlined(method)], owner)


def source_digest(folder: Path) -> str:
    """A hash of the sources in a folder. Numba's cache watches only the entry point's own file."""
    sources = sorted(folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def register(function: Function, attribute: str, passes: Any = None) -> Function:
    """`attribute` is one of LLVM's for functions. Arguments must be positional."""
    compiled = cache(lambda *given: compile_to_ir(function, given, attribute, passes))

    class Template(AbstractTemplate):  # type: ignore[misc]
        key, this = function, None  # Numba sets `this` for a method.

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            if self.this is None:
                return compiled(*map(_widen, given)).signature
            whole = compiled(self.this, *map(_widen, given)).signature
            return whole.replace(args=whole.args[1:], recvr=self.this)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(context, builder, compiled(*signature.args), values)

    _TEMPLATES[function] = Template
    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def _widen(given: Any) -> Any:
    """Otherwise there would be a copy of a kernel for every literal and size of number."""
    if isinstance(given, types.Integer):
        return types.int64
    return types.float64 if isinstance(given, types.Float) else types.unliteral(given)
