"""The SIMD operations. Most are only declared here, and `codegen` defines them."""
# mypy: disable-error-code="empty-body"

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.simd.jit import inlined
from mousse_core.simd.types import Numbers, Simd, Vector

Floats: TypeAlias = NDArray[np.float64]

TINY = 1e-30  # Keeps a quotient finite. Its reciprocal still fits a float32.


def live(field: Any) -> NDArray[Any]:
    """In Python, a field as the array that it is. Writing to it changes the entity."""
    return np.asarray(field)


def floats(field: Any) -> Floats:
    """In Python, a copy of a field in float64."""
    return np.array(field, np.float64)


@inlined
def clip(block: Simd, low: Simd | float, high: Simd | float) -> Simd:
    return minimum(maximum(block, low), high)


@inlined
def median(a: Simd, b: Simd, c: Simd) -> Simd:
    return clip(c, minimum(a, b), maximum(a, b))


@inlined
def sign(mask: Simd) -> Simd:
    """1 where the mask holds, and -1 elsewhere."""
    return mask + mask - 1.0


def splat(number: float) -> Simd: ...  # The number, eight times.
def hsum(block: Simd) -> float: ...  # The horizontal sum: that of the eight numbers.
def hmax(block: Simd) -> float: ...
def sqrt(block: Simd) -> Simd: ...
def minimum(left: Simd, right: Simd | float) -> Simd: ...
def maximum(left: Simd, right: Simd | float) -> Simd: ...  # Of two masks, this is their "or".
def where(condition: Simd, positive: Simd, otherwise: Simd) -> Simd: ...  # Positive means above 0.
def pair(first: Simd, second: Simd) -> Simd: ...  # As two bfloat16. Only `where` may handle it.
def unpair(pairs: Simd) -> tuple[Simd, Simd]: ...
def scalars(vector: Vector) -> Numbers: ...  # The same memory, read one number at a time.
def as_doubles(vector: Vector) -> Numbers: ...  # The same memory, read as float64.
def after(numbers: Numbers, count: int) -> Numbers: ...  # Those from `count` further on.
def data(array: Any) -> Numbers: ...  # Those of a contiguous NumPy array.
def prefetch(address: int) -> None: ...  # Ask the CPU to start loading a cache line.
