"""How far a feature has lately been from the centre of its forecast."""

import numpy as np

from mousse_core.seasonal import centre as tuning
from mousse_core.seasonal.history import SLOT
from mousse_core.simd.ops import TINY


class Centre:
    def __init__(self, width, seasonal):
        self.seasonal, (self.skew, self.offset) = seasonal, np.zeros((2, width))

    def follow(self, is_calm, knows_skew):
        """The inner range's level nearest the value, the offset, and the noise taken out."""
        seasonal, present = self.seasonal, self.seasonal.baseline.row.present
        low, value, high = seasonal.low, seasonal.value, seasonal.high
        known = present & (seasonal.spread > 0)
        noise, width = self._noise(), high - low
        inside = known & is_calm & (low <= value) & (value <= high)
        wide = np.minimum(seasonal.amplitude, tuning.WIDE_NOISES * noise)
        say = (noise / (np.maximum(width, wide) + TINY)) ** 2
        pace = np.where(self.offset < -tuning.LOW_SHARE * width, tuning.LOW_PACE, 1)
        place = (value.clip(low, high) - low) / (width + TINY) - 0.5
        self.skew += (
            inside * say * pace * seasonal.weight / tuning.SKEW_MEMORY * (place - self.skew)
        )

        noise *= knows_skew & (seasonal.slots > tuning.FIRST_SLOTS)
        nearest = value.clip(low + (0.5 + self.skew) * noise, high - (0.5 - self.skew) * noise)
        reach = tuning.MOST_PULL * seasonal.amplitude
        gap = known * (value - nearest).clip(-reach, reach)
        self.offset += present * min(tuning.OFFSET_PACE * seasonal.weight, 1) * (gap - self.offset)
        offset = self.offset.clip(np.minimum(gap - noise, 0), np.maximum(gap + noise, 0))
        return nearest, np.sign(offset) * (abs(offset) - tuning.SKEW_ERROR * noise).clip(0), noise

    def _noise(self):
        seasonal, now = self.seasonal, self.seasonal.time // SLOT
        before, slot, after = (seasonal.at_hand[now + step] for step in (-1, 0, 1))
        rise = (after.low + after.high) / 2 - (before.low + before.high) / 2
        slope = (abs(rise) - tuning.SLOPE_SPREADS * seasonal.spread).clip(0)
        width, *others = ((s.high - s.low + s.peak - s.trough) / 2 for s in (slot, before, after))
        usual = tuning.NEIGHBOUR_RATIO * np.min(others, axis=0)
        between = (before.spread > 0) & (seasonal.spread > 0) & (after.spread > 0)
        return between * (np.minimum(usual, width) - slope).clip(0)
