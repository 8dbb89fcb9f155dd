"""Each feature's latest values, and how far they lie outside those before, in the input's units.

Float64 needs no origin to measure levels from, so there is none here.
"""

import numpy as np

from mousse_core.baseline.envelope import BEFORE, KNOWN_AGE, LASTING


def outside(least, most, low, high):
    """How far the range from `least` to `most` lies beyond that from `low` to `high`."""
    return np.maximum(least - high, low - most).clip(0)


class Envelope:
    def __init__(self, width):
        self.latest = np.zeros((LASTING + BEFORE, width))  # Newest first.

    @property
    def bounds(self):
        return self.latest[LASTING:].min(axis=0), self.latest[LASTING:].max(axis=0)

    def admit(self, row):
        """Take a row, and measure it. A feature that is new or back starts a new envelope."""
        self.latest = np.where(row.new | row.back, row.last, self.latest)
        self.latest = np.where(row.present, np.vstack([row.last, self.latest[:-1]]), self.latest)

        self.value, self.few = self.latest[0], self.latest[:LASTING]
        self.low, self.high = self.bounds
        self.least, self.most = self.few.min(axis=0), self.few.max(axis=0)
        self.known = row.present & (row.count >= KNOWN_AGE)
        self.rising, self.width = self.value > self.high, self.high - self.low
        self.gap = self.known * outside(self.value, self.value, self.low, self.high)
        self.lasting_gap = self.known * outside(self.least, self.most, self.low, self.high)
