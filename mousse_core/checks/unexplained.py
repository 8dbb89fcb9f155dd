"""Explains an alarm of the subspace model: which features the others contradict."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.spread import Spread
from mousse_core.checks.base import LEAST_WEIGHT, ONSET_SHARE, Evidence
from mousse_core.checks.relation import RelationCheck
from mousse_core.simd.ops import Floats, floats
from mousse_core.subspace.model import Model
from mousse_core.subspace.residuals import RECENT_STEP

SUSPECT_ROUNDS = 8  # Bounds the search for features that the rest contradict.
SUSPECT_SIGMAS = 3.0  # A feature this far from what the rest predict is left out of the fit.
SUSPECT_SHARE = 0.25  # So is, in the same round, each with this share of the worst one's square...
FEATURES_PER_AXIS = 8  # ...but among fewer than this the worst makes all the others look as bad.
ALARM_SIGMAS = 6.0  # A deviation that has the weight of an alarm...
ALARM_WIDTHS = 2.0  # ...and a gap from the earlier values that has.


def most_telling(relation: RelationCheck, subtle: Evidence) -> Evidence:
    """A plain move says most, and a feature that has left its partners says more than the rest."""
    evidence = with_plain_moves(relation.spread, subtle)
    return relation.with_partners(subtle) if evidence is subtle else evidence


def against_the_model(model: Model, kind: str, energy: Floats | None = None) -> Evidence:
    """Weighs each feature by its `energy`, a squared z-score, beyond what chance gives."""
    residuals, row, back = model.residuals, model.tree.row, model.glr.likeliest_onset()
    predicted, variance = _predict_from_the_unmoved(model), floats(residuals.usual)
    if energy is None:
        energy = (floats(row.fitted) * (floats(row.values) - predicted)) ** 2 / variance
        if back:  # The rows since the onset have only this much say in the recent mean square.
            say, recent = 1 - (1 - RECENT_STEP) ** (back + 1), floats(residuals.recent) / variance
            energy = (energy + back * (1 + (recent - 1) / say)) / (back + 1)
    energy = energy * floats(row.established)
    excess, unit = np.maximum(energy - 1, 0), residuals.scaling.unit()
    weights = (excess if excess.any() else energy) / ALARM_SIGMAS**2
    level, spread = residuals.level, unit * np.sqrt(variance)
    expected = floats(level.location) + unit * predicted
    return Evidence(kind, back, weights, floats(level.envelope.last), expected, spread)


def with_plain_moves(spread: Spread, subtle: Evidence) -> Evidence:
    """A change says what a plot would show, so a feature that has plainly moved is named first.

    It is described by its furthest value since the onset, against its own values before that.
    If it has been far out on one side all the while, it has stepped.
    """
    halves = spread.envelope.recent_values() / 2  # So that differences cannot overflow.
    rows = int(np.clip(subtle.back + 1, LASTING, len(halves) // 2))
    since, before = halves[:rows], halves[rows:]
    low, high = before.min(axis=0), before.max(axis=0)
    gaps = np.maximum(np.maximum(since - high, low - since), 0)
    gap, width = gaps.max(axis=0), np.maximum(high - low, floats(spread.width) / 2)
    widths = np.divide(gap, width, np.zeros(len(width)), where=width > gap / 1e9)
    weights, outside = np.square(widths / ALARM_WIDTHS), gaps >= ONSET_SHARE * gap
    plain = weights > LEAST_WEIGHT
    if not plain.any():
        return subtle
    lead = int(np.argmax(weights))
    began = np.flatnonzero(outside[:, lead]).max()
    back = began if weights.max() > 1 else subtle.back
    sides = np.sign(since[: began + 1, lead] - high[lead]) * outside[: began + 1, lead]
    kind = "step" if weights.max() > 1 and began > 0 and abs(sides.sum()) > began else subtle.kind
    weights *= max(subtle.weights.max() / weights[plain].min(), 1.0)
    # The newest value speaks for the move, unless that is over.
    observed = 2 * since[np.argmax(outside, axis=0), np.arange(len(gap))]
    own = weights, observed, 2 * np.median(before, axis=0), spread.sigma()
    columns = (np.where(plain, *both) for both in zip(own, subtle[2:6], strict=True))
    weights, observed, expected, sigma = columns
    return Evidence(kind, int(back), weights, observed, expected, sigma)


def _predict_from_the_unmoved(model: Model) -> Floats:
    """The row as the leaf and the common modes would have it, judging by features that agree.

    The kernel's least squares lets a large change pull the fit towards itself, which would spread
    the blame and drag `expected` to the observed value. So features that the rest contradict are
    left out, worst first, under a Gaussian factor model.
    """
    tree, row, modes = model.tree, model.tree.row, model.residuals.modes
    leaf = tree.subset(tree.leaf)
    centre, basis, spread = leaf.centre, leaf.basis.T, leaf.spread
    axes = np.vstack([basis, floats(modes.axes)[: modes.count] * floats(modes.units)])
    loadings = axes.T * np.sqrt(np.r_[spread, floats(modes.spreads)[: modes.count]].clip(0))

    offset, variance = floats(row.values) - centre, floats(model.residuals.usual)
    trusted = floats(row.fitted) * floats(row.established) > 0
    for _ in range(SUSPECT_ROUNDS):
        weighted = loadings.T * (trusted / variance)
        gain = np.linalg.solve(np.eye(len(axes)) + weighted @ loadings, weighted)
        fitted = loadings @ (gain @ offset)
        leverage = np.einsum("jk,kj->j", loadings, gain)
        surprise = trusted * (offset - fitted) ** 2 / (variance * np.maximum(1 - leverage, 1e-6))
        if surprise.max() < SUSPECT_SIGMAS**2:
            break
        share = SUSPECT_SHARE if trusted.sum() > FEATURES_PER_AXIS * len(axes) else 1.0
        trusted &= surprise < max(share * surprise.max(), SUSPECT_SIGMAS**2)
    return np.asarray(centre + fitted)
