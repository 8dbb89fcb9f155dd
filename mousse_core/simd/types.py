"""The types of kernels: arithmetic on eight float32 at a time.

A `Vector` is memory that is read in blocks of eight. `vector[j]` is a `Simd`, which has the usual
operators and mixes with plain numbers. A `Stack` is several vectors of one length.

    products = splat(0.0)
    for j in range(len(left)):
        products += left[j] * right[j]
    return hsum(products)

Numba's own vectoriser would reorder such a sum to suit the CPU, and spends most of a 30-feature
row in loop prologues. Here the order is fixed, so a model gives the same bits however it is padded.
"""

from typing import Any, NewType, Protocol

SIMD_WIDTH = 8

Record = Any  # One element of a structured array, whose fields kernels read as attributes.
Records = NewType("Records", list[Record])  # In a kernel it has only a length and an index.


class Simd(Protocol):
    """Eight float32. A comparison gives a mask: 1.0 where it holds, and 0.0 elsewhere."""

    def __add__(self, other: "Simd | float") -> "Simd": ...
    def __sub__(self, other: "Simd | float") -> "Simd": ...
    def __mul__(self, other: "Simd | float") -> "Simd": ...
    def __truediv__(self, other: "Simd | float") -> "Simd": ...
    def __gt__(self, other: "Simd | float") -> "Simd": ...
    def __lt__(self, other: "Simd | float") -> "Simd": ...
    def __radd__(self, other: float) -> "Simd": ...
    def __rsub__(self, other: float) -> "Simd": ...
    def __rmul__(self, other: float) -> "Simd": ...
    def __rtruediv__(self, other: float) -> "Simd": ...
    def __abs__(self) -> "Simd": ...


class Vector(Protocol):
    """float32 memory, indexed and measured in blocks of `SIMD_WIDTH`."""

    def __len__(self) -> int: ...
    def __getitem__(self, block: int) -> Simd: ...
    def __setitem__(self, block: int, value: Simd) -> None: ...


class Bytes(Vector, Protocol):
    """A vector of small whole numbers, which are stored as int8."""


class Stack(Protocol):
    """Vectors of one length, back to back. `stack + n` starts n vectors further on."""

    def __getitem__(self, index: int) -> Vector: ...
    def __add__(self, count: int) -> "Stack": ...


class Numbers(Protocol):
    """Memory read one number at a time."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


def padded(count: int) -> int:
    """The next whole number of blocks, in numbers."""
    return max(-(-count // SIMD_WIDTH), 1) * SIMD_WIDTH
