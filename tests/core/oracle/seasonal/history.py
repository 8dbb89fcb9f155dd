"""The calendar's state. Times are local seconds.

Levels are less each feature's origin, as in the kernels, because the history is rounded to bfloat16
and what that loses depends on the origin.
"""

from dataclasses import dataclass

import numpy as np

from mousse_core.seasonal.history import DAY, HIT, LOOSE_TICKS, PROOF, SLOTS, TICK, WEEKDAYS, WEEKS
from mousse_core.simd.ops import TINY

BFLOAT16_BITS = 8  # Significant ones.


def bfloat16(numbers):
    """The nearest, and on a tie the one further from 0."""
    fraction, exponent = np.frexp(numbers)
    whole = np.floor(np.abs(fraction) * 2**BFLOAT16_BITS + 0.5)
    return np.sign(numbers) * np.ldexp(whole, exponent - BFLOAT16_BITS)


@dataclass
class Slot:
    """A forecast, and what has come so far. Each array goes by feature."""

    low: np.ndarray  # The range that is allowed...
    high: np.ndarray
    trough: np.ndarray  # ...and the range that should be reached.
    peak: np.ndarray
    spread: np.ndarray  # 0 if nothing is expected.

    def __post_init__(self):
        self.least, self.most = np.full((2, len(self.low)), np.nan)
        self.values = np.zeros(len(self.low))

    def enter(self, values):
        self.least, self.most = np.fmin(self.least, values), np.fmax(self.most, values)
        self.values += np.isfinite(values)


class Seasonal:
    """`past` goes by slot of the day, week (newest first), weekday, (least, most) and feature."""

    def __init__(self, width, baseline):
        self.baseline, self.is_in_use = baseline, False
        self.born = self.time = self.checked = None
        self.loose_until, self.at_hand = 0, {}  # Slots, by their number since 1970.
        self.origin, self.placed = np.zeros(width), np.zeros(width, bool)
        self.past = np.full((SLOTS, WEEKS, WEEKDAYS, 2, width), np.nan)
        self.low, self.high, self.spread = np.zeros((3, width))  # The forecast for this tick.
        # How well the forecast has done:
        self.slots, self.values, self.error, self.gain, self.hit = np.zeros((5, width))
        self.root, self.amplitude, self.outlying, self.missed_side = np.zeros((4, width))
        self.flat = np.zeros((2, width))  # The mean least and most over a day.

    @property
    def is_loose(self):
        return self.time < self.loose_until

    @property
    def leeway(self):
        return TICK * (LOOSE_TICKS if self.is_loose else 1)

    @property
    def is_proven(self):
        least = self.error + TINY
        return (self.gain > PROOF * least) | (self.hit > HIT * least)

    @property
    def usual_error(self):
        return self.error - self.outlying

    @property
    def is_ready(self):
        return self.time - self.born >= WEEKDAYS * DAY

    def store(self, number, slot):
        """A feature that had no value in the slot keeps the weeks that it has."""
        weeks, had = self.past[number % SLOTS, :, number // SLOTS % WEEKDAYS], slot.values > 0
        least, width = bfloat16(slot.least), bfloat16(slot.most - slot.least)
        weeks[:] = np.where(had, [[least, least + width], *weeks[:-1]], weeks)
