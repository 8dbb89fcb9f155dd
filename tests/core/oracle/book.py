"""A book of habits: the highest finished episodes of a statistic, for each feature or test."""

import numpy as np

from mousse_core.kernels.book import HABIT, REPEATS, TURN_ROWS
from mousse_core.kernels.memories import CLEARLY_MORE


def is_turn(rows):
    young = rows < REPEATS * TURN_ROWS
    return rows % (TURN_ROWS // REPEATS if young else TURN_ROWS) == 0


class Book:
    """`entries` has shape (depth, width), highest first. `peak` is the episode in progress."""

    def __init__(self, width, depth=REPEATS):
        self.entries = np.zeros((depth, width))
        self.peak, self.has_risen = np.zeros(width), np.zeros(width, bool)

    @property
    def habit(self):
        return self.entries[min(HABIT, len(self.entries) - 1)]

    @property
    def least_known(self):
        known = np.count_nonzero(self.entries, axis=0)
        return self.entries[np.maximum(known - 1, 0), np.arange(len(known))]

    def note(self, value):
        self.has_risen |= value > self.peak
        self.peak = np.maximum(self.peak, value)

    def turn(self, level=0.0, slide=0.0, fade=0.0):
        over = ~self.has_risen & (CLEARLY_MORE * level <= self.peak)
        below = np.pad(self.entries[1:], [(0, 1), (0, 0)])
        aged = (1 - fade) * (self.entries + slide * (below - self.entries))
        self.entries = np.sort([*aged, self.peak * over], axis=0)[:0:-1]
        self.peak, self.has_risen = self.peak * ~over, np.zeros_like(over)
