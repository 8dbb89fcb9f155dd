"""Crowd: many features move at once, though each may stay within its own routine."""

import numpy as np

from mousse_core.baseline.cooldown import COOLDOWN_ROWS
from mousse_core.checks import crowd as tuning
from tests.core.oracle.checks.base import Check, for_youth


class CrowdCheck(Check):
    settings = tuning.CrowdCheck

    def start(self, width):
        self.routine = 0.0  # The share of a recent crowd that made its routine jumps.
        self.recent = self.before = 0.0

    def score(self):
        """The mean departure from the fast EWMAs, in scales, less what is routine."""
        if self.model.sparse_run:
            return 0.0
        spread, outside = self.spread, self.envelope.gap > 0
        move = np.where(outside, self.envelope.gap, np.abs(self.level.departure))
        usual = np.where(outside, spread.routine_jump, spread.larger_routine_jump)
        alike = (usual / tuning.LIKE_RATIO < move) & (move < tuning.LIKE_RATIO * usual)
        alike &= move > np.where(outside, spread.local_width, spread.width)
        gaps = self._in_scales(move) * (outside | alike)
        routine = gaps[alike].sum()
        share = routine / (gaps.sum() + self.settings.base_floor * max(self.row.features, 1))
        self.routine = max((1 - tuning.ROUTINE_FADE) * self.routine, share)
        novelty = max(1 - tuning.ROUTINE_WEIGHT * self.routine**2, 0)
        self.ratios = self._in_scales(self.level.departure)
        mean, self.before = self.ratios.sum() / max(self.row.checked.sum(), 1), self.recent
        pull = min(mean, tuning.SUDDEN * self.recent + tuning.LEAST_PULL)
        self.recent += tuning.RECENT_STEP * (pull - self.recent)
        return novelty * mean

    def excess(self, score, ratio):
        ratio = ratio if score > tuning.SUDDEN * self.before else min(ratio, tuning.NEARLY)
        return super().excess(score, ratio)

    def _in_scales(self, move):
        scales = np.abs(move) / np.maximum(self.scaling.scale, self.spread.resolution)
        return self.row.checked * np.minimum(scales, tuning.MOST_SCALES)

    def caution(self, features, rows):
        return for_youth(rows) * (1 + (tuning.CROWD_FEATURES / features) ** 2)

    def cool_down(self, score, ratio):
        if ratio > 1 and self.cooldown.since > 0:
            self.cooldown.left = COOLDOWN_ROWS - 1
