"""Duration: a burst or a dip of a routine size lasts far longer than such moves usually do."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.excursion import Excursion
from mousse_core.baseline.peaks import ROUTINE
from mousse_core.checks.base import Check, Evidence, for_width
from mousse_core.simd import Simd, scratch
from mousse_core.simd.ops import floats, hmax, maximum, splat, where

RETURNS = 5.5  # Once more bursts than this have ended in a row, the next is expected to end.
ROUTINE_JUMPS = 2.0  # A move of more routine jumps than this is left to the step check.
ONSET_LENGTH = 12.0  # An excursion that is this young at an alarm is part of that change.
NEARLY = 0.5  # A feature at this share of the floor is part of the same change.


class DurationCheck(Check, name="duration"):
    view = "shift"
    base_floor = 4.2  # Routine lengths. Even random lengths seldom reach it.
    usual_multiple = 0.0  # The score grows so slowly that its usual value would keep up with it...
    most_floors = 2.0  # ...and so would its peaks.

    excursion: Excursion
    top: float = scratch()

    def score(self) -> float:
        top = splat(0.0)
        for j in range(self.blocks):
            self.ratios[j] = length = self.excursion.length[j]
            if hmax(length) > 0:
                self.ratios[j] = self._should_end(j) * length / self.excursion.routine_length(j)
                top = maximum(top, self.ratios[j])
        self.top = hmax(top)
        return self.top

    def _should_end(self, j: int) -> Simd:
        """1 where the feature is still away by a move that it often makes, and always undoes."""
        excursion, spread, size = self.excursion, self.spread, self.excursion.size[j]
        jump = where(size, spread.jumps_up[ROUTINE][j], spread.jumps_down[ROUTINE][j])
        is_routine = (abs(size) > excursion.least_size(j)) * (abs(size) < ROUTINE_JUMPS * jump)
        is_news = self.row.present[j] * (excursion.back[j] < 0.5) * (1.0 - excursion.is_told[j])
        return is_routine * is_news * (excursion.returns[j] > RETURNS)

    def caution(self, features: int, rows: float) -> float:
        return for_width(features, rows)

    def hold(self) -> None:
        excursion, cooldown = self.excursion, self.cooldown
        if cooldown.since < LASTING:
            for j in range(self.blocks):
                length = excursion.length[j]
                named = (self.ratios[j] > NEARLY * self.floor) * (splat(self.top) > self.floor)
                told = maximum(named, maximum(cooldown.held[j] > 0.0, length < ONSET_LENGTH))
                told *= (length > 0.0) * cooldown.scope[j]
                excursion.is_told[j] = maximum(excursion.is_told[j], told)
                cooldown.note_side(j, named)

    def explain(self) -> Evidence:
        excursion, floors = self.excursion, floats(self.ratios) / self.floor
        weights = np.square(floors) * (floors > NEARLY * min(floors.max(), 1))
        back = int(floats(excursion.length)[np.argmax(weights)]) - 1
        observed, expected = floats(self.envelope.last), self.envelope.absolute(excursion.rest)
        return Evidence("duration", back, weights, observed, expected, self.spread.sigma())
