"""Eight float32 at a time: the vector arithmetic that kernels are written in.

A `Vector` is a run of memory read in blocks of eight: `vector[j]` is a `Lanes`, which has the
usual operators and mixes with plain numbers. A `Stack` is vectors of one length, back to back.

    products = splat(0.0)
    for j in range(len(left)):
        products += left[j] * right[j]
    return across(products)

Numba's own vectoriser would reorder such a sum to suit the CPU and the length, and spends most of
a 30-feature row in loop prologues. Here the order is fixed, so a model gives the same bits however
it is padded. This file declares the language, and `lowering` turns it into machine code; none of
it runs in plain Python.
"""

from typing import Any, Protocol

LANES = 8


class Lanes(Protocol):
    """Eight float32. A comparison gives 1.0 where it holds and 0.0 elsewhere."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...
    def __gt__(self, other: "Lanes | float") -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...


class Vector(Protocol):
    """float32 memory, indexed and measured in blocks of `LANES`."""

    def __len__(self) -> int: ...
    def __getitem__(self, block: int) -> Lanes: ...
    def __setitem__(self, block: int, value: Lanes) -> None: ...


class Stack(Protocol):
    """Vectors of one length, back to back. `stack + n` starts n vectors further on."""

    def __getitem__(self, index: int) -> Vector: ...
    def __add__(self, count: int) -> "Stack": ...


class Numbers(Protocol):
    """Memory read one number at a time."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


def _compiled_only(name: str) -> TypeError:
    return TypeError(f"{name} exists only inside compiled kernels")


def splat(number: float) -> Lanes:
    """The number in every lane."""
    raise _compiled_only("splat")


def across(block: Lanes) -> float:
    """The sum of the lanes."""
    raise _compiled_only("across")


def largest(block: Lanes) -> float:
    """The maximum of the lanes."""
    raise _compiled_only("largest")


def root(block: Lanes) -> Lanes:
    """Each lane's square root."""
    raise _compiled_only("root")


def lesser(left: Lanes, right: Lanes | float) -> Lanes:
    """Each lane's minimum."""
    raise _compiled_only("lesser")


def greater(left: Lanes, right: Lanes | float) -> Lanes:
    """Each lane's maximum."""
    raise _compiled_only("greater")


def where(condition: Lanes, positive: Lanes, otherwise: Lanes) -> Lanes:
    """Each lane from `positive` where the condition is above 0."""
    raise _compiled_only("where")


def pair(first: Lanes, second: Lanes) -> Lanes:
    """Two numbers in each lane, rounded to 8 significant bits. Only `where` may handle it."""
    raise _compiled_only("pair")


def first_of(pairs: Lanes) -> Lanes:
    raise _compiled_only("first_of")


def second_of(pairs: Lanes) -> Lanes:
    raise _compiled_only("second_of")


def named_vectors(stack: Stack, count: int) -> Any:
    """The first vectors as a tuple, to fill a named one in order. `count` must be a constant."""
    raise _compiled_only("named_vectors")


def entries(vector: Vector) -> Numbers:
    """The same memory, read one number at a time."""
    raise _compiled_only("entries")


def after(floats: Numbers, count: int) -> Numbers:
    """The float32 numbers from `count` further on."""
    raise _compiled_only("after")


def stack_at(address: int, blocks: int) -> Stack:
    """The vectors that start at an address, each `blocks` long."""
    raise _compiled_only("stack_at")


def doubles_at(address: int) -> Numbers:
    """The float64 numbers that start at an address."""
    raise _compiled_only("doubles_at")


def floats_at(address: int) -> Numbers:
    """The float32 numbers that start at an address."""
    raise _compiled_only("floats_at")


def records_at(address: int, count: int, dtype: Any) -> Any:
    """The records that start at an address. They have a length and an index, and nothing else."""
    raise _compiled_only("records_at")


def prefetch(address: int) -> None:
    """Ask the CPU to start loading the cache line at an address."""
    raise _compiled_only("prefetch")
