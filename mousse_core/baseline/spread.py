"""A feature's usual spread, by its own history, in the input's units.

Noise shows in the `width` of its envelope, and spikes in its routine jump beyond that. Its `scale`
is the root mean square of all that it does, cycles included.
"""

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import BEFORE, HUGE, KNOWN_AGE, LASTING, Envelope
from mousse_core.baseline.peaks import DEPTH, ROUTINE
from mousse_core.baseline.row import RowReader
from mousse_core.simd import Numbers, Simd, Stack, Vector, saved, scratch
from mousse_core.simd.ops import TINY, Floats, floats, maximum, minimum, splat, where

WIDTH_STEP = 0.01  # The usual width steadies a chance narrow envelope, and follows within hours.
WIDTH_PULL = 2.0  # An envelope pulls on it no harder than one this many times as wide.
WIDTH_IN_SIGMAS = 3.5  # The mean range of 16 Gaussian values.
SIZE_MEMORY = 1500.0  # Values behind the mean size: so many that a change is checked first.
SIZE_PULL = 10.0  # A value pulls on it no harder than one this many times as large.
REACH_SCALES = 6.0  # The scale outvotes a wild first value, so this many bound the other two.
RESOLUTION = 1e-7  # What a float32 cannot tell apart, as a share of a value's size.
NEGLIGIBLE = 0.05  # A level under this share of the feature's size is as good as 0.
YOUTH_MARGIN = 24.0  # A move is discounted by this over the feature's age: its peaks are few.


class Spread(RowReader, name="spread"):
    envelope: Envelope
    scale: Numbers  # What `scaling` divides by. It is not positive while the feature is constant.
    width: Vector
    size: Vector  # The mean absolute value.
    jumps_up: Stack = saved(DEPTH + 1)  # The peaks of its gaps.
    jumps_down: Stack = saved(DEPTH + 1)
    scale32: Vector = scratch()  # `scale` as a float32, and never negative.
    trust: Vector = scratch()  # From 0 to 1: how far a move is believed, given the feature's age.
    # The lasting gap, from 0 to 1, of a feature that has hardly ever moved and so has no spread.
    first_move: Vector = scratch()

    def follow(self, j: int) -> None:
        envelope, present, values = self.envelope, self.row.present[j], self.counts.values(j)
        reach = where(present, REACH_SCALES * self.scale32[j], splat(HUGE))

        usual, width = self.width[j], envelope.high[j] - envelope.low[j]
        width = where(usual, minimum(width, WIDTH_PULL * usual), width)
        step = maximum(1.0 / maximum(values - KNOWN_AGE + 1.0, 1.0), WIDTH_STEP)
        usual += envelope.is_known(j) * step * (width - usual)
        self.width[j] = (usual > TINY) * minimum(usual, reach)

        size, own = self.size[j], abs(envelope.latest[0][j] + envelope.origin[j])
        own = where(size, minimum(own, SIZE_PULL * size), own)
        size += present * (own - size) / minimum(values, SIZE_MEMORY)
        may_be_wild = (values < BEFORE + LASTING) * (values > LASTING)
        self.size[j] = where(may_be_wild, minimum(size, own + reach), size)

        peaks.note(self.jumps_up, DEPTH, j, envelope.gap[j] * envelope.rising[j])
        peaks.note(self.jumps_down, DEPTH, j, envelope.gap[j] * (1.0 - envelope.rising[j]))
        still = 1.0 - maximum(envelope.high[j] - envelope.low[j] > 0.0, self.routine_jump(j) > 0.0)
        checked, move = self.row.is_checked(j), envelope.lasting_gap[j] / self.negligible(j)
        self.trust[j] = checked * (1.0 - still) / (1.0 + YOUTH_MARGIN / values)
        self.first_move[j] = checked * still * minimum(move, 1.0)

    def local_width(self, j: int) -> Simd:
        """That of the envelope, and at least the usual one."""
        return maximum(self.envelope.high[j] - self.envelope.low[j], self.width[j])

    def routine_jump(self, j: int) -> Simd:
        """In the direction that the feature has just gone."""
        up, down = self.jumps_up[ROUTINE][j], self.jumps_down[ROUTINE][j]
        return where(self.envelope.rising[j], up, down)

    def larger_routine_jump(self, j: int) -> Simd:
        return maximum(self.jumps_up[ROUTINE][j], self.jumps_down[ROUTINE][j])

    def resolution(self, j: int) -> Simd:
        return RESOLUTION * self.size[j] + TINY

    def negligible(self, j: int) -> Simd:
        return NEGLIGIBLE * self.size[j] + TINY

    def sigma(self) -> Floats:
        """About the standard deviation of the noise: the `spread` that a change reports."""
        return floats(self.width) / WIDTH_IN_SIGMAS
