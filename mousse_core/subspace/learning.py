"""How the branch of a row's nearest leaf learns from the row."""

from mousse_core.simd import inlined, kernel
from mousse_core.simd.ops import TINY
from mousse_core.subspace.split_merge import reshape_by_errors, reshape_by_tolerance
from mousse_core.subspace.subset import fit_node, subset_at
from mousse_core.subspace.trackers import update_subset
from mousse_core.subspace.tree import FREE, Tree

OUTLIER_RATIO = 3.0  # A row at this many times the usual squared distance is an outlier.
OUTLIER_POWER = 0.75  # Its step shrinks by this power of the excess, so it still teaches a little.


@kernel
def learn_tree(tree: Tree, pace: float) -> None:
    """Update the nearest leaf, its ancestors and its nearer virtual child; then split or merge."""
    leaf, child = tree.leaf, tree.nodes[tree.leaf].children
    if child == 0:  # A single subspace.
        _update(tree, leaf, pace)
        return
    if fit_node(tree, child + 1) < fit_node(tree, child):
        child += 1
    ancestor = tree.nodes[leaf].parent
    while ancestor >= 0:
        fit_node(tree, ancestor)
        ancestor = tree.nodes[ancestor].parent

    if tree.parameters.update_all:
        _update_the_rest(tree, child, pace)
    index = child
    while index >= 0:
        _update(tree, index, pace)
        index = tree.nodes[index].parent

    if tree.parameters.paper:
        reshape_by_tolerance(tree, child)
    else:
        reshape_by_errors(tree, child)


@kernel
def _update_the_rest(tree: Tree, child: int, pace: float) -> None:
    """Update-all: off the nearest branch, the step falls in proportion to the distance."""
    nearest = tree.fits[tree.leaf].distance
    for index in range(len(tree.nodes)):
        on_branch = child
        while on_branch >= 0 and on_branch != index:
            on_branch = tree.nodes[on_branch].parent
        if tree.nodes[index].role != FREE and on_branch < 0:
            distance = fit_node(tree, index)
            _update(tree, index, pace * min(nearest / (distance + TINY), 1.0))


@inlined
def _update(tree: Tree, index: int, weight: float) -> None:
    subset, fit = subset_at(tree, index), tree.fits[index]
    step = 1.0 - tree.parameters.alpha
    if not tree.parameters.paper:
        step = max(step, 1.0 / (subset.node.count + 1.0))
        usual = OUTLIER_RATIO * subset.node.noise * tree.counts.features
        if fit.distance > usual > 0.0:
            step *= (usual / fit.distance) ** OUTLIER_POWER
    update_subset(subset, tree, fit, weight * step)
