"""Crowd: many features move at once, though each may stay within its own routine."""

import numpy as np

from mousse_core.baseline.cooldown import COOLDOWN_ROWS
from mousse_core.checks import crowd as tuning
from tests.core.oracle.checks.base import Check, for_youth


class CrowdCheck(Check):
    settings = tuning.CrowdCheck

    def start(self, width):
        self.routine = 0.0  # The share of a recent crowd that made its routine jumps.

    def score(self):
        """The mean departure from the fast EWMAs, in scales, less what is routine."""
        gap, usual = self.envelope.gap, self.spread.routine_jump
        alike = (usual / tuning.LIKE_RATIO < gap) & (gap < tuning.LIKE_RATIO * usual)
        gaps = self._in_scales(gap)
        routine = gaps[alike & (gap > self.spread.local_width)].sum()
        share = routine / (gaps.sum() + self.settings.base_floor * max(self.row.features, 1))
        self.routine = max((1 - tuning.ROUTINE_FADE) * self.routine, share)
        novelty = max(1 - tuning.ROUTINE_WEIGHT * self.routine**2, 0)
        self.ratios = self._in_scales(self.level.departure)
        return novelty * self.ratios.sum() / max(self.row.checked.sum(), 1)

    def _in_scales(self, move):
        scales = np.abs(move) / np.maximum(self.scaling.scale, self.spread.resolution)
        return self.row.checked * np.minimum(scales, tuning.MOST_SCALES)

    def caution(self, features, rows):
        return for_youth(rows) * (1 + (tuning.CROWD_FEATURES / features) ** 2)

    def cool_down(self, score, ratio):
        if ratio > 1 and self.cooldown.since > 0:
            self.cooldown.left = COOLDOWN_ROWS - 1
