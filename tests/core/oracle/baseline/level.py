"""A feature's expected value, by its own history: its moving averages (EWMAs) and its extremes."""

import numpy as np

from mousse_core.baseline.level import FAST_STEP, SETTLING_AGE, SLOW_MEMORY, SMOOTH_STEP


class Level:
    def __init__(self, width):
        self.fast, self.smooth, self.slow, self.lowest, self.highest = np.zeros((5, width))

    def follow(self, row, envelope, stepped):
        for level in (self.fast, self.smooth, self.lowest, self.highest):
            level[row.new] = row.last[row.new]
        self.departure = envelope.value - self.fast
        bounds = envelope.low, envelope.high
        inside = np.median(envelope.few, axis=0).clip(*bounds)
        for ewma, step in ((self.fast, FAST_STEP), (self.smooth, SMOOTH_STEP)):
            ewma[:] = (ewma + row.present * step * (inside - ewma)).clip(*bounds)

        keeps_up = row.present & (stepped | (row.count < SETTLING_AGE))
        step = row.present / np.minimum(row.count, SLOW_MEMORY)
        self.slow = np.where(keeps_up, self.smooth, self.slow + step * (self.smooth - self.slow))
        self.shift = self.smooth - self.slow
        self.is_signed = np.min([self.lowest, envelope.low, envelope.least], axis=0) < 0

    def learn_extremes(self, envelope):
        self.lowest = np.minimum(self.lowest, envelope.low)
        self.highest = np.maximum(self.highest, envelope.high)
