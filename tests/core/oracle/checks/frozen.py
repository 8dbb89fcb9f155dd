"""Frozen: a feature that used to move repeats one value. Idling at 0 takes twice as long."""

import numpy as np

from mousse_core.checks import frozen as tuning
from tests.core.oracle.baseline.peaks import Peaks
from tests.core.oracle.checks.base import Check, for_width, if_old_enough


class FrozenCheck(Check):
    """A run that is `reported` counts as none, until the value changes."""

    settings = tuning.FrozenCheck

    def start(self, width):
        self.run, self.reported = np.zeros(width), np.zeros(width, bool)
        self.runs = Peaks(width, tuning.DEPTH)

    def score(self):
        row = self.row
        reported = row.repeated & (self.reported | self.cooldown.was_held)
        self.reported = np.where(row.present, reported, self.reported)
        self.run = np.where(row.present, row.repeated * (self.run + 1), self.run) * ~self.reported
        usual = np.maximum(self.runs.routine, tuning.LEAST_RUN) * np.where(row.last == 0, 2, 1)
        self.ratios = (row.checked & (self.spread.larger_routine_jump > 0)) * self.run / usual
        self.runs.note(self.run)
        return self.ratios.max()

    def caution(self, features, rows):
        return if_old_enough(features, rows, for_width(features, rows))

    def hold(self, scope, since):
        if since == 0:
            self.reported |= scope & (self.ratios > tuning.NEARLY * self.floor)
            self.run *= ~self.reported

    def end_period(self):
        self.runs.close(self.run)
        self.runs.expire(self.row.used, self.arl)
