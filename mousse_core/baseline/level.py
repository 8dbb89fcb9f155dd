"""A feature's expected value, by its own history: its moving averages (EWMAs) and its extremes."""

from mousse_core.baseline.envelope import Envelope
from mousse_core.baseline.row import RowReader
from mousse_core.simd import Numbers, Simd, Vector, scratch
from mousse_core.simd.ops import clip, maximum, median, minimum, where

FAST_STEP = 0.2  # The fast EWMA catches up with a move within the length of an envelope.
SMOOTH_STEP = 0.05  # The smooth one averages noise away, and is still near today's level.
SLOW_MEMORY = 1500.0  # Values behind the slow one: about a day of minutes.
SETTLING_AGE = 24.0  # The slow one starts from where the smooth one is after this many values.


class Level(RowReader, name="level"):
    """All but `location` are less the envelope's origin."""

    envelope: Envelope
    location: Numbers  # What `scaling` centres on. It is a float64, in the input's units.
    fast: Vector
    smooth: Vector
    slow: Vector
    lowest: Vector  # The extremes of all envelopes before this row's.
    highest: Vector
    departure: Vector = scratch()  # The value, less the fast EWMA before it.

    def follow(self, j: int, stepped: Simd) -> None:
        """The EWMAs stay within the envelope, so they have followed any step once that has.

        The slow one keeps up with the smooth one where a step has been reported.
        """
        envelope, present, values = self.envelope, self.row.present[j], self.counts.values(j)
        latest, low, high = envelope.latest, envelope.low[j], envelope.high[j]
        value, fast, smooth = latest[0][j], self.fast[j], self.smooth[j]
        inside = clip(median(value, latest[1][j], latest[2][j]), low, high)
        self.departure[j] = value - fast
        self.fast[j] = clip(fast + present * FAST_STEP * (inside - fast), low, high)
        self.smooth[j] = clip(smooth + present * SMOOTH_STEP * (inside - smooth), low, high)

        keeps_up = maximum(stepped, values < SETTLING_AGE)
        step = present * maximum(keeps_up, 1.0 / minimum(values, SLOW_MEMORY))
        self.slow[j] += step * self.shift(j)
        self.lowest[j] = where(self.row.is_new(j), value, self.lowest[j])
        self.highest[j] = where(self.row.is_new(j), value, self.highest[j])

    def shift(self, j: int) -> Simd:
        return self.smooth[j] - self.slow[j]

    def is_signed(self, j: int) -> Simd:
        """1 where the feature has ever been negative."""
        envelope = self.envelope
        lowest = minimum(minimum(self.lowest[j], envelope.low[j]), envelope.least[j])
        return lowest + envelope.origin[j] < 0.0

    def learn(self) -> None:
        for j in range(self.blocks):
            self.lowest[j] = minimum(self.lowest[j], self.envelope.low[j])
            self.highest[j] = maximum(self.highest[j], self.envelope.high[j])
