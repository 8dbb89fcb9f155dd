"""How far a feature has lately been from the centre of its forecast.

The forecast's range runs from the least to the most value of a slot, so it holds the noise as well
as the cycle. A mean of many values has little noise. It is therefore measured against an inner
range, from which the noise has been taken out. Where the forecast is level, that is a single value.
"""

from mousse_core.seasonal.history import SLOT, Seasonal
from mousse_core.simd import OPTIONAL, Simd, Struct, Vector
from mousse_core.simd.ops import TINY, clip, maximum, minimum

NOISE_WIDTHS = 1.2  # The range of a slot of minutes, in the usual widths of an envelope.
SLOPE_SPREADS = 2.0  # Forecasts that differ by no more than this many spreads are level.
SKEW_MEMORY = 10.0  # Slots. A count is more skewed by night than by day.
SKEW_ERROR = 0.05  # As a share of the noise. An offset no larger may come from a wrong skew.
OFFSET_PACE = 3.0  # The offset is an EWMA over this part of a slot: 12 minutes.
MOST_PULL = 2.0  # No value pulls on it harder than one this many amplitudes off.


class Centre(Struct, name="centre", region=OPTIONAL):
    seasonal: Seasonal
    skew: Vector  # Where values lie in the range on average, from -0.5 at its low end to 0.5.
    offset: Vector  # The recent mean gap from the inner range.

    def follow(self, j: int, is_calm: Simd, knows_skew: float) -> tuple[Simd, Simd, Simd]:
        """Returns the nearest level in the inner range, the offset, and the noise taken out."""
        seasonal, value = self.seasonal, self.seasonal.value[j]
        low, high, present = seasonal.low[j], seasonal.high[j], seasonal.own_level.row.present[j]
        known, nearest = present * (seasonal.spread[j] > 0.0), clip(value, low, high)
        is_range = high - low > seasonal.own_spread.resolution(j)
        inside = known * is_calm * is_range * (1.0 - (abs(value - nearest) > 0.0))
        skew, place = self.skew[j], (nearest - low) / (high - low + TINY) - 0.5
        self.skew[j] = skew = skew + inside * (seasonal.weight / SKEW_MEMORY) * (place - skew)

        noise = knows_skew * self._noise(j)
        nearest = clip(value, low + (0.5 + skew) * noise, high - (0.5 - skew) * noise)
        offset, reach = self.offset[j], MOST_PULL * seasonal.amplitude[j]
        gap = known * clip(value - nearest, 0.0 - reach, reach)
        offset += present * min(OFFSET_PACE * seasonal.weight, 1.0) * (gap - offset)
        self.offset[j] = offset
        # It counts only as far as the latest value bears it out: the evening has less noise.
        offset = clip(offset, minimum(gap - noise, 0.0), maximum(gap + noise, 0.0))
        return nearest, offset - clip(offset, -SKEW_ERROR * noise, SKEW_ERROR * noise), noise

    def _noise(self, j: int) -> Simd:
        """The part of the range that is neither a brief event nor the slope of the cycle."""
        seasonal, now = self.seasonal, self.seasonal.time // SLOT
        before, slot, after = seasonal.at(now - 1), seasonal.at(now), seasonal.at(now + 1)
        rise = 0.5 * (after.low[j] + after.high[j] - before.low[j] - before.high[j])
        slope = maximum(abs(rise) - SLOPE_SPREADS * seasonal.spread[j], 0.0)
        usual = NOISE_WIDTHS * seasonal.own_spread.width[j]
        width = 0.5 * (slot.high[j] + slot.peak[j] - slot.trough[j] - slot.low[j])  # On one day.
        is_known = minimum(minimum(before.spread[j], seasonal.spread[j]), after.spread[j]) > 0.0
        return is_known * maximum(minimum(usual, width) - slope, 0.0)
