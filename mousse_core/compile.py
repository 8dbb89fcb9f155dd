"""Compiling the kernels. It happens once per installation; after that they load from disk."""

from collections.abc import Callable
from functools import cache
from typing import cast

from mousse_core.kernels.numba_internals import is_cached
from mousse_core.kernels.step import SIGNATURE, advance


@cache
def compile_kernels() -> Callable[..., int]:
    """Compile the kernels, or load them from Numba's cache, and return their entry point.

    It skips Numba's dispatch on argument types, which would cost more than a row does, so the
    caller must pass exactly the arrays of `SIGNATURE`.
    """
    return cast(Callable[..., int], advance.compile(SIGNATURE))


def is_compiled() -> bool:
    """Whether the first observation will start without compiling."""
    return bool(advance.signatures) or is_cached(advance, SIGNATURE)
