"""Still: a feature that has hardly ever moved does so for three values. It is told as a step."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.row import CHECKED_AGE
from mousse_core.checks.base import Check, Evidence, for_width
from mousse_core.checks.step import StepCheck
from mousse_core.simd.ops import floats, hsum, minimum, splat, where

WIDTH_CAUTION = 40.0  # While there are fewer rows than features, many have yet to move at all.
LEAD = 2.0  # The feature that started to move is named before any step, by this factor.


class StillCheck(Check, name="still"):
    view = "jump"
    base_floor = 0.02  # A move of 0.1% of the feature's size.
    is_abrupt = True
    caps_peaks = False  # Its floor says nothing of the size of a first move.

    step: StepCheck

    def score(self) -> float:
        total = splat(0.0)
        for j in range(self.blocks):
            self.ratios[j] = self.spread.first_move[j]
            total += self.cooldown.goes_further(j, self.envelope.gap[j]) * self.ratios[j]
        return hsum(total)

    def caution(self, features: int, rows: float) -> float:
        return for_width(features, rows) * (1.0 + WIDTH_CAUTION * (features / rows) ** 2)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        return 0.0 if self.cooldown.left > 0 and self.cooldown.is_same_onset() else ratio

    def hold(self) -> None:
        age = self.counts.age
        for j in range(self.blocks):
            woke = (self.ratios[j] > 0.0) * self.cooldown.scope[j]
            self.cooldown.hold(j, woke, 1.0)
            # What a feature showed while it was constant says nothing of it now.
            age[j] = where(woke, minimum(age[j], CHECKED_AGE + 1), age[j])

    def explain(self) -> Evidence:
        steps, moves = self.step.news_in_floors(), floats(self.ratios)
        weights = np.maximum(steps, moves / moves.max() * max(LEAD * steps.max(), 1))
        return self.sudden("step", np.square(weights), LASTING - 1)
