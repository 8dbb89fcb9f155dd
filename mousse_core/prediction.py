"""What a row should have been, judging by the features that did not move."""

import numpy as np

from mousse_core.alarm import Alarm, Floats
from mousse_core.kernels.memories import FEW_ROWS, OUTLYING, SMALL_SHARE
from mousse_core.kernels.model import MODES

SUSPECT_ROUNDS = 8
"""Bounds the search for features that the rest contradict."""


def predict_from_the_unmoved(alarm: Alarm) -> Floats:
    """The row as the leaf and the common modes would have it, judging by features that agree.

    The kernel's least squares lets a large change pull the fit towards itself, which would spread
    the blame and drag `expected` to the observed value. So features that the rest contradict are
    left out, worst first, under a Gaussian factor model.
    """
    head, leaf = alarm.entity["head"], alarm.scratch["tally"]["leaf"]
    rank, modes, width = head["rank"], head["modes"], head["width"]
    subset = alarm.entity["vectors"][leaf * alarm.rules["subset_vectors"] :][: 1 + rank, :width]
    common = alarm.entity["tracks"][MODES : MODES + modes, :width] * alarm.vector("units")
    axes = np.vstack([subset[1:], common])
    spreads = np.concatenate([alarm.entity["spreads"][leaf, :rank], head["mode_spreads"][:modes]])
    loadings = axes.T * np.sqrt(np.maximum(spreads, 0), dtype=np.float64)

    offset, variance = alarm.vector("values") - subset[0], alarm.vector("variance")
    trusted = alarm.vector("seen") * alarm.vector("established") > 0
    for _ in range(SUSPECT_ROUNDS):
        weighted = loadings.T * (trusted / variance)
        gain = np.linalg.solve(np.eye(len(axes)) + weighted @ loadings, weighted)
        fitted = loadings @ (gain @ offset)
        leverage = np.einsum("jk,kj->j", loadings, gain)
        surprise = trusted * (offset - fitted) ** 2 / (variance * np.maximum(1 - leverage, 1e-6))
        if surprise.max() < OUTLYING**2:
            break
        # With few features the worst one alone goes, as it makes all the others look nearly as bad.
        share = SMALL_SHARE if trusted.sum() > FEW_ROWS * len(axes) else 1.0
        trusted &= surprise < max(share * surprise.max(), OUTLYING**2)
    return np.asarray(subset[0] + fitted)
