"""Shift: a feature's smooth EWMA creeps away from its slow one, as with a leak."""

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline import peaks
from mousse_core.baseline.level import SLOW_MEMORY
from mousse_core.checks.base import MOST_RATIO, Check, Evidence, if_old_enough
from mousse_core.checks.frozen import FrozenCheck
from mousse_core.simd import Stack, saved
from mousse_core.simd.ops import floats, hmax, live, maximum, minimum, splat, where

DEPTH = 1  # Such episodes are few and long, so the highest is the routine level.
LEAST_WIDTHS = 0.25  # A shift is measured in at least this much of the feature's noise.
STUCK_RUN = 8  # A feature that is far out and has repeated itself this often is told as frozen.
RETRY_RATIO = 2**0.5  # A creep that was too small to report is proposed again at this many times.


class ShiftCheck(Check, name="shift"):
    view = "shift"
    base_floor = 2.2  # Over twice the furthest that the feature has crept before.

    frozen: FrozenCheck
    shifts: Stack = saved(DEPTH + 1)  # Peaks.

    def score(self) -> float:
        """A feature is checked once its slow EWMA has a full memory behind it.

        A reported shift enters the peaks only as far as an alarm would have let it come, so that an
        incident cannot hide the next.
        """
        spread, top = self.spread, splat(0.0)
        for j in range(self.blocks):
            shift, held = self.level.shift(j), self.cooldown.was_held[j]
            known, jumps = self.cooldown.side[j] * shift > 0.0, spread.larger_routine_jump(j)
            usual = maximum(self.shifts[0][j], LEAST_WIDTHS * maximum(spread.width[j], jumps))
            usual = maximum(usual, spread.resolution(j))
            unit = maximum(usual, held * LEAST_WIDTHS * spread.local_width(j))
            checked = self.row.present[j] * (self.counts.values(j) > SLOW_MEMORY) * (jumps > 0.0)
            self.ratios[j] = checked * (1.0 - known) * minimum(abs(shift) / unit, MOST_RATIO)
            top = maximum(top, self.ratios[j])
            most = where(maximum(known, held), self.base_floor * usual, abs(shift))
            peaks.note(self.shifts, DEPTH, j, minimum(abs(shift), most))
        return hmax(top)

    def caution(self, features: int, rows: float) -> float:
        return if_old_enough(features, rows, 1.0)

    def hold(self) -> None:
        if self.cooldown.since == 0:
            for j in range(self.blocks):
                self.cooldown.note_side(j, self.ratios[j] > self.floor)

    def end_period(self) -> None:
        for j in range(self.blocks):
            peaks.close(self.shifts, DEPTH, j, abs(self.level.shift(j)), splat(0.0), peaks.FADE)

    def explain(self) -> Evidence:
        """A creep is older than the window can tell, so its onset is the oldest row known."""
        stuck = self.frozen.explain_as_frozen(floats(self.ratios) / self.floor)
        if stuck.back + 1 >= STUCK_RUN:
            return stuck
        level = self.envelope.absolute(self.level.fast)
        return stuck._replace(kind="shift", back=int(self.counts.seq), observed=level)

    def too_small(self, features: NDArray[np.bool_]) -> None:
        features = features & (floats(self.ratios) > self.floor)
        shift = np.abs(floats(self.level.smooth) - floats(self.level.slow))
        live(self.shifts)[0, features] = RETRY_RATIO * shift[features] / self.floor
        live(self.cooldown.scope)[features] = 0
