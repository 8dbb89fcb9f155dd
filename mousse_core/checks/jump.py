"""Jump: one value lies far outside its envelope, beside the feature's routine jumps."""

import math

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import LASTING
from mousse_core.checks.base import Check, Evidence, for_width, if_old_enough, rarity, ratio_to
from mousse_core.checks.step import StepCheck
from mousse_core.simd import Float32, scratch
from mousse_core.simd.ops import Floats, floats, hmax, hsum, maximum, splat, where

LEAST_WIDTHS = 0.5  # A jump is measured in at least this much of the envelope, as noise reaches it.
WIDTH_CAUTION = 0.1  # For each e-fold of features. Among many, lone spikes are common.
GROSS_FLOORS = 2.0  # A jump of this many floors counts even in an entity that is young and wide.
DWARFING = 4.0  # In a cooldown, a jump this many times the reported one is a change of its own.


class JumpCheck(Check, name="jump"):
    view = "jump"
    base_floor = 3.0  # A lone Gaussian value must be about 7 sigmas out.
    routine_margin = 1.5  # A jump rests on one value, so it varies twice as much as other scores.
    is_abrupt = knows_tail = True

    step: StepCheck
    reported: Float32  # The highest score of this cooldown's alarms.
    gross: float = scratch()  # How many features made a gross jump.

    def score(self) -> float:
        spread, top, gross = self.spread, splat(0.0), splat(0.0)
        for j in range(self.blocks):
            up = peaks.least_known(spread.jumps_up, j)
            down = peaks.least_known(spread.jumps_down, j)
            gap, routine = self.envelope.gap[j], where(self.envelope.rising[j], up, down)
            usual = maximum(routine, LEAST_WIDTHS * spread.local_width(j))
            self.ratios[j] = spread.trust[j] * ratio_to(gap, usual, spread.resolution(j))
            news = self.cooldown.goes_further(j, gap) * self.ratios[j]
            top, gross = maximum(top, news), gross + (news > GROSS_FLOORS * self.base_floor)
        self.gross = hsum(gross)
        if self.cooldown.left == 0:
            self.reported = 0.0
        return hmax(top)

    def caution(self, features: int, rows: float) -> float:
        among_many = for_width(features, rows) * (1.0 + WIDTH_CAUTION * math.log(features))
        return if_old_enough(features, rows, among_many)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        counts, parameters = self.counts, self.parameters
        if self.cooldown.left > 0 and score <= DWARFING * self.reported:
            return 0.0
        if counts.checked >= counts.features or parameters.fixed_threshold:
            return ratio
        # One jump then says nothing, but many at once do.
        many = self.base_floor * math.log(counts.features) * rarity(parameters.arl)
        return float(np.float32(self.gross / many))

    def hold(self) -> None:
        if self.cooldown.since < LASTING:
            for j in range(self.blocks):
                self.cooldown.hold(j, self.ratios[j] > self.base_floor, 0.0)

    def cool_down(self, score: float, ratio: float) -> None:
        if self.cooldown.since == 0:
            self.reported = max(score, self.base_floor, self.reported)

    def in_floors(self) -> Floats:
        """Each feature's jump or step, against its own routine."""
        steps = floats(self.step.ratios) / self.step.base_floor
        return np.maximum(floats(self.ratios) / self.base_floor, steps)

    def explain(self) -> Evidence:
        return self.sudden("jump", np.square(self.in_floors()))
