"""The first tree: nested 2-means over the warm-up rows, and PCA within each cluster."""

import numpy as np

from mousse_core.config import AUTO_RANK_LIMIT
from mousse_core.simd.ops import TINY
from mousse_core.subspace.initialisation import (
    FIRST_SPLIT_RATIO,
    MEANS_ITERATIONS,
    PCA_ITERATIONS,
    RANK_GAP,
)
from mousse_core.subspace.split_merge import SPLIT_TRIAL
from tests.core.oracle.subspace.split_merge import add_virtual_children, split_leaf
from tests.core.oracle.subspace.subset import Subset, gap_factor, start_vector
from tests.core.oracle.subspace.trackers import gram_schmidt
from tests.core.oracle.subspace.tree import Tree


def most_rank(config):
    return AUTO_RANK_LIMIT if config.d == "auto" else config.d


def allowed_rank(features, config):
    return min(most_rank(config), features - 1 if config.preset == "paper" else features // 2)


def initialise(rows, known, config):
    """A `Tree` from rows in the model's coordinates. `known` marks the features ever observed."""
    features = int(known.sum())
    rank = allowed_rank(features, config)
    root = _fit_root(rows, rank, known, config)
    if config.d == "auto":
        noise_edge = root.noise * (1 + np.sqrt(features / len(rows))) ** 2
        rank = max(np.sum(root.spread > RANK_GAP * noise_edge), 1)
        root = _fit_root(rows, rank, known, config)

    tree = Tree(root, features, config)
    if config.max_leaves == 1:
        return tree
    add_virtual_children(tree, tree.root)
    waiting = [(tree.root, rows)]
    for leaf, own in waiting:
        centres, halves = _two_means(own, [child.subset.centre for child in leaf.children])
        if min(map(len, halves)) < 2 * (rank + 2):
            continue
        for child, centre, half in zip(leaf.children, centres, halves, strict=True):
            child.subset = _fit_cluster(half, centre, leaf.subset.basis, features, config)
        if tree.has_room() and _needs_split(leaf, features, config):
            split_leaf(tree, leaf)
            waiting += zip(leaf.children, halves, strict=True)
    return tree


def _needs_split(leaf, features, config):
    if config.preset == "paper":
        return leaf.subset.noise * (features - leaf.subset.rank) > config.epsilon
    counts = [child.subset.count for child in leaf.children]
    finer = np.average([child.subset.noise for child in leaf.children], weights=counts)
    return min(counts) >= SPLIT_TRIAL and finer < FIRST_SPLIT_RATIO * leaf.subset.noise


def _two_means(rows, centres):
    for _ in range(MEANS_ITERATIONS):
        side = np.argmin([np.nansum((rows - centre) ** 2, axis=1) for centre in centres], axis=0)
        halves = [rows[side == 0], rows[side == 1]]
        centres = [_mean(half, centre) for half, centre in zip(halves, centres, strict=True)]
    return centres, halves


def _mean(rows, otherwise):
    counts = np.isfinite(rows).sum(axis=0)
    return np.where(counts > 0, np.nansum(rows, axis=0) / np.maximum(counts, 1), otherwise)


def _fit_root(rows, rank, known, config):
    width, start = np.flatnonzero(known)[-1] + 1, np.zeros((len(known), rank))
    for k in range(rank):
        start[:, k] = start_vector(k, width, len(known))
    return _fit_cluster(rows, np.zeros(len(known)), start, known.sum(), config)


def _fit_cluster(rows, centre, basis, features, config):
    """PCA by subspace iteration, with each gap filled from the subspace so far."""
    centre, seen, rank = _mean(rows, centre), np.isfinite(rows), basis.shape[1]
    for _ in range(PCA_ITERATIONS):
        basis = gram_schmidt(basis)
        left, coefficients = np.nan_to_num(rows - centre), np.zeros((len(rows), rank))
        for k, axis in enumerate(basis.T):
            coefficients[:, k] = left @ axis / np.maximum(seen @ axis**2, 0.1)
            left -= np.outer(coefficients[:, k], axis) * seen
        energies = np.sum(coefficients**2, axis=0)
        filled = left + coefficients @ basis.T
        basis = (filled.T @ coefficients + TINY * basis) / (energies + TINY)
    off_subspace = np.sum(left**2, axis=1) @ gap_factor(features, seen.sum(axis=1), rank)
    noise = off_subspace / (max(len(rows) - 1 - rank, 1) * max(features - rank, 1))
    subset = Subset(centre, gram_schmidt(basis), energies / len(rows), noise, len(rows))
    subset.reset_gains(config.alpha)
    return subset
