"""Shift: a feature's smooth EWMA creeps away from its slow one, as with a leak."""

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.baseline.level import SLOW_MEMORY
from mousse_core.checks.base import MOST_RATIO, Check, Evidence, if_old_enough
from mousse_core.checks.frozen import FrozenCheck
from mousse_core.simd import Simd, Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import TINY, floats, hmax, hsum, maximum, minimum, splat, where

DEPTH = 1  # Such episodes are few and long, so the highest is the routine level.
LEAST_WIDTHS = 0.25  # A shift is measured in at least this much of the feature's noise.
STUCK_RUN = 8  # A feature that is far out and has repeated itself this often is told as frozen.
RETRY_RATIO = 1.2  # A move that was too small to report is proposed again at this many times.
NEARLY = 0.5  # A feature at this share of the floor is part of the same change.
ERRATIC_WIDTHS = 2.0  # Each way. Noise that has grown so much moves the smooth EWMA by itself.
# Until its slow EWMA has a full memory, a feature may be in its first morning. So:
FIRST_VALUES = 150.0  # Any creep in so many values is routine, as is one that others share...
YOUNG_SHARE = 0.18  # ...and any other counts for this share.


class ShiftCheck(Check, name="shift"):
    view = "shift"
    base_floor = 2.2  # Over twice the furthest that the feature has crept before.
    usual_multiple = 0.0  # The score grows so slowly that its usual value would keep up with it.

    frozen: FrozenCheck
    shifts: Stack = saved(DEPTH + 1)  # Peaks.
    grown: Vector = scratch()  # Over 1 where small moves have added up, and are proposed again.
    top: float = scratch()
    top_grown: float = scratch()

    def score(self) -> float:
        """A reported shift enters the peaks only as far as an alarm would have let it come.

        So an incident cannot hide the next.
        """
        spread, cooldown = self.spread, self.cooldown
        top = top_grown = creeping = young = splat(0.0)
        for j in range(self.blocks):
            shift, held, values = self.level.shift(j), cooldown.was_held[j], self.counts.values(j)
            known, jumps = cooldown.side[j] * shift > 0.0, spread.larger_routine_jump(j)
            usual = maximum(self.shifts[0][j], LEAST_WIDTHS * maximum(spread.width[j], jumps))
            usual = maximum(usual, spread.resolution(j))
            unit = maximum(
                usual, maximum(held, self._is_erratic(j)) * LEAST_WIDTHS * spread.local_width(j)
            )
            checked = self.row.present[j] * (values > FIRST_VALUES) * (jumps > 0.0)
            checked *= 1.0 - (self.frozen.run[j] < 0.0)  # It has been told as frozen.
            ratio = checked * minimum(abs(shift) / unit, MOST_RATIO)
            creeping += ratio > self.base_floor
            young += self._is_young(j)
            ratio = where(values > SLOW_MEMORY, ratio, YOUNG_SHARE * ratio)
            self.ratios[j], self.grown[j] = (1.0 - known) * ratio, splat(0.0)
            if hmax(cooldown.untold[j]) > 0:
                self._retry(j, known * ratio)
            top, top_grown = maximum(top, self.ratios[j]), maximum(top_grown, self.grown[j])
            most = where(maximum(known, held), self.base_floor * usual, abs(shift))
            peaks.note(self.shifts, DEPTH, j, minimum(abs(shift), most))
        if hmax(young) > 0:
            self._learn_young(hsum(creeping))
        self.top, self.top_grown = hmax(top), hmax(top_grown)
        return self.top

    def _is_erratic(self, j: int) -> Simd:
        """1 where the envelope reaches far beyond the slow EWMA on both sides."""
        slow, envelope = self.level.slow[j], self.envelope
        nearer = minimum(slow - envelope.low[j], envelope.high[j] - slow)
        return nearer > ERRATIC_WIDTHS * self.spread.width[j]

    def _is_young(self, j: int) -> Simd:
        return self.row.present[j] * (self.counts.values(j) < SLOW_MEMORY)

    def _retry(self, j: int, ratio: Simd) -> None:
        untold = self.cooldown.untold[j]
        growth = abs(self.level.shift(j)) / (RETRY_RATIO * untold + TINY)
        self.grown[j] = (untold > 0.0) * minimum(growth, ratio / (self.floor + TINY))

    @kernel
    def _learn_young(self, creeping: float) -> None:
        for j in range(self.blocks):
            is_routine = maximum(self.counts.values(j) < FIRST_VALUES, splat(creeping) > 1.0)
            learns = self._is_young(j) * is_routine * (1.0 - self.cooldown.was_held[j])
            self.shifts[0][j] = maximum(self.shifts[0][j], learns * abs(self.level.shift(j)))

    def caution(self, features: int, rows: float) -> float:
        return if_old_enough(features, rows, 1.0)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        return max(ratio, self.top_grown * limit) if self.cooldown.left == 0 else 0.0

    def hold(self) -> None:
        if self.cooldown.since == 0:
            least = NEARLY * self.floor if self.top > self.floor else self.floor
            for j in range(self.blocks):
                self.cooldown.note_side(j, maximum(self.ratios[j] > least, self.grown[j] > 1.0))

    def end_period(self) -> None:
        for j in range(self.blocks):
            peaks.close(self.shifts, DEPTH, j, abs(self.level.shift(j)), splat(0.0), peaks.FADE)

    def explain(self) -> Evidence:
        """A creep is older than the window can tell, so its onset is the oldest row known."""
        floors = np.maximum(floats(self.ratios) / self.floor, floats(self.grown))
        stuck = self.frozen.explain_as_frozen(floors)
        if stuck.back + 1 >= STUCK_RUN:
            return stuck
        level = self.envelope.absolute(self.level.fast)
        return stuck._replace(kind="shift", back=int(self.counts.seq), observed=level)
