"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types

import mousse_core.kernels.lowering  # noqa: F401  (defines the vector language)
from mousse_core.kernels.numba_internals import NO_RUNTIME, NO_WRAPPERS, convert_argument_types

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: sums are ordered by `lanes`, so results do not depend on the CPU's vector width.
OPTIONS = {"nogil": True, "error_model": "numpy", **NO_RUNTIME}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _compile(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A kernel so small or so hot that passing its arguments would cost more than its work."""
    return _compile(function, forceinline=True)


def spliced(function: Function) -> Function:
    """A kernel that is pasted into its caller before compiling.

    Only so can it return a tuple with a record in it. It also spares a level of calls, and Numba
    optimises everything below a function again at each level.
    """
    return cast(Function, njit(inline="always", **OPTIONS)(function))


def source_digest() -> str:
    """A hash of all kernel sources. Numba's cache watches only the entry point's own file."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _compile(function: Function, forceinline: bool) -> Function:
    dispatcher = njit(forceinline=forceinline, **NO_WRAPPERS, **OPTIONS)(function)
    # Numba would compile a copy for every literal and integer size that a kernel is called with.
    convert_argument_types(dispatcher, _widen)
    return cast(Function, dispatcher)


def _widen(given: Any) -> Any:
    if isinstance(given, types.Integer):
        return types.int64
    return types.float64 if isinstance(given, types.Float) else types.unliteral(given)
