"""Splitting and merging leaves, by the paper's rule or by the scale-free one."""

from copy import deepcopy

import numpy as np

from mousse_core.subspace.split_merge import (
    INHERITED_COUNT,
    MERGE_RATIO,
    MERGE_TRIAL,
    SPLIT_RATIO,
    SPLIT_TRIAL,
    TRIAL_MEMORY,
)
from tests.core.oracle.subspace.subset import start_vector
from tests.core.oracle.subspace.trackers import gram_schmidt
from tests.core.oracle.subspace.tree import Node


def reshape_by_tolerance(tree, leaf, child, distances):
    tree.discounted_error = tree.config.alpha * tree.discounted_error + distances[leaf]
    mu, count = tree.config.mu, len(tree.leaves)
    cost = distances[leaf] + mu * count
    if tree.discounted_error > tree.config.epsilon:
        if tree.has_room() and distances[child] + mu * (count + 1) < cost:
            split_leaf(tree, leaf)
    elif _can_merge(tree, leaf) and distances[leaf.parent] + mu * (count - 1) < cost:
        merge_leaves(tree, leaf.parent)


def reshape_by_errors(tree, leaf, child, distances):
    own, finer = _compare(leaf, distances[leaf], distances[child])
    if tree.has_room() and leaf.trial >= SPLIT_TRIAL and finer < SPLIT_RATIO * own:
        split_leaf(tree, leaf)
    elif _can_merge(tree, leaf):
        own, finer = _compare(leaf.parent, distances[leaf.parent], distances[leaf])
        if leaf.parent.trial >= MERGE_TRIAL and finer > MERGE_RATIO * own:
            merge_leaves(tree, leaf.parent)


def _compare(node, error, finer_error):
    node.trial = min(node.trial + 1, TRIAL_MEMORY)
    node.errors += (np.array([error, finer_error]) - node.errors) / node.trial
    return node.errors


def _can_merge(tree, leaf):
    return leaf.parent is not None and all(node in tree.leaves for node in leaf.parent.children)


def split_leaf(tree, leaf):
    tree.leaves.remove(leaf)
    leaf.trial = 0
    for child in leaf.children:
        tree.leaves.append(child)
        add_virtual_children(tree, child)


def merge_leaves(tree, parent):
    tree.leaves.append(parent)
    parent.trial = 0
    for child in parent.children:
        tree.leaves.remove(child)
        child.children, child.trial = [], 0


def add_virtual_children(tree, leaf):
    """Two copies of a leaf, each covering half of it along its longest axis, if it has any."""
    for side in (0.5, -0.5):
        half = deepcopy(leaf.subset)
        if half.rank:
            longest = np.argmax(half.spread)
            half.centre += side * np.sqrt(half.spread[longest]) * half.basis[:, longest]
            half.spread[longest] /= 2
        half.count = INHERITED_COUNT
        half.reset_gains(tree.config.alpha)
        leaf.children.append(Node(half, leaf))


def add_dimension(tree, width):
    """Every subset gains an axis, along which it spreads as much as its noise."""
    axis = start_vector(tree.rank, width, len(tree.root.subset.centre))
    for subset in (node.subset for node in tree.root.family()):
        subset.basis = gram_schmidt(np.column_stack([subset.basis, axis]))
        subset.spread = np.append(subset.spread, subset.noise)
        subset.reset_gains(tree.config.alpha)
