"""Shift: a feature's smooth EWMA creeps away from its slow one, as with a leak."""

import numpy as np

from mousse_core.baseline.level import SLOW_MEMORY
from mousse_core.checks import shift as tuning
from mousse_core.checks.shift import LEAST_WIDTHS
from tests.core.oracle.baseline.peaks import Peaks
from tests.core.oracle.checks.base import Check, if_old_enough, ratio_to


class ShiftCheck(Check):
    settings = tuning.ShiftCheck

    def start(self, width):
        self.shifts = Peaks(width, tuning.DEPTH)

    def score(self):
        spread, size, held = self.spread, np.abs(self.level.shift), self.cooldown.was_held
        known, jumps = self.cooldown.side * self.level.shift > 0, spread.larger_routine_jump
        noise = LEAST_WIDTHS * np.maximum(spread.width, jumps)
        usual = np.max([self.shifts.routine, noise, spread.resolution], axis=0)
        checked = self.row.present & (self.row.count > SLOW_MEMORY) & (jumps > 0) & ~known
        self.ratios = checked * ratio_to(size, usual, held * LEAST_WIDTHS * spread.local_width)
        most = np.where(known | held, self.settings.base_floor * usual, np.inf)
        self.shifts.note(np.minimum(size, most))
        return self.ratios.max()

    def caution(self, features, rows):
        return if_old_enough(features, rows, 1)

    def obey(self, ruling):
        """A creep that was too small to report is to be proposed again when it has grown."""
        retry_at = tuning.RETRY_RATIO * np.abs(self.level.shift)
        self.shifts.routine[ruling.may_grow] = retry_at[ruling.may_grow] / self.floor

    def hold(self, scope, since):
        if since == 0:
            self.cooldown.note_side(scope & (self.ratios > self.floor))

    def end_period(self):
        self.shifts.close(np.abs(self.level.shift))
