"""Decorators that compile the loops which run once per record.

A function that Python calls is compiled at its first call, and cached on disk. Have `warm_up.py`
reach each new one, so that the Docker image holds it.

Numba's cache watches only the file of the function that Python calls. After an edit to a function
that it calls in another file, delete the `__pycache__` beside them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bytewax_mousse.partition.numba_internals import LoopCompiler, register_callee
from mousse_core.simd.jit import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate, and so counts no references."""
    decorate = numba.njit(cache=True, no_cfunc_wrapper=True, pipeline_class=LoopCompiler, **OPTIONS)
    return cast(Function, decorate(function))


def allocating(function: Function) -> Function:
    """Compile a function that Python calls and that makes lists or arrays."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inner(function: Function) -> Function:
    """Let compiled code call a function. It cannot allocate."""
    register_callee(function, inline=False)
    return function


def inlined(function: Function) -> Function:
    """Like `inner`, for a function so hot that passing its arguments costs more than its work."""
    register_callee(function, inline=True)
    return function
