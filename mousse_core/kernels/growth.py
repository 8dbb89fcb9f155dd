"""Splitting and merging leaves, by the paper's rule or by the scale-free one."""

import math

from mousse_core.kernels.memories import FRESH_COUNT
from mousse_core.kernels.model import FREE, INNER, LEAF, VIRTUAL, Record, Tree
from mousse_core.kernels.row import Row
from mousse_core.kernels.subset import subset_at
from mousse_core.kernels.trackers import reset_gains
from mousse_core.kernels.vectors import accumulate, assign, gram_schmidt, irregular
from mousse_core.simd.jit import inlined, kernel

# A split must pay clearly and a merge may cost almost nothing. The space between the two ratios,
# and the longer trial before a merge, keep the tree from flickering.
SPLIT_RATIO, SPLIT_TRIAL = 0.95, 15
MERGE_RATIO, MERGE_TRIAL = 0.99, 2 * SPLIT_TRIAL

TRIAL_MEMORY = 40
"""Rows over which two levels' errors are averaged: a little more than the longer trial."""


@kernel
def reshape_by_tolerance(tree: Tree, row: Row, child: int, rules: Record) -> None:
    """The paper's rule: grow while the discounted error is over epsilon, if that gains over mu."""
    leaf, head = row.tally.leaf, tree.head
    distance, parent = row.fits[leaf].distance, tree.nodes[leaf].parent
    head.discounted_error = rules.alpha * head.discounted_error + distance
    if head.discounted_error > rules.epsilon:
        if row.fits[child].distance + rules.mu < distance and head.leaves < rules.max_leaves:
            split_leaf(tree, leaf, rules)
    elif _has_two_leaves(tree, parent) and row.fits[parent].distance - rules.mu < distance:
        merge_leaves(tree, parent)


@inlined
def reshape_by_errors(tree: Tree, row: Row, child: int, rules: Record) -> None:
    """The scale-free rule: compare each level's recent error with that of the level below."""
    leaf = row.tally.leaf
    node, parent = tree.nodes[leaf], tree.nodes[leaf].parent
    _compare(node, row.fits[leaf].distance, row.fits[child].distance)
    pays = node.trial >= SPLIT_TRIAL and node.finer_error < SPLIT_RATIO * node.error
    if pays and tree.head.leaves < rules.max_leaves:
        split_leaf(tree, leaf, rules)
    elif _has_two_leaves(tree, parent):
        above = tree.nodes[parent]
        _compare(above, row.fits[parent].distance, row.fits[leaf].distance)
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
def split_leaf(tree: Tree, index: int, rules: Record) -> None:
    """Its virtual children become leaves, with virtual children of their own."""
    node = tree.nodes[index]
    node.role, node.trial = INNER, 0
    tree.head.leaves += 1
    for child in range(node.children, node.children + 2):
        tree.nodes[child].role = LEAF
        add_virtual_children(tree, child, rules)


@kernel
def merge_leaves(tree: Tree, index: int) -> None:
    """The two leaves under a node become its virtual children, and lose theirs."""
    node = tree.nodes[index]
    node.role, node.trial = LEAF, 0
    tree.head.leaves -= 1
    for child in range(node.children, node.children + 2):
        below = tree.nodes[child]
        tree.nodes[below.children].role = tree.nodes[below.children + 1].role = FREE
        below.role, below.children, below.trial = VIRTUAL, 0, 0


@kernel
def add_virtual_children(tree: Tree, index: int, rules: Record) -> None:
    """Two copies of a leaf, each covering half of it along its longest axis."""
    first = 1
    while tree.nodes[first].role != FREE:
        first += 2
    leaf = subset_at(tree, rules, index)
    leaf.node.children = first
    longest = 0
    for k in range(leaf.rank):
        if leaf.spread[k] > leaf.spread[longest]:
            longest = k
    for side in range(2):
        half = subset_at(tree, rules, first + side)
        node = half.node
        node.role, node.parent, node.children, node.trial = VIRTUAL, index, 0, 0
        node.count, node.noise, node.turns = FRESH_COUNT, leaf.node.noise, leaf.node.turns
        assign(half.centre, 1.0, leaf.centre)
        for k in range(leaf.rank):
            assign(half.basis[k], 1.0, leaf.basis[k])
            half.spread[k] = leaf.spread[k]
            if k == longest:
                accumulate(half.centre, (0.5 - side) * math.sqrt(leaf.spread[k]), leaf.basis[k])
                half.spread[k] /= 2
        reset_gains(half, rules)


@kernel
def add_dimension(tree: Tree, rules: Record) -> None:
    """Give every subset one more basis vector, once enough features have joined to allow it."""
    tree.head.rank += 1
    for index in range(len(tree.nodes)):
        subset = subset_at(tree, rules, index)
        if subset.node.role != FREE:
            irregular(subset.basis[subset.rank - 1], subset.rank - 1, tree.head.width)
            gram_schmidt(subset.basis, subset.rank, tree.head.width)
            subset.spread[subset.rank - 1] = subset.node.noise
            reset_gains(subset, rules)
