"""How far a feature has lately been from the centre of its forecast.

The forecast's range runs from the least to the most value of a slot, so it holds the noise as well
as the cycle. A mean of many values has little noise. It is therefore measured against an inner
range, from which the noise has been taken out. Where the forecast is level, that is a single value.
"""

from mousse_core.seasonal.history import SLOT, Seasonal, Slot
from mousse_core.simd import OPTIONAL, Simd, Struct, Vector, inlined
from mousse_core.simd.ops import TINY, clip, maximum, minimum, splat, where

NEIGHBOUR_RATIO = 1.2  # A slot that is wider than this beside a neighbour holds a brief event.
SLOPE_SPREADS = 2.0  # Forecasts that differ by no more than this many spreads are level.
SKEW_MEMORY = 6.0  # Slots, at the most say. Half a day's are then enough.
WIDE_NOISES = 3.0  # A range that is narrower than the amplitude has less say, down to this ratio.
FIRST_SLOTS = 60.0  # The skew is used once a feature has had a forecast in so many.
LOW_SHARE = 0.15  # An offset below by this share of the range may be a count that has died...
LOW_PACE = 0.1  # ...whose zeros are within the range, so the skew then learns only at this pace.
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
        known, noise = present * (seasonal.spread[j] > 0.0), self._noise(j)
        skew = self._learn_skew(j, known * is_calm, noise)
        noise *= knows_skew * (seasonal.slots[j] > FIRST_SLOTS)
        nearest = clip(value, low + (0.5 + skew) * noise, high - (0.5 - skew) * noise)
        offset, reach = self.offset[j], MOST_PULL * seasonal.amplitude[j]
        gap = known * clip(value - nearest, 0.0 - reach, reach)
        offset += present * min(OFFSET_PACE * seasonal.weight, 1.0) * (gap - offset)
        self.offset[j] = offset
        # It counts only as far as the latest value bears it out: the evening has less noise.
        offset = clip(offset, minimum(gap - noise, 0.0), maximum(gap + noise, 0.0))
        return nearest, offset - clip(offset, -SKEW_ERROR * noise, SKEW_ERROR * noise), noise

    def _learn_skew(self, j: int, learns: Simd, noise: Simd) -> Simd:
        """From values within the range, and mostly where that is all noise and is wide."""
        seasonal, skew = self.seasonal, self.skew[j]
        above, width = seasonal.value[j] - seasonal.low[j], seasonal.high[j] - seasonal.low[j]
        inside = 1.0 - maximum(above < 0.0, above > width)
        say = noise / (maximum(width, minimum(seasonal.amplitude[j], WIDE_NOISES * noise)) + TINY)
        pace = where(self.offset[j] < -LOW_SHARE * width, splat(LOW_PACE), splat(1.0))
        step = learns * inside * say * say * pace * (seasonal.weight / SKEW_MEMORY)
        self.skew[j] = skew = skew + step * (clip(above / (width + TINY), 0.0, 1.0) - 0.5 - skew)
        return skew

    def _noise(self, j: int) -> Simd:
        """The part of the range that is neither a brief event nor the slope of the cycle."""
        seasonal, now = self.seasonal, self.seasonal.time // SLOT
        before, slot, after = seasonal.at(now - 1), seasonal.at(now), seasonal.at(now + 1)
        rise = 0.5 * (after.low[j] + after.high[j] - before.low[j] - before.high[j])
        slope = maximum(abs(rise) - SLOPE_SPREADS * seasonal.spread[j], 0.0)
        shared = NEIGHBOUR_RATIO * minimum(_width(before, j), _width(after, j))
        is_known = minimum(minimum(before.spread[j], seasonal.spread[j]), after.spread[j]) > 0.0
        return is_known * maximum(minimum(_width(slot, j), shared) - slope, 0.0)


@inlined
def _width(slot: Slot, j: int) -> Simd:
    """On one day. The range that is allowed may be that of two forecasts."""
    return 0.5 * (slot.high[j] + slot.peak[j] - slot.trough[j] - slot.low[j])
