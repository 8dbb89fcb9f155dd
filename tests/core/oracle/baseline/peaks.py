"""Top-k peaks: the highest finished episodes of a statistic, for each feature or check."""

import numpy as np

from mousse_core.baseline.peaks import DEPTH, EXPIRY_SHARE, FADE, OVER_RATIO, PERIOD, ROUTINE


def ends_period(rows):
    young = rows < DEPTH * PERIOD
    return rows % (PERIOD // DEPTH if young else PERIOD) == 0


class Peaks:
    """`entries` has shape (depth, width), highest first. `peak` is the episode in progress."""

    def __init__(self, width, depth=DEPTH):
        self.entries = np.zeros((depth, width))
        self.peak, self.has_risen = np.zeros(width), np.zeros(width, bool)

    @property
    def routine(self):
        return self.entries[min(ROUTINE, len(self.entries) - 1)]

    @property
    def least_known(self):
        known = np.count_nonzero(self.entries, axis=0)
        return self.entries[np.maximum(known - 1, 0), np.arange(len(known))]

    def note(self, value):
        self.has_risen |= value > self.peak
        self.peak = np.maximum(self.peak, value)

    def expire(self, rows, arl):
        """Once in `arl` rows the highest entry goes, from the time that the peaks could be full."""
        if rows >= max(ROUTINE * arl, DEPTH * PERIOD) and rows % max(arl, PERIOD) < PERIOD:
            self.entries = np.vstack([self.entries[1:], EXPIRY_SHARE * self.entries[-1]])

    def enter(self, entry):
        self.entries = np.sort([*self.entries, entry], axis=0)[:0:-1]

    def end(self, fade):
        self.has_risen[:] = False
        self.close(fade=fade)

    def close(self, level=0.0, slide=0.0, fade=FADE):
        """End a period. An episode enters once it has stopped rising and `level` has fallen."""
        over = ~self.has_risen & (OVER_RATIO * level <= self.peak)
        below = np.vstack([self.entries[1:], np.zeros_like(self.peak)])
        aged = (1 - fade) * (self.entries + slide * (below - self.entries))
        self.entries = np.sort([*aged, self.peak * over], axis=0)[:0:-1]
        self.peak, self.has_risen = self.peak * ~over, np.zeros_like(over)
