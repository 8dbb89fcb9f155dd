"""Splitting and merging leaves, by the paper's rule or by the scale-free one."""

import math

from mousse_core.simd import Record, inlined, kernel
from mousse_core.simd.linalg import accumulate, assign, gram_schmidt, start_vector
from mousse_core.subspace.subset import subset_at
from mousse_core.subspace.trackers import reset_gains
from mousse_core.subspace.tree import FREE, INNER, LEAF, VIRTUAL, Tree

# A split must pay clearly and a merge may cost almost nothing. The space between the two ratios,
# and the longer trial before a merge, keep the tree from flickering.
SPLIT_RATIO, SPLIT_TRIAL = 0.95, 15
MERGE_RATIO, MERGE_TRIAL = 0.99, 2 * SPLIT_TRIAL
TRIAL_MEMORY = 40  # Rows over which two levels' errors are averaged: more than the longer trial.
INHERITED_COUNT = 5.0  # A new subset counts what it inherits as so many rows, to soon find its own.


@kernel
def reshape_by_tolerance(tree: Tree, child: int) -> None:
    """The paper's rule: grow while the discounted error is over epsilon, if that gains over mu."""
    leaf, mu, has_room = tree.leaf, tree.parameters.mu, tree.leaves < tree.parameters.max_leaves
    distance, parent = tree.fits[leaf].distance, tree.nodes[leaf].parent
    tree.discounted_error = tree.parameters.alpha * tree.discounted_error + distance
    if tree.discounted_error > tree.parameters.epsilon:
        if has_room and tree.fits[child].distance + mu < distance:
            split_leaf(tree, leaf)
    elif _has_two_leaves(tree, parent) and tree.fits[parent].distance - mu < distance:
        merge_leaves(tree, parent)


@inlined
def reshape_by_errors(tree: Tree, child: int) -> None:
    """The scale-free rule: compare each level's recent error with that of the level below."""
    leaf, node, parent = tree.leaf, tree.nodes[tree.leaf], tree.nodes[tree.leaf].parent
    _compare(node, tree.fits[leaf].distance, tree.fits[child].distance)
    pays = node.trial >= SPLIT_TRIAL and node.finer_error < SPLIT_RATIO * node.error
    if pays and tree.leaves < tree.parameters.max_leaves:
        split_leaf(tree, leaf)
    elif _has_two_leaves(tree, parent):
        above = tree.nodes[parent]
        _compare(above, tree.fits[parent].distance, tree.fits[leaf].distance)
        if above.trial >= MERGE_TRIAL and above.finer_error > MERGE_RATIO * above.error:
            merge_leaves(tree, parent)


@inlined
def _compare(node: Record, error: float, finer_error: float) -> None:
    node.trial = min(node.trial + 1, TRIAL_MEMORY)
    node.error += (error - node.error) / node.trial
    node.finer_error += (finer_error - node.finer_error) / node.trial


@inlined
def _has_two_leaves(tree: Tree, index: int) -> bool:
    if index < 0:
        return False
    first = tree.nodes[index].children
    return bool(tree.nodes[first].role == LEAF and tree.nodes[first + 1].role == LEAF)


@kernel
def split_leaf(tree: Tree, index: int) -> None:
    """Its virtual children become leaves, with virtual children of their own."""
    node, tree.leaves = tree.nodes[index], tree.leaves + 1
    node.role, node.trial = INNER, 0
    for child in range(node.children, node.children + 2):
        tree.nodes[child].role = LEAF
        add_virtual_children(tree, child)


@kernel
def merge_leaves(tree: Tree, index: int) -> None:
    """The two leaves under a node become its virtual children, and lose theirs."""
    node, tree.leaves = tree.nodes[index], tree.leaves - 1
    node.role, node.trial = LEAF, 0
    for child in range(node.children, node.children + 2):
        below = tree.nodes[child]
        tree.nodes[below.children].role = tree.nodes[below.children + 1].role = FREE
        below.role, below.children, below.trial = VIRTUAL, 0, 0


@kernel
def add_virtual_children(tree: Tree, index: int) -> None:
    """Two copies of a leaf, each covering half of it along its longest axis."""
    first = 1
    while tree.nodes[first].role != FREE:
        first += 2
    leaf, longest, tree.nodes[index].children = subset_at(tree, index), 0, first
    for k in range(leaf.rank):
        if leaf.spread[k] > leaf.spread[longest]:
            longest = k
    for side in range(2):
        half = subset_at(tree, first + side)
        node = half.node
        node.role, node.parent, node.children, node.trial = VIRTUAL, index, 0, 0
        node.count, node.noise, node.turns = INHERITED_COUNT, leaf.node.noise, leaf.node.turns
        assign(half.centre, 1.0, leaf.centre)
        for k in range(leaf.rank):
            assign(half.basis[k], 1.0, leaf.basis[k])
            half.spread[k] = leaf.spread[k]
            if k == longest:
                accumulate(half.centre, (0.5 - side) * math.sqrt(leaf.spread[k]), leaf.basis[k])
                half.spread[k] /= 2
        reset_gains(half, tree)


@kernel
def add_dimension(tree: Tree) -> None:
    """Give every subset one more basis vector, once enough features have joined to allow it."""
    tree.rank += 1
    for index in range(len(tree.nodes)):
        subset = subset_at(tree, index)
        if subset.node.role != FREE:
            start_vector(subset.basis[subset.rank - 1], subset.rank - 1, tree.counts.width)
            gram_schmidt(subset.basis, subset.rank, tree.counts.width)
            subset.spread[subset.rank - 1] = subset.node.noise
            reset_gains(subset, tree)
