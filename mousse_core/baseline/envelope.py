"""Each feature's latest values, and how far they lie outside the envelope of those before.

The envelope is the range from the least to the most of 16 values. A ramp leaves almost no gap to
it, it follows the noise of the moment, and a glitch soon drops out of it. Values are in the input's
units, less an origin that keeps a large offset from using up a float32.
"""

import math

from mousse_core.baseline.row import RowReader
from mousse_core.simd import SIMD_WIDTH, Numbers, Simd, Stack, Vector, saved, scratch
from mousse_core.simd.ops import Floats, floats, hmax, maximum, minimum, scalars, splat, where

LASTING = 3  # Values in a row that make a move a lasting one. Two are often one spike.
BEFORE = 16  # Values in the envelope: enough to span the noise, and few enough to follow a ramp.
KNOWN_AGE = 8.0  # With fewer values than this, the envelope says nothing.
HUGE = 1e30  # Values are clipped here, so that small multiples of them stay within float32.


class Envelope(RowReader, name="envelope"):
    last: Numbers  # The latest value, as it came.
    origin: Vector
    latest: Stack = saved(LASTING + BEFORE)  # Newest first.
    value: Vector = scratch()  # `last`, less the origin.
    low: Vector = scratch()  # The envelope.
    high: Vector = scratch()
    least: Vector = scratch()  # The range of the latest three values.
    most: Vector = scratch()
    rising: Vector = scratch()  # 1 where the value lies above the envelope.
    gap: Vector = scratch()  # How far outside it lies...
    lasting_gap: Vector = scratch()  # ...and the nearest of the latest three does.

    def read(self, raw: Numbers) -> None:
        """Fill `value` and `row.repeated`."""
        value, repeated, last = scalars(self.value), scalars(self.row.repeated), self.last
        origin, age, length = scalars(self.origin), scalars(self.counts.age), self.row.length
        for j in range(length // SIMD_WIDTH, self.blocks):
            self.value[j] = self.row.repeated[j] = splat(0.0)
        for j in range(length):  # Gaps come at random, so these loops must have no branches.
            given, before = raw[j], last[j]
            repeated[j] = (given == before) & (age[j] != 0)
            last[j] = given if abs(given) < math.inf else before
        for j in range(length):
            first, kept = min(max(last[j], -HUGE), HUGE), origin[j]
            origin[j] = kept if age[j] else first
            value[j] = min(max(last[j] - origin[j], -HUGE), HUGE)

    def bounds(self, j: int) -> tuple[Simd, Simd]:
        low = high = self.latest[LASTING][j]
        for back in range(LASTING + 1, LASTING + BEFORE):
            low, high = minimum(low, self.latest[back][j]), maximum(high, self.latest[back][j])
        return low, high

    def is_known(self, j: int) -> Simd:
        return self.row.present[j] * (self.counts.values(j) > KNOWN_AGE - 0.5)

    def admit(self, j: int) -> None:
        """Take a block's new values, and measure them against the envelope."""
        latest, present = self.latest, self.row.present[j]
        # A first value is the origin's rounding error, which must not count as a move from 0. And
        # what a feature was long ago says nothing of now.
        afresh = self.row.is_new(j) + self.row.is_back(j)
        if hmax(afresh) > 0:
            for place in range(LASTING + BEFORE):
                latest[place][j] = where(afresh, self.value[j], latest[place][j])
        for place in range(LASTING + BEFORE - 1, 0, -1):
            latest[place][j] = where(present, latest[place - 1][j], latest[place][j])
        latest[0][j] = where(present, self.value[j], latest[0][j])

        (low, high), known = self.bounds(j), self.is_known(j)
        value, second, third = latest[0][j], latest[1][j], latest[2][j]
        least, most = minimum(minimum(value, second), third), maximum(maximum(value, second), third)
        self.low[j], self.high[j], self.least[j], self.most[j] = low, high, least, most
        self.rising[j] = value > high
        self.gap[j] = known * maximum(maximum(value - high, low - value), 0.0)
        self.lasting_gap[j] = known * maximum(maximum(least - high, low - most), 0.0)

    def absolute(self, relative: Vector | Stack) -> Floats:
        """With the origin added back."""
        return floats(self.origin) + floats(relative)

    def recent_values(self) -> Floats:
        """In the input's units, of shape (newest first, features)."""
        values = self.absolute(self.latest)
        values[0] = floats(self.last)  # Neither clipped nor rounded.
        return values
