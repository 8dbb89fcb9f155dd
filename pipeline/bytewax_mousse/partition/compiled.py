"""Decorators that compile the loops which run once per record.

A function that Python calls is compiled at its first call, and cached on disk. Have `warm_up.py`
reach each new one, so that the Docker image holds it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from bytewax_mousse.partition.numba_internals import LoopCompiler
from mousse_core.simd.jit import OPTIONS, register, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

_DIGEST = source_digest(Path(__file__).parent)[:12]


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate, and so counts no references."""
    decorate = numba.njit(cache=True, no_cfunc_wrapper=True, pipeline_class=LoopCompiler, **OPTIONS)
    return cast(Function, decorate(_with_own_cache(function)))


def allocating(function: Function) -> Function:
    """Compile a function that Python calls and that makes lists or arrays."""
    return cast(
        Function, numba.njit(cache=True, nogil=True, error_model="numpy")(_with_own_cache(function))
    )


def inner(function: Function) -> Function:
    """Let compiled code call a function. It cannot allocate."""
    return register(function, "nounwind", LoopCompiler)


def inlined(function: Function) -> Function:
    """Like `inner`, for a function so hot that passing its arguments costs more than its work."""
    return register(function, "alwaysinline", LoopCompiler)


def _with_own_cache(function: Function) -> Function:
    """Numba names its cache files after the function, so put a hash of the sources in that name.

    It would not notice an edit to a callee in another file. And it unpickles the files that an
    earlier release left behind, which fails if a class that they name is gone.
    """
    function.__qualname__ += f"_{_DIGEST}"
    return function
