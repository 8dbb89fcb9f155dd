"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types

import mousse_core.kernels.lowering  # noqa: F401  (defines the vector language)

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and pays for no reference counting. There is
# no fast-math: sums are ordered by `lanes`, so results do not depend on the CPU's vector width.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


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
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _compile(function: Function, forceinline: bool) -> Function:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": forceinline}
    dispatcher = njit(**options, **OPTIONS)(function)
    # Numba would compile a copy for every literal and integer size that a kernel is called with.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve(tuple(map(_widen, given)), named)
    return cast(Function, dispatcher)


def _widen(given: Any) -> Any:
    if isinstance(given, types.Integer):
        return types.int64
    return types.float64 if isinstance(given, types.Float) else types.unliteral(given)
