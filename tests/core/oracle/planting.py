"""The first tree: nested 2-means over the warm-up rows, and PCA within each cluster."""

import numpy as np

from mousse_core.config import AUTO_RANK_LIMIT
from mousse_core.kernels import planting
from mousse_core.kernels.growth import SPLIT_TRIAL
from mousse_core.kernels.vectors import TINY
from tests.core.oracle.subset import Subset, gap_factor
from tests.core.oracle.trackers import gram_schmidt
from tests.core.oracle.tree import Tree


def plant(rows, config):
    """A `Tree` from rows of shape (rows, features) in the model's coordinates."""
    config = config.resolved()
    features = int(np.isfinite(rows).any(axis=0).sum())
    rank = AUTO_RANK_LIMIT if config.d == "auto" else config.d
    rank = min(rank, features - 1 if config.preset == "paper" else features // 2)
    root = _fit_root(rows, rank, features, config)
    if config.d == "auto":
        noise_edge = root.noise * (1 + np.sqrt(features / len(rows))) ** 2
        rank = max(np.sum(root.spread > planting.RANK_GAP * noise_edge), 1)
        root = _fit_root(rows, rank, features, config)

    tree = Tree(root, features, config)
    waiting = [(tree.root, rows)] if tree.root.children else []
    for leaf, own in waiting:
        centres, halves = _two_means(own, [child.subset.centre for child in leaf.children])
        if min(map(len, halves)) < 2 * (rank + 2):
            continue
        for child, centre, half in zip(leaf.children, centres, halves, strict=True):
            child.subset = _fit_cluster(half, centre, leaf.subset.basis, features, config)
        if tree.has_room() and _needs_split(leaf, features, config):
            tree.split(leaf)
            waiting += zip(leaf.children, halves, strict=True)
    return tree


def _needs_split(leaf, features, config):
    if config.preset == "paper":
        return leaf.subset.noise * (features - leaf.subset.rank) > config.epsilon
    counts = [child.subset.count for child in leaf.children]
    finer = np.average([child.subset.noise for child in leaf.children], weights=counts)
    return min(counts) >= SPLIT_TRIAL and finer < planting.PLANTED_SPLIT_RATIO * leaf.subset.noise


def _two_means(rows, centres):
    for _ in range(planting.MEANS_ITERATIONS):
        side = np.argmin([np.nansum((rows - centre) ** 2, axis=1) for centre in centres], axis=0)
        halves = [rows[side == 0], rows[side == 1]]
        centres = [_mean(half, centre) for half, centre in zip(halves, centres, strict=True)]
    return centres, halves


def _mean(rows, otherwise):
    counts = np.isfinite(rows).sum(axis=0)
    return np.where(counts > 0, np.nansum(rows, axis=0) / np.maximum(counts, 1), otherwise)


def _fit_root(rows, rank, features, config):
    """The iteration is short, so it must start from the same basis as the kernel's."""
    width = rows.shape[1]
    j, k = np.ogrid[:width, :rank]
    start = ((j + 1) ** 2 * (k + 1) * 40503 + j) % 251 - 124.5
    start[np.flatnonzero(np.isfinite(rows).any(axis=0))[-1] + 1 :] = 0
    return _fit_cluster(rows, np.zeros(width), start, features, config)


def _fit_cluster(rows, centre, basis, features, config):
    """PCA by subspace iteration, with each gap filled from the subspace so far."""
    centre, seen, rank = _mean(rows, centre), np.isfinite(rows), basis.shape[1]
    for _ in range(planting.PCA_ITERATIONS):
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
