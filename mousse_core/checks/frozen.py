"""Frozen: a feature that used to move repeats one value. Idling at 0 takes twice as long."""

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.checks.base import Check, Evidence, for_width, if_old_enough
from mousse_core.simd import Stack, Vector, saved
from mousse_core.simd.ops import Floats, floats, hmax, live, maximum, splat, where

DEPTH = 3  # A feature seldom sticks, so fewer times than usual make that routine.
LEAST_RUN = 1.5  # What a run is measured in if the feature never repeats: between one and two.
REPORTED_RUN = -1e9  # A run that an alarm accounts for. It stays negative until the value changes.
NEARLY = 0.75  # A feature at this share of the floor is part of the same change.


class FrozenCheck(Check, name="frozen"):
    view = "shift"
    base_floor = 12.0  # 18 repeats, by a feature that never repeats.
    is_abrupt = True

    run: Vector  # Repeats of its last value.
    runs: Stack = saved(DEPTH + 1)  # The peaks of that.

    def score(self) -> float:
        row, top = self.row, splat(0.0)
        for j in range(self.blocks):
            longer = where(self.cooldown.was_held[j], splat(REPORTED_RUN), self.run[j] + 1.0)
            self.run[j] = run = where(row.present[j], row.repeated[j] * longer, self.run[j])
            checked = row.is_checked(j) * (self.spread.larger_routine_jump(j) > 0.0)
            idle = 1.0 - (abs(self.envelope.value[j] + self.envelope.origin[j]) > 0.0)
            usual = maximum(self.runs[DEPTH - 1][j], LEAST_RUN) * (1.0 + idle)
            self.ratios[j] = checked * maximum(run, 0.0) / usual
            top = maximum(top, self.ratios[j])
            peaks.note(self.runs, DEPTH, j, run)
        return hmax(top)

    def caution(self, features: int, rows: float) -> float:
        return if_old_enough(features, rows, for_width(features, rows))

    def hold(self) -> None:
        if self.cooldown.since == 0:
            for j in range(self.blocks):
                stuck = (self.ratios[j] > NEARLY * self.floor) * self.cooldown.scope[j]
                self.run[j] = where(stuck, splat(REPORTED_RUN), self.run[j])

    def end_period(self) -> None:
        for j in range(self.blocks):
            peaks.close(self.runs, DEPTH, j, self.run[j], splat(0.0), peaks.FADE)
        peaks.expire(self.runs, DEPTH, self.counts.checked, self.parameters.arl)

    def explain(self) -> Evidence:
        return self.explain_as_frozen(floats(self.ratios) / self.floor)

    def explain_as_frozen(self, floors: Floats) -> Evidence:
        weights, observed = np.square(floors) * (floors > NEARLY), floats(self.envelope.last)
        back, slow = live(self.run)[np.argmax(weights)] - 1, self.envelope.absolute(self.level.slow)
        return Evidence("frozen", int(back), weights, observed, slow, self.spread.sigma())
