"""Each feature's latest values, and how far they lie outside those before, in the input's units.

Float64 needs no origin to measure levels from, so there is none here.
"""

import numpy as np

from mousse_core.kernels.envelope import RESOLUTION, WIDTH_STEP
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FAST_STEP,
    FEW_ROWS,
    GROWTH_LIMIT,
    MEMORY,
    OUTLYING,
    SMOOTH_STEP,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import BEFORE, LASTING
from mousse_core.kernels.vectors import TINY


def outside(least, most, low, high):
    """How far the range from `least` to `most` lies beyond that from `low` to `high`."""
    return np.maximum(least - high, low - most).clip(0)


class Envelope:
    def __init__(self, width):
        self.latest = np.zeros((LASTING + BEFORE, width))  # Newest first.
        self.last, self.fast, self.smooth, self.usual_width, self.size = np.zeros((5, width))
        self.lowest, self.highest = np.zeros((2, width))

    @property
    def bounds(self):
        return self.latest[LASTING:].min(axis=0), self.latest[LASTING:].max(axis=0)

    @property
    def resolution(self):
        return RESOLUTION * self.size + TINY

    def admit(self, values, scales, back):
        """Take a row, and describe it. Features that are `back` start a new envelope."""
        self.present, self.count = np.isfinite(values), scales.age + 1
        self.watched = self.present & (self.count > YOUNG_ROWS)
        new = self.present & (scales.age == 0)
        for level in (self.fast, self.smooth, self.lowest, self.highest):
            level[new] = values[new]
        self.repeated = (values == self.last) & ~new
        self.last = np.where(self.present, values, self.last)
        self.latest[:, new | back] = values[new | back]
        self.latest = np.where(self.present, [values, *self.latest[:-1]], self.latest)

        value, few = self.latest[0], self.latest[:LASTING]
        self.low, self.high = self.bounds
        self.least, self.most = few.min(axis=0), few.max(axis=0)
        known = self.present & (self.count >= FEW_ROWS)
        self.rising, self.width = value > self.high, self.high - self.low
        self.gap = known * outside(value, value, self.low, self.high)
        self.lasting_gap = known * outside(self.least, self.most, self.low, self.high)
        self.departure = value - self.fast

        inside = np.median(few, axis=0).clip(self.low, self.high)
        for mean, step in ((self.fast, FAST_STEP), (self.smooth, SMOOTH_STEP)):
            mean[:] = (mean + self.present * step * (inside - mean)).clip(self.low, self.high)
        reach = np.where(self.present, CLEARLY_MORE * OUTLYING * scales.scale, np.inf)
        self._learn_width(known, reach)
        self._learn_size(np.abs(value), reach)
        self.local_width = np.maximum(self.width, self.usual_width)

    def _learn_width(self, known, reach):
        usual = self.usual_width
        width = np.where(usual > 0, np.minimum(self.width, CLEARLY_MORE * usual), self.width)
        step = np.maximum(1 / np.maximum(self.count - FEW_ROWS + 1, 1), WIDTH_STEP)
        self.usual_width = np.minimum(usual + known * step * (width - usual), reach)

    def _learn_size(self, own, reach):
        own = np.where(self.size > 0, np.minimum(own, GROWTH_LIMIT * self.size), own)
        size = self.size + self.present * (own - self.size) / np.minimum(self.count, MEMORY)
        young = (self.count > LASTING) & (self.count < LASTING + BEFORE)
        self.size = np.where(young, np.minimum(size, own + reach), size)
