"""One node's subset, a flat ellipsoid, and a row's distance to it on the observed entries."""

import math
from typing import NamedTuple

from mousse_core.simd import Numbers, Record, Stack, Vector, inlined, kernel, macro
from mousse_core.simd.linalg import masked_dot
from mousse_core.simd.ops import TINY, after, hsum, splat
from mousse_core.subspace.tree import LEAF, Tree

RIDGE = 1e-5  # Added to the Gram matrix, which gaps can make singular. Its diagonal is near 1.


class NodeSubset(NamedTuple):
    node: Record
    rank: int  # d
    spread: Numbers  # Lambda: the variance along each basis vector.
    centre: Vector  # c
    basis: Stack  # U, orthonormal.
    gains: Stack  # PETRELS's inverse second-order matrix of every feature, entry by entry.


@macro
def subset_at(tree: Tree, index: int) -> NodeSubset:
    vectors = tree.vectors + index * tree.parameters.subset_vectors
    spread = after(tree.spreads, index * tree.parameters.rank)
    gains = vectors + (1 + tree.parameters.rank)
    return NodeSubset(tree.nodes[index], tree.rank, spread, vectors[0], vectors + 1, gains)


@kernel
def fit_node(tree: Tree, index: int) -> float:
    """Fit the row by least squares. The distance is delta beta' Lambda^-1 beta + |x_perp|²."""
    subset, fit, inside = subset_at(tree, index), tree.fits[index], 0.0
    off = _fit_plane(subset, tree, fit) if subset.rank == 2 else _fit_any_rank(subset, tree, fit)
    for k in range(subset.rank):
        inside += fit.coefficients[k] ** 2 / (subset.spread[k] + TINY)
    fit.distance = subset.node.noise * inside + max(off, 0.0) * tree.gap_factor
    return float(fit.distance)


@inlined
def _fit_plane(subset: NodeSubset, tree: Tree, fit: Record) -> float:
    """The default dimension in one pass over the features."""
    centre, values, mask = subset.centre, tree.row.values, tree.row.fitted
    first, second = subset.basis[0], subset.basis[1]
    energy = along_first = along_second = first_first = first_second = second_second = splat(0.0)
    for j in range(len(centre)):
        offset = (values[j] - centre[j]) * mask[j]
        u, v = first[j] * mask[j], second[j] * mask[j]
        energy += offset * offset
        along_first += u * offset
        along_second += v * offset
        first_first += u * u
        first_second += u * v
        second_second += v * v
    p, q = hsum(along_first), hsum(along_second)
    a, b, c = hsum(first_first) + RIDGE, hsum(first_second), hsum(second_second) + RIDGE
    inverse = 1.0 / (a * c - b * b)
    fit.coefficients[0] = (c * p - b * q) * inverse
    fit.coefficients[1] = (a * q - b * p) * inverse
    return float(hsum(energy) - fit.coefficients[0] * p - fit.coefficients[1] * q)


@kernel
def _fit_any_rank(subset: NodeSubset, tree: Tree, fit: Record) -> float:
    """Solve the normal equations by an LDL' factorisation, built as the Gram matrix is summed."""
    rank, basis, factor, solved = subset.rank, subset.basis, tree.matrix, fit.coefficients
    energy = splat(0.0)
    for j in range(len(tree.offset)):
        tree.offset[j] = (tree.row.values[j] - subset.centre[j]) * tree.row.fitted[j]
        energy += tree.offset[j] * tree.offset[j]
    left = hsum(energy)
    for k in range(rank):
        solved[k] = masked_dot(basis[k], tree.offset, tree.row.fitted)
        for m in range(k + 1):
            entry = masked_dot(basis[k], basis[m], tree.row.fitted)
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


@inlined
def find_residual(subset: NodeSubset, fit: Record, x: Vector, mask: Vector, out: Vector) -> float:
    """Write x_perp, which is 0 outside the mask, and return its squared norm."""
    energy = splat(0.0)
    for j in range(len(out)):
        left = x[j] - subset.centre[j]
        for k in range(subset.rank):
            left -= fit.coefficients[k] * subset.basis[k][j]
        out[j] = left = left * mask[j]
        energy += left * left
    return hsum(energy)


@inlined
def find_nearest_leaf(tree: Tree, observed: int) -> float:
    """Set `tree.leaf` and `tree.leaf_residual`. Returns the squared residual, e²."""
    # Without this factor, a change in the rate of gaps would look like a change in the data.
    tree.gap_factor = max(tree.counts.features - tree.rank, 1) / max(observed - tree.rank, 1)
    nearest, least, found = -1, math.inf, 0
    for index in range(len(tree.nodes)):
        if tree.nodes[index].role == LEAF:
            distance = fit_node(tree, index)
            if distance < least or nearest < 0:
                nearest, least = index, distance
            found += 1
            if found == tree.leaves:
                break
    tree.leaf, tree.observed, row = nearest, observed, tree.row
    leaf, fit = subset_at(tree, nearest), tree.fits[nearest]
    find_residual(leaf, fit, row.values, row.fitted, tree.leaf_residual)
    return least
