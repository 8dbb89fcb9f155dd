"""Still: a feature that has hardly ever moved does so for three values."""

import numpy as np

from mousse_core.baseline.row import CHECKED_AGE
from mousse_core.checks import still as tuning
from tests.core.oracle.checks.base import Check, for_width


class StillCheck(Check):
    settings = tuning.StillCheck

    def score(self):
        self.ratios = self.spread.first_move
        return self.ratios @ self.cooldown.goes_further(self.envelope.gap)

    def caution(self, features, rows):
        return for_width(features, rows) * (1 + tuning.WIDTH_CAUTION * (features / rows) ** 2)

    def excess(self, score, ratio):
        return 0.0 if self.cooldown.is_same_onset else ratio

    def hold(self, scope, since):
        woke = scope & (self.ratios > 0)
        self.cooldown.hold(woke, lasting=True)
        self.row.age[woke] = np.minimum(self.row.age[woke], CHECKED_AGE + 1)
