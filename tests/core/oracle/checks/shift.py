"""Shift: a feature's smooth EWMA creeps away from its slow one, as with a leak."""

import numpy as np

from mousse_core.baseline.level import SLOW_MEMORY
from mousse_core.checks import shift as tuning
from mousse_core.checks.shift import LEAST_WIDTHS
from mousse_core.simd.ops import TINY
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
        count, present = self.row.count, self.row.present
        checked = present & (count > tuning.FIRST_VALUES) & (jumps > 0)
        checked &= ~self.frozen.reported
        slow, envelope = self.level.slow, self.envelope
        nearer = np.minimum(slow - envelope.low, envelope.high - slow)
        is_noisy = held | (nearer > tuning.ERRATIC_WIDTHS * spread.width)
        ratios = checked * ratio_to(size, usual, is_noisy * LEAST_WIDTHS * spread.local_width)
        is_shared = np.sum(ratios > self.settings.base_floor) > 1
        ratios *= np.where(count > SLOW_MEMORY, 1, tuning.YOUNG_SHARE)
        self.ratios, untold = ratios * ~known, self.cooldown.untold
        growth = size / (tuning.RETRY_RATIO * untold + TINY)
        self.grown = (known & (untold > 0)) * np.minimum(growth, ratios / (self.floor or 1))

        most = np.where(known | held, self.settings.base_floor * usual, np.inf)
        self.shifts.note(np.minimum(size, most))
        is_routine = (count < tuning.FIRST_VALUES) | is_shared
        learns = present & (count < SLOW_MEMORY) & is_routine & ~held
        self.shifts.entries[0] = np.maximum(self.shifts.routine, learns * size)
        return self.ratios.max()

    def caution(self, features, rows):
        return if_old_enough(features, rows, 1)

    def excess(self, score, ratio):
        return 0.0 if self.cooldown.left else max(ratio, self.grown.max())

    def hold(self, scope, since):
        if since == 0:
            least = self.floor * (tuning.NEARLY if self.ratios.max() > self.floor else 1)
            self.cooldown.note_side(scope & ((self.ratios > least) | (self.grown > 1)))

    def end_period(self):
        self.shifts.close(np.abs(self.level.shift))
