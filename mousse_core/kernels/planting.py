"""The first tree, from the warm-up rows: nested 2-means, and PCA within each cluster."""

from typing import NamedTuple

from mousse_core.kernels.growth import (
    SPLIT_TRIAL,
    add_virtual_children,
    split_leaf,
)
from mousse_core.kernels.lanes import Numbers, Stack, Vector, across, greater, splat
from mousse_core.kernels.model import LEAF, Record, Tree
from mousse_core.kernels.row import Row
from mousse_core.kernels.subset import Subset, subset_at
from mousse_core.kernels.trackers import reset_gains
from mousse_core.kernels.vectors import TINY, accumulate, assign, dot, gram_schmidt, irregular
from mousse_core.simd.jit import kernel

PCA_ITERATIONS = 8
"""Rounds of subspace iteration. Tracking refines whatever they leave."""

MEANS_ITERATIONS = 4
"""Rounds of 2-means. It starts from the split along the first principal axis, so few are needed."""

PLANTED_SPLIT_RATIO = 0.7
"""Stricter than a tracked split, since halves always look better on their own rows."""

RANK_GAP = 3.0
"""With d="auto", an axis is kept if it holds this many times the variance that noise would give."""


class Sample(NamedTuple):
    """The warm-up rows, each of which belongs to one node."""

    rows: int
    values: Stack
    seen: Stack
    members: Numbers


@kernel
def plant(tree: Tree, sample: Sample, row: Row, rules: Record) -> None:
    head, root = tree.head, tree.nodes[0]
    root.role, root.parent, head.leaves = LEAF, -1, 1
    for i in range(sample.rows):
        sample.members[i] = 0
    _fit_cluster(tree, sample, 0, row, rules)
    if rules.choose_rank:
        head.rank = _supported_rank(subset_at(tree, rules, 0), head.features, sample.rows)
        _fit_cluster(tree, sample, 0, row, rules)
    if rules.max_leaves == 1:
        return
    add_virtual_children(tree, 0, rules)
    for index in range(len(tree.nodes)):  # Children come after their parents.
        halved = tree.nodes[index].role == LEAF and _bisect(tree, sample, index, row, rules)
        if halved and head.leaves < rules.max_leaves and _needs_split(tree, index, rules):
            split_leaf(tree, index, rules)


@kernel
def _needs_split(tree: Tree, index: int, rules: Record) -> bool:
    node = tree.nodes[index]
    if rules.paper:
        return bool(node.noise * (tree.head.features - tree.head.rank) > rules.epsilon)
    left, right = tree.nodes[node.children], tree.nodes[node.children + 1]
    finer = (left.noise * left.count + right.noise * right.count) / (left.count + right.count)
    enough = min(left.count, right.count) >= SPLIT_TRIAL
    return bool(enough and finer < PLANTED_SPLIT_RATIO * node.noise)


@kernel
def _bisect(tree: Tree, sample: Sample, index: int, row: Row, rules: Record) -> bool:
    """Share a leaf's rows between its virtual children by 2-means, if both get enough for a PCA."""
    first = tree.nodes[index].children
    left, right = row.values, row.leaf_residual  # Free until the first row is tracked.
    assign(left, 1.0, subset_at(tree, rules, first).centre)
    assign(right, 1.0, subset_at(tree, rules, first + 1).centre)
    smaller = 0
    for _ in range(MEANS_ITERATIONS):
        for i in range(sample.rows):
            if sample.members[i] == index or first <= sample.members[i] <= first + 1:
                to_left = _offset(sample, i, left, row.offset)
                to_right = _offset(sample, i, right, row.offset)
                sample.members[i] = first + (to_right < to_left)
        smaller = min(_mean(sample, first, left), _mean(sample, first + 1, right))
    if smaller < 2 * (tree.head.rank + 2):  # Fewer rows than this would fit their own noise.
        return False
    for child in range(first, first + 2):
        _fit_cluster(tree, sample, child, row, rules)
    return True


@kernel
def _offset(sample: Sample, i: int, centre: Vector, offset: Vector) -> float:
    for j in range(len(offset)):
        offset[j] = (sample.values[i][j] - centre[j]) * sample.seen[i][j]
    return dot(offset, offset)


@kernel
def _mean(sample: Sample, index: int, centre: Vector) -> int:
    """Each feature's mean over a node's rows, where it has one. Returns the number of rows."""
    for j in range(len(centre)):
        total, count = splat(0.0), splat(0.0)
        for i in range(sample.rows):
            if sample.members[i] == index:
                total += sample.values[i][j]
                count += sample.seen[i][j]
        centre[j] = total / greater(count, 1.0) + (count < 0.5) * centre[j]
    rows = 0
    for i in range(sample.rows):
        rows += sample.members[i] == index
    return rows


@kernel
def _fit_cluster(tree: Tree, sample: Sample, index: int, row: Row, rules: Record) -> None:
    subset, head = subset_at(tree, rules, index), tree.head
    rows = _mean(sample, index, subset.centre)
    if index == 0:
        for k in range(subset.rank):
            irregular(subset.basis[k], k, head.width)
    energy = 0.0
    for _ in range(PCA_ITERATIONS):
        gram_schmidt(subset.basis, subset.rank, head.width)
        energy = _multiply_by_covariance(subset, sample, index, row, head)
    gram_schmidt(subset.basis, subset.rank, head.width)
    freedom = max(rows - 1 - subset.rank, 1) * max(head.features - subset.rank, 1)
    subset.node.count, subset.node.noise = max(rows, 1), energy / freedom
    for k in range(subset.rank):
        subset.spread[k] /= max(rows, 1)
    reset_gains(subset, rules)


@kernel
def _multiply_by_covariance(
    subset: Subset, sample: Sample, index: int, row: Row, head: Record
) -> float:
    """One round of subspace iteration, with each gap filled from the subspace so far.

    Leaves the summed squared coefficients in `spread`. Returns the energy off the subspace.
    """
    product, coefficients, energy = row.spare, row.matrix, 0.0
    for k in range(subset.rank):
        assign(product[k], TINY, subset.basis[k])
        subset.spread[k] = 0.0
    for i in range(sample.rows):
        if sample.members[i] != index:
            continue
        seen, left = sample.seen[i], row.residual
        _offset(sample, i, subset.centre, left)
        for k in range(subset.rank):
            covered = splat(0.0)
            for j in range(len(left)):
                covered += subset.basis[k][j] * subset.basis[k][j] * seen[j]
            coefficients[k] = dot(subset.basis[k], left) / max(across(covered), 0.1)
            for j in range(len(left)):
                left[j] -= coefficients[k] * subset.basis[k][j] * seen[j]
        energy += (
            dot(left, left)
            * max(head.features - subset.rank, 1)
            / max(dot(seen, seen) - subset.rank, 1.0)
        )
        for k in range(subset.rank):
            subset.spread[k] += coefficients[k] ** 2
            accumulate(left, coefficients[k], subset.basis[k])
        for k in range(subset.rank):
            accumulate(product[k], coefficients[k], left)
    for k in range(subset.rank):
        assign(subset.basis[k], 1.0 / (subset.spread[k] + TINY), product[k])
    return energy


@kernel
def _supported_rank(root: Subset, features: int, rows: int) -> int:
    """The axes whose variance stands clear of the largest that noise alone would show."""
    edge = root.node.noise * (1.0 + (features / rows) ** 0.5) ** 2  # Marchenko-Pastur.
    rank = 0
    for k in range(root.rank):
        rank += root.spread[k] > RANK_GAP * edge
    return max(rank, min(root.rank, 1))
