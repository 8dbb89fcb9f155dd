"""Duration: a burst or a dip of a routine size lasts far longer than such moves usually do."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.checks import duration as tuning
from tests.core.oracle.checks.base import Check, for_width


class DurationCheck(Check):
    settings = tuning.DurationCheck

    def __init__(self, width, baseline, model, seasonal):
        super().__init__(width, baseline, model, seasonal)
        self.excursion = baseline.excursion

    def score(self):
        excursion, spread, size = self.excursion, self.spread, self.excursion.size
        jump = np.where(size > 0, spread.jumps_up.routine, spread.jumps_down.routine)
        is_routine = (excursion.least_size < abs(size)) & (abs(size) < tuning.ROUTINE_JUMPS * jump)
        is_news = self.row.present & (excursion.back == 0) & ~excursion.is_told
        should_end = is_routine & is_news & (excursion.returns > tuning.RETURNS)
        self.ratios = should_end * excursion.length / excursion.routine_length
        return self.ratios.max()

    def caution(self, features, rows):
        return for_width(features, rows)

    def hold(self, scope, since):
        if since < LASTING:
            length = self.excursion.length
            named = (self.ratios > tuning.NEARLY * self.floor) & (self.ratios.max() > self.floor)
            told = named | (self.cooldown.held > 0) | (length < tuning.ONSET_LENGTH)
            self.excursion.is_told |= scope & told & (length > 0)
            self.cooldown.note_side(scope & named)
