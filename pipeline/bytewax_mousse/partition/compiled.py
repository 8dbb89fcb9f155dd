"""Compiles the loops that run once per record.

Numba's cache watches only the file of the function that Python calls. After an edit to one that it
calls in another file, delete the `__pycache__` beside them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from mousse_core.simd.jit import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean(function: Function) -> Function:
    """Like the detector's kernels it cannot allocate, and so counts no references."""
    return cast(Function, numba.njit(cache=True, **OPTIONS)(function))


def inner(function: Function) -> Function:
    """For one that only compiled code calls."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def inlined(function: Function) -> Function:
    """An inner one so hot that passing it the tables would cost more than its work."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))
