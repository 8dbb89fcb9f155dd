"""Drift: one feature stays off what the subspace model predicts for it, or scatters about that."""

import numpy as np

from mousse_core.checks import drift as tuning
from tests.core.oracle.checks.base import Check


class DriftCheck(Check):
    settings = tuning.DriftCheck

    def score(self):
        if not self.model.is_measured:
            return 0.0
        residuals = self.model.residuals
        sigma = np.sqrt(np.maximum(residuals.variance, residuals.inflated) + residuals.floor)
        usual = np.maximum(residuals.peaks.routine, tuning.LEAST_SIGMAS * sigma)
        self.ratios = self.row.voting * np.sqrt(residuals.recent) / usual
        return np.max(self.ratios * (self.cooldown.held == 0))

    def age(self):
        return self.model.age
