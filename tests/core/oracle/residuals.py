"""What the tree and the modes leave unexplained: who votes on it, its energy, and its drift."""

import numpy as np

from mousse_core.kernels import residuals
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FORGETTING,
    GROWTH_LIMIT,
    MEMORY,
    SMALL_SHARE,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import LASTING
from mousse_core.kernels.presence import LONG_ABSENCE
from mousse_core.kernels.residuals import RECENT_STEP, TYPICAL_SHARE
from mousse_core.kernels.scaling import CLIP
from mousse_core.kernels.vectors import TINY
from tests.core.oracle.book import Book


def by_feature(subset, fit, seen):
    """The distance to a subset, feature by feature: x_perp + U sqrt(delta / Lambda) beta."""
    shrunk = fit.coefficients * np.minimum(np.sqrt(subset.noise / (subset.spread + TINY)), 1)
    return fit.residual + subset.basis @ shrunk * seen


def level_allowance(now):
    """What a deviation is multiplied by, where its feature lies above its usual size."""
    pad = SMALL_SHARE * now.usual_width + TINY
    return np.sqrt(np.minimum((now.size + pad) / (np.abs(now.fast) + pad), 1))


class Voters:
    def __init__(self, width):
        self.tenure, self.absence = np.zeros((2, width))

    def back(self, present):
        return present & (self.absence > LONG_ABSENCE) & (self.tenure > LONG_ABSENCE)

    def choose(self, seen, repeated, tracked_rows):
        self.seen, self.moved = seen, seen & ~repeated
        self.tenure = self.tenure * ~self.back(seen) + self.moved
        self.absence = (self.absence + 1) * ~seen
        self.established = self.tenure > min(YOUNG_ROWS, SMALL_SHARE * tracked_rows)
        self.voting = self.moved & self.established


class Residuals:
    """`weigh` sets the row's `log_energy`, each feature's `drift`, and which are `unsettled`."""

    def __init__(self, width):
        self.variance, self.recent, self.believed, self.lift = np.zeros((4, width))
        self.floor, self.drifts = residuals.LEAST_VARIANCE, Book(width)

    def units(self, voters):
        """What the common modes measure each deviation in."""
        usual = np.maximum(self.variance, self.lift)
        return np.sqrt(np.where(voters.tenure > 1, usual, 1) + self.floor)

    def weigh(self, deviation, voters, disturbed, pace):
        square, members = deviation.clip(-CLIP, CLIP) ** 2, max(voters.established.sum(), 1)
        swell = (self.drifts.habit / CLEARLY_MORE) ** 2
        usual = np.maximum(np.maximum(self.variance, swell) + self.floor, self.lift)
        heard = voters.voting & ~disturbed
        energy = np.minimum(square / usual, residuals.MOST_SIGMAS**2)[heard].sum() / members
        habits = self.variance / usual + TYPICAL_SHARE
        energy *= habits[voters.established].sum() / (habits[heard].sum() + TINY)
        self.log_energy = np.log(energy + residuals.FEW_FEATURES / members) if heard.any() else None

        lifted = self.lift > self.variance
        pull = np.where(disturbed, square, np.minimum(square, GROWTH_LIMIT * usual))
        self.lift = lifted * (self.lift + voters.moved * RECENT_STEP * (pull - self.lift))
        self.unsettled = disturbed | lifted
        self._learn_variance(square, voters, pace)
        self.drift = voters.voting * self._measure_drift(square, voters.moved)
        typical = self.variance[voters.established].sum() / members
        self.floor = TYPICAL_SHARE * typical + residuals.LEAST_VARIANCE

    def _learn_variance(self, square, voters, pace):
        young = FORGETTING / (np.maximum(voters.tenure, 1) + FORGETTING - 1)
        step = np.maximum(young * np.where(voters.established, pace, 1), pace / MEMORY)
        limit = GROWTH_LIMIT * (self.variance + self.floor)
        pull = np.where(voters.tenure > LASTING, np.minimum(square, limit), square)
        self.variance += voters.moved * step * (pull - self.variance)

    def _measure_drift(self, square, moved):
        limit = GROWTH_LIMIT * (np.maximum(self.recent, self.variance) + self.floor)
        believed = np.minimum(square, np.maximum(limit, CLEARLY_MORE**2 * self.believed))
        self.believed = np.where(moved, believed, self.believed)
        self.recent += moved * RECENT_STEP * (believed - self.recent)
        least = residuals.DRIFT_SIGMAS * np.sqrt(np.maximum(self.variance, self.lift) + self.floor)
        ratios = np.sqrt(self.recent) / np.maximum(self.drifts.habit, least)
        self.drifts.note(np.sqrt(self.recent) * (moved & (square > self.recent)))
        return ratios
