"""How the branch of a row's nearest leaf learns from the row."""

from mousse_core.subspace.learning import OUTLIER_POWER, OUTLIER_RATIO
from tests.core.oracle.subspace.split_merge import reshape_by_errors, reshape_by_tolerance
from tests.core.oracle.subspace.trackers import update_subset


def learn_tree(tree, row, leaf, pace=1.0):
    """Update the nearest leaf, its ancestors and its nearer virtual child; then split or merge."""
    child = tree.nearest(row, leaf.children)[0] if leaf.children else leaf
    branch = child.lineage()
    nodes = tree.root.family() if tree.config.update == "all" else branch
    fits = {node: node.subset.fit(row, tree.features) for node in nodes}
    distances = {node: fit.distance for node, fit in fits.items()}
    for node, fit in fits.items():
        weight = 1 if node in branch else min(distances[leaf] / fit.distance, 1)
        step = pace * weight * _step(tree, node.subset, fit)
        update_subset(node.subset, row, fit, step, tree.features, tree.config)
    if leaf.children:
        reshape = reshape_by_tolerance if tree.config.preset == "paper" else reshape_by_errors
        reshape(tree, leaf, child, distances)


def _step(tree, subset, fit):
    if tree.config.preset == "paper":
        return 1 - tree.config.alpha
    step = max(1 - tree.config.alpha, 1 / (subset.count + 1))
    usual = OUTLIER_RATIO * subset.noise * tree.features
    return step * (usual / fit.distance) ** OUTLIER_POWER if fit.distance > usual > 0 else step
