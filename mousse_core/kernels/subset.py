"""One node's subset, a flat ellipsoid, and a row's distance to it on the observed entries."""

from typing import NamedTuple

from mousse_core.kernels.lanes import Numbers, Stack, Vector, across, after, splat
from mousse_core.kernels.model import Record, Tree
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel, spliced

RIDGE = 1e-5
"""Added to the observed rows' Gram matrix, which gaps can make singular. Its diagonal is near 1."""


class Subset(NamedTuple):
    node: Record
    rank: int  # d
    spread: Numbers  # Lambda: the variance along each basis vector.
    centre: Vector  # c
    basis: Stack  # U, orthonormal.
    gains: Stack  # PETRELS's inverse second-order matrix of every feature, entry by entry.


@spliced
def subset_at(tree: Tree, rules: Record, index: int) -> Subset:
    vectors = tree.vectors + index * rules.subset_vectors
    spread = after(tree.spreads, index * rules.rank)
    gains = vectors + (1 + rules.rank)
    return Subset(tree.nodes[index], tree.head.rank, spread, vectors[0], vectors + 1, gains)


@inlined
def project(subset: Subset, row: Row, fit: Record) -> None:
    """Fit the row by least squares. The distance is delta beta' Lambda^-1 beta + |x_perp|²."""
    if subset.rank == 2:
        off_subspace = _project_on_plane(subset.centre, subset.basis, row.values, row.seen, fit)
    else:
        off_subspace = _project_on_any(subset, row, fit)
    fit.off_subspace = max(off_subspace, 0.0) * row.tally.gap_factor
    inside = 0.0
    for k in range(subset.rank):
        inside += fit.coefficients[k] ** 2 / (subset.spread[k] + TINY)
    fit.distance = subset.node.noise * inside + fit.off_subspace


@inlined
def _project_on_plane(
    centre: Vector, basis: Stack, values: Vector, seen: Vector, fit: Record
) -> float:
    """The default dimension in one pass over the features."""
    first, second = basis[0], basis[1]
    energy = along_first = along_second = first_first = first_second = second_second = splat(0.0)
    for j in range(len(centre)):
        offset = (values[j] - centre[j]) * seen[j]
        u, v = first[j] * seen[j], second[j] * seen[j]
        energy += offset * offset
        along_first += u * offset
        along_second += v * offset
        first_first += u * u
        first_second += u * v
        second_second += v * v
    p, q = across(along_first), across(along_second)
    a, b, c = across(first_first) + RIDGE, across(first_second), across(second_second) + RIDGE
    inverse = 1.0 / (a * c - b * b)
    fit.coefficients[0] = (c * p - b * q) * inverse
    fit.coefficients[1] = (a * q - b * p) * inverse
    return float(across(energy) - fit.coefficients[0] * p - fit.coefficients[1] * q)


@kernel
def _project_on_any(subset: Subset, row: Row, fit: Record) -> float:
    """Solve the normal equations by an LDL' factorisation, built as the Gram matrix is summed."""
    rank, basis, factor, solved = subset.rank, subset.basis, row.matrix, fit.coefficients
    energy = splat(0.0)
    for j in range(len(row.offset)):
        row.offset[j] = (row.values[j] - subset.centre[j]) * row.seen[j]
        energy += row.offset[j] * row.offset[j]
    left = across(energy)
    for k in range(rank):
        solved[k] = _seen_dot(basis[k], row.offset, row.seen)
        for m in range(k + 1):
            entry = _seen_dot(basis[k], basis[m], row.seen)
            for n in range(m):
                entry -= factor[k * rank + n] * factor[m * rank + n] * factor[n * rank + n]
            if m < k:
                factor[k * rank + m] = entry / factor[m * rank + m]
                solved[k] -= factor[k * rank + m] * solved[m]
            else:
                factor[k * rank + k] = max(entry, 0.0) + RIDGE
        left -= solved[k] ** 2 / factor[k * rank + k]
    for k in range(rank - 1, -1, -1):
        solved[k] /= factor[k * rank + k]
        for m in range(k + 1, rank):
            solved[k] -= factor[m * rank + k] * solved[m]
    return left


@kernel
def _seen_dot(left: Vector, right: Vector, seen: Vector) -> float:
    total = splat(0.0)
    for j in range(len(left)):
        total += left[j] * right[j] * seen[j]
    return across(total)


@inlined
def find_residual(subset: Subset, row: Row, fit: Record, residual: Vector) -> float:
    """Write x_perp, which is 0 where the row is missing, and return its squared norm."""
    energy = splat(0.0)
    for j in range(len(residual)):
        left = row.values[j] - subset.centre[j]
        for k in range(subset.rank):
            left -= fit.coefficients[k] * subset.basis[k][j]
        left *= row.seen[j]
        residual[j] = left
        energy += left * left
    return across(energy)


@inlined
def note_gaps(row: Row, head: Record, observed: int) -> None:
    """Without this factor, a change in the rate of gaps would look like a change in the data."""
    row.tally.observed = observed
    row.tally.gap_factor = max(head.features - head.rank, 1) / max(observed - head.rank, 1)
