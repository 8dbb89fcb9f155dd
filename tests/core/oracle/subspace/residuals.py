"""What the tree and the common modes leave unexplained, against each feature's usual deviation."""

import numpy as np

from mousse_core.baseline.scaling import CLIP
from mousse_core.simd.ops import TINY
from mousse_core.subspace import residuals as tuning
from mousse_core.subspace.residuals import FORGETTING, MOST_PULL, RECENT_STEP, TYPICAL_SHARE
from tests.core.oracle.baseline.peaks import Peaks
from tests.core.oracle.subspace.modes import Modes


def by_feature(subset, fit, fitted):
    """The distance to a subset, feature by feature: x_perp + U sqrt(delta / Lambda) beta."""
    shrunk = fit.coefficients * np.minimum(np.sqrt(subset.noise / (subset.spread + TINY)), 1)
    return fit.residual + subset.basis @ shrunk * fitted


def level_allowance(level, spread):
    """What a deviation is multiplied by, where its feature lies above its usual size."""
    pad = tuning.LEVEL_PAD * spread.width + TINY
    return np.sqrt(np.minimum((spread.size + pad) / (np.abs(level.fast) + pad), 1))


class Residuals:
    """`measure` sets the row's `log_energy`, its `upset` share, and which are `unsettled`."""

    def __init__(self, width, baseline):
        self.baseline, self.row, self.modes = baseline, baseline.row, Modes()
        self.variance, self.recent, self.believed, self.inflated = np.zeros((4, width))
        self.typical_variance, self.peaks = 0.0, Peaks(width)

    def measure(self, subset, fit, pace):
        row, baseline = self.row, self.baseline
        self.floor = TYPICAL_SHARE * self.typical_variance + tuning.LEAST_VARIANCE
        deviation = by_feature(subset, fit, row.fitted)
        deviation *= level_allowance(baseline.level, baseline.spread)
        known = np.where(row.tenure > 1, np.maximum(self.variance, self.inflated), 1)
        units = np.sqrt(known + self.floor)
        self.modes.add_modes(row)
        deviation = units * self.modes.whiten(deviation / units, row.fitted, pace, row.used)

        square = deviation.clip(-CLIP, CLIP) ** 2
        self._weigh(square, baseline.cooldown.disturbed > 0)
        self._learn_variance(square, pace)
        self._learn_recent(square)

    def _weigh(self, square, disturbed):
        row, members = self.row, max(self.row.established.sum(), 1)
        swell = (self.peaks.routine / tuning.SWELL_SIGMAS) ** 2
        usual = np.maximum(np.maximum(self.variance, swell) + self.floor, self.inflated)
        heard = row.voting & ~disturbed
        energy = np.minimum(square / usual, tuning.MOST_SIGMAS**2)[heard].sum() / members
        shares = self.variance / usual + tuning.LEAST_SHARE
        energy *= shares[row.established].sum() / (shares[heard].sum() + TINY)
        self.log_energy = np.log(energy + tuning.LULL_PAD / members) if heard.any() else None

        is_inflated = self.inflated > self.variance
        pull = np.where(disturbed, square, np.minimum(square, MOST_PULL * usual))
        self.inflated += row.moved * RECENT_STEP * (pull - self.inflated)
        self.inflated *= is_inflated
        self.unsettled = disturbed | is_inflated
        upset = (row.fitted & self.unsettled) | (row.moved & ~row.established)
        self.upset = upset.sum() / row.features

    def _learn_variance(self, square, pace):
        row = self.row
        young = FORGETTING / (np.maximum(row.tenure, 1) + FORGETTING - 1)
        step = np.maximum(young * np.where(row.established, pace, 1), pace / tuning.VARIANCE_MEMORY)
        limit = MOST_PULL * (self.variance + self.floor)
        pull = np.where(row.tenure > tuning.FREE_TENURE, np.minimum(square, limit), square)
        self.variance += row.moved * step * (pull - self.variance)
        self.typical_variance = self.variance[row.established].sum() / max(row.established.sum(), 1)

    def _learn_recent(self, square):
        moved = self.row.moved
        limit = MOST_PULL * (np.maximum(self.recent, self.variance) + self.floor)
        believed = np.minimum(square, np.maximum(limit, tuning.BELIEF_GROWTH * self.believed))
        self.believed = np.where(moved, believed, self.believed)
        self.recent += moved * RECENT_STEP * (believed - self.recent)
        self.peaks.note(np.sqrt(self.recent) * (moved & (square > self.recent)))
