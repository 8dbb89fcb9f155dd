"""The published method from end to end: the tree on raw rows, and the two-sided GLR on e_t."""

from dataclasses import dataclass

import numpy as np

from mousse_core.state.parameters import FIRST_RESIDUALS
from mousse_core.subspace.published import ONLINE_MEMORY
from tests.core.oracle.subspace.initialisation import initialise
from tests.core.oracle.subspace.learning import learn_tree
from tests.core.oracle.subspace.tree import Tree


@dataclass
class Tracked:
    """One entry per row after those that the tree was initialised from."""

    residuals: np.ndarray
    residual_maps: np.ndarray
    leaves: np.ndarray
    tree: Tree


def track(rows, config, warmup):
    """No row may be sparse, and the warm-up must have enough features for the rank."""
    ever_seen = np.isfinite(rows).cumsum(axis=0) > 0
    tree = initialise(rows[:warmup], ever_seen[warmup - 1], config.resolved())
    residuals, maps, leaves = [], [], []
    for row, known in zip(rows[warmup:], ever_seen[warmup:], strict=True):
        tree.features = known.sum()
        leaf, fit = tree.nearest(row)
        learn_tree(tree, row, leaf)
        residuals.append(np.sqrt(fit.distance))
        maps.append(np.where(np.isfinite(row), fit.residual, np.nan))
        leaves.append(len(tree.leaves))
    return Tracked(np.array(residuals), np.array(maps), np.array(leaves), tree)


def glr(residuals, threshold, window, null_rows=FIRST_RESIDUALS, online=False):
    """The scores of all residuals after the first `null_rows`, and each (alarm, onset) among them.

    A score is the largest |S_t - S_k - mu0 (t - k)| / (sigma0 sqrt(t - k)) since the last alarm.
    """
    count, mean, variance = null_rows, np.mean(residuals[:null_rows]), np.var(residuals[:null_rows])
    evidence, scores, alarms = [], [], []
    for t, residual in enumerate(residuals[null_rows:]):
        evidence.append((residual - mean) / np.sqrt(variance * count / (count - 1)))
        sums = np.cumsum(evidence[::-1][:window])
        by_age = np.abs(sums) / np.sqrt(np.arange(1, len(sums) + 1))
        scores.append(by_age.max())
        if scores[-1] >= threshold:
            alarms.append((t, t - int(by_age.argmax())))
            evidence = []
        elif online:
            count = min(count + 1, ONLINE_MEMORY)
            variance = (1 - 1 / count) * (variance + (residual - mean) ** 2 / count)
            mean += (residual - mean) / count
    return np.array(scores), alarms
