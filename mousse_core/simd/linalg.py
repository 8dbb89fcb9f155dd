"""Whole-vector operations and small dense algebra."""

import math

from mousse_core.simd.jit import kernel
from mousse_core.simd.ops import TINY, hsum, scalars, splat
from mousse_core.simd.types import Stack, Vector


@kernel
def dot(left: Vector, right: Vector) -> float:
    total = splat(0.0)
    for j in range(len(left)):
        total += left[j] * right[j]
    return hsum(total)


@kernel
def masked_dot(left: Vector, right: Vector, mask: Vector) -> float:
    total = splat(0.0)
    for j in range(len(left)):
        total += left[j] * right[j] * mask[j]
    return hsum(total)


@kernel
def fill(vector: Vector, number: float) -> None:
    for j in range(len(vector)):
        vector[j] = splat(number)


@kernel
def assign(target: Vector, factor: float, source: Vector) -> None:
    """target = factor * source"""
    for j in range(len(target)):
        target[j] = factor * source[j]


@kernel
def accumulate(target: Vector, factor: float, source: Vector) -> None:
    """target += factor * source"""
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel
def normalise_against(basis: Stack, k: int) -> bool:
    """Make `basis[k]` a unit vector orthogonal to those before it, unless too little is left."""
    before = dot(basis[k], basis[k])
    for earlier in range(k):
        accumulate(basis[k], -dot(basis[k], basis[earlier]), basis[earlier])
    after = dot(basis[k], basis[k])
    if not after > 1e-8 * before + TINY:  # Below this, float32 leaves only rounding error.
        return False
    assign(basis[k], 1.0 / math.sqrt(after), basis[k])
    return True


@kernel
def gram_schmidt(basis: Stack, rank: int, width: int) -> None:
    """Orthonormalise in order. A vector that the others already span is replaced by an axis."""
    for k in range(rank):
        axis = 0
        while not normalise_against(basis, k) and axis < width:
            fill(basis[k], 0.0)
            scalars(basis[k])[axis] = 1.0
            axis += 1


@kernel
def start_vector(vector: Vector, variant: int, width: int) -> None:
    """A fixed unit vector to start an iteration from, which no real axis is orthogonal to."""
    fill(vector, 0.0)
    for j in range(width):
        scalars(vector)[j] = ((j + 1) ** 2 * (variant + 1) * 40503 + j) % 251 - 124.5
    assign(vector, 1.0 / math.sqrt(dot(vector, vector)), vector)
