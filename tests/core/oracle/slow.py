"""The tests of what takes many rows to show: a creep from the baseline, and a value that sticks."""

import numpy as np

from mousse_core.kernels.memories import MEMORY, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import RUN_DEPTH, SHIFT, SHIFT_DEPTH
from mousse_core.kernels.slow import LEAST_RUN
from mousse_core.kernels.thresholds import FLOORS
from tests.core.oracle.book import Book
from tests.core.oracle.sight import ratio


class Shifts:
    """`told` is the side of its baseline on which a feature is known to lie, as 1 or -1."""

    def __init__(self, width):
        self.baseline, self.told = np.zeros((2, width))
        self.book = Book(width, SHIFT_DEPTH)

    def measure(self, now, moves, aftermath):
        follows = aftermath.stepped | (now.count < YOUNG_ROWS)
        step = now.present * np.where(follows, 1, 1 / np.minimum(now.count, MEMORY))
        self.baseline = np.where(step == 1, now.smooth, self.baseline)
        self.baseline += step * (now.smooth - self.baseline)
        self.shift, held = now.smooth - self.baseline, aftermath.held > 0
        known = self.told * self.shift > 0
        self.told *= known | held

        jumps = np.maximum(moves.jumps_up.habit, moves.jumps_down.habit)
        noise = np.maximum(np.where(held, now.local_width, now.usual_width), jumps)
        tested = now.present & (now.count > MEMORY) & (jumps > 0) & ~known
        size = np.abs(self.shift)
        yardstick = np.max([self.book.habit, SMALL_SHARE * noise, now.resolution], axis=0)
        self.ratios = tested * ratio(size, yardstick)
        self.book.note(np.where(known | held, np.minimum(size, FLOORS[SHIFT] * yardstick), size))


class Runs:
    """A run that is `told` counts as none, until the value changes."""

    def __init__(self, width):
        self.length, self.told = np.zeros(width), np.zeros(width, bool)
        self.book = Book(width, RUN_DEPTH)

    def measure(self, now, moves, aftermath):
        self.told = np.where(
            now.present, now.repeated & (self.told | (aftermath.held > 0)), self.told
        )
        self.length = np.where(now.present, now.repeated * (self.length + 1), self.length)
        self.length *= ~self.told
        lively = (moves.jumps_up.habit > 0) | (moves.jumps_down.habit > 0)
        yardstick = np.maximum(self.book.habit, LEAST_RUN) * np.where(now.last == 0, 2, 1)
        self.ratios = (now.watched & lively) * self.length / yardstick
        self.book.note(self.length)
