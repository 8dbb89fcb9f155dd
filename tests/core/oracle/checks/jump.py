"""Jump: one value lies far outside its envelope, beside the feature's routine jumps."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.checks import jump as tuning
from tests.core.oracle.checks.base import Check, for_width, if_old_enough, rarity, ratio_to


class JumpCheck(Check):
    settings = tuning.JumpCheck

    def start(self, width):
        self.reported = 0.0  # The highest score of this cooldown's alarms.

    def score(self):
        envelope, spread = self.envelope, self.spread
        known = np.where(
            envelope.rising, spread.jumps_up.least_known, spread.jumps_down.least_known
        )
        units = known, tuning.LEAST_WIDTHS * spread.local_width, spread.resolution
        self.ratios = spread.trust * ratio_to(envelope.gap, *units)
        self.news = self.ratios * self.cooldown.goes_further(envelope.gap)
        if not self.cooldown.left:
            self.reported = 0.0
        return self.news.max()

    def caution(self, features, rows):
        among_many = for_width(features, rows) * (1 + tuning.WIDTH_CAUTION * np.log(features))
        return if_old_enough(features, rows, among_many)

    def excess(self, score, ratio):
        if self.cooldown.left and score <= tuning.DWARFING * self.reported:
            return 0.0
        if self.row.used >= self.row.features:
            return ratio
        gross = np.sum(self.news > tuning.GROSS_FLOORS * self.settings.base_floor)
        return gross / (self.settings.base_floor * np.log(self.row.features) * rarity(self.arl))

    def hold(self, scope, since):
        if since < LASTING:
            self.cooldown.hold(scope & (self.ratios > self.settings.base_floor), lasting=False)

    def cool_down(self, score, ratio):
        if self.cooldown.since == 0:
            self.reported = max(score, self.settings.base_floor, self.reported)
