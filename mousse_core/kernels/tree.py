"""The tree of subsets: find a row's nearest leaf, and let its branch learn from the row."""

import math

from mousse_core.kernels.growth import reshape_by_errors, reshape_by_tolerance
from mousse_core.kernels.lanes import Vector
from mousse_core.kernels.memories import OUTLYING
from mousse_core.kernels.model import FREE, LEAF, Record, Tree
from mousse_core.kernels.row import Row
from mousse_core.kernels.subset import find_residual, project, subset_at
from mousse_core.kernels.trackers import update_subset
from mousse_core.kernels.vectors import TINY, assign
from mousse_core.simd.jit import inlined, kernel

OUTLIER_POWER = 0.75
"""An outlying row's step shrinks by this power of its excess, so it still teaches a little."""


@inlined
def _fit(tree: Tree, row: Row, index: int, rules: Record) -> float:
    project(subset_at(tree, rules, index), row, row.fits[index])
    return float(row.fits[index].distance)


@inlined
def find_nearest_leaf(tree: Tree, row: Row, rules: Record) -> float:
    """Set `row.tally.leaf` and `row.leaf_residual`. Returns the squared residual, e²."""
    nearest, least, found = -1, math.inf, 0
    for index in range(len(tree.nodes)):
        if tree.nodes[index].role == LEAF:
            distance = _fit(tree, row, index, rules)
            if distance < least or nearest < 0:
                nearest, least = index, distance
            found += 1
            if found == tree.head.leaves:
                break
    row.tally.leaf = nearest
    find_residual(subset_at(tree, rules, nearest), row, row.fits[nearest], row.leaf_residual)
    return least


@inlined
def distance_by_feature(tree: Tree, row: Row, rules: Record, out: Vector) -> None:
    """The distance to the nearest leaf, feature by feature: x_perp + U sqrt(delta / Lambda) beta.

    Without the second term, a feature that lies along the basis could move unseen.
    """
    leaf, fit = subset_at(tree, rules, row.tally.leaf), row.fits[row.tally.leaf]
    assign(out, 1.0, row.leaf_residual)
    for k in range(leaf.rank):
        inside = fit.coefficients[k] * min(
            math.sqrt(leaf.node.noise / (leaf.spread[k] + TINY)), 1.0
        )
        for j in range(len(out)):
            out[j] += inside * leaf.basis[k][j] * row.seen[j]


@inlined
def learn(tree: Tree, row: Row, pace: float, rules: Record) -> None:
    """Update the nearest leaf, its ancestors and its nearer virtual child; then split or merge."""
    leaf = row.tally.leaf
    child = tree.nodes[leaf].children
    if child == 0:  # A single subspace.
        _update(tree, row, leaf, pace, rules)
        return
    if _fit(tree, row, child + 1, rules) < _fit(tree, row, child, rules):
        child += 1
    ancestor = tree.nodes[leaf].parent
    while ancestor >= 0:
        _fit(tree, row, ancestor, rules)
        ancestor = tree.nodes[ancestor].parent

    if rules.update_all:
        _update_the_rest(tree, row, child, pace, rules)
    index = child
    while index >= 0:
        _update(tree, row, index, pace, rules)
        index = tree.nodes[index].parent

    if rules.paper:
        reshape_by_tolerance(tree, row, child, rules)
    else:
        reshape_by_errors(tree, row, child, rules)


@kernel
def _update_the_rest(tree: Tree, row: Row, child: int, pace: float, rules: Record) -> None:
    """Update-all: off the nearest branch, the step falls in proportion to the distance."""
    nearest = row.fits[row.tally.leaf].distance
    for index in range(len(tree.nodes)):
        on_branch = child
        while on_branch >= 0 and on_branch != index:
            on_branch = tree.nodes[on_branch].parent
        if tree.nodes[index].role != FREE and on_branch < 0:
            distance = _fit(tree, row, index, rules)
            _update(tree, row, index, pace * min(nearest / (distance + TINY), 1.0), rules)


@inlined
def _update(tree: Tree, row: Row, index: int, weight: float, rules: Record) -> None:
    subset, fit = subset_at(tree, rules, index), row.fits[index]
    step = 1.0 - rules.alpha
    if not rules.paper:
        step = max(step, 1.0 / (subset.node.count + 1.0))
        usual = OUTLYING * subset.node.noise * tree.head.features
        if fit.distance > usual > 0.0:
            step *= (usual / fit.distance) ** OUTLIER_POWER
    update_subset(subset, row, fit, weight * step, tree.head, rules)
