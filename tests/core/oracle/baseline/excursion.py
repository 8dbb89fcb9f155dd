"""Excursions: stretches in which a feature has suddenly left the level that it rests at."""

import numpy as np

from mousse_core.baseline import excursion as tuning
from mousse_core.baseline.envelope import BEFORE, KNOWN_AGE
from mousse_core.simd.ops import TINY
from tests.core.oracle.baseline.peaks import Peaks


class Excursion:
    def __init__(self, width, spread):
        self.spread, self.is_told = spread, np.zeros(width, bool)
        self.lengths = Peaks(width, tuning.DEPTH)
        self.rest, self.noise, self.lead = np.zeros((3, width))
        self.length, self.size, self.back, self.returns = np.zeros((4, width))

    @property
    def least_size(self):
        jump = self.spread.larger_routine_jump
        return np.maximum(tuning.LEAST_JUMPS * jump, tuning.LEAST_NOISES * self.noise)

    @property
    def routine_length(self):
        longest, _, third = self.lengths.entries
        return np.maximum(np.minimum(longest, tuning.MOST_TAIL * third), tuning.LEAST_LENGTH)

    def follow(self, row, envelope):
        gap, lead = envelope.value - self.rest, self.lead
        leaves = (lead > BEFORE) & (np.abs(gap) > self.least_size)
        away = row.present & ((self.length > 0) | leaves)
        rests, reach = row.present & ~away, tuning.REST_PULL * self.noise
        pull = np.where(lead > KNOWN_AGE, tuning.REST_STEP * gap.clip(-reach, reach), gap)
        self.rest += rests * pull
        step = (rests & (lead > 0)) / lead.clip(1, tuning.NOISE_MEMORY)
        self.noise += step * (np.abs(gap) - self.noise)
        self.lead = np.minimum(lead + rests - away, tuning.MOST_LEAD)
        self._go_on(away, gap)

    def _go_on(self, away, gap):
        size = np.where(self.length > 0, self.size, gap)
        self.length += away
        along = np.sign(size) * gap
        stays = away & (along > tuning.AWAY_SHARE * np.maximum(np.abs(size), self.least_size))
        towards = size * np.minimum(along / (np.abs(size) + TINY), 2)
        self.size = size + stays * (towards - size) / self.length.clip(1, BEFORE)
        self.back = np.maximum(self.back + 2 * (away & ~stays) - stays, 0)

        returned, settled = self.back > tuning.RETURNED, away & (self.lead == 0)
        overran = settled | returned & (self.length > tuning.OVERRUN * self.routine_length)
        self.returns += returned & (self.length > tuning.BURST_LENGTH)
        self.returns = np.minimum(self.returns, tuning.MOST_RETURNS)
        self.returns[overran] = np.where(self.is_told, 0, -tuning.SETBACK)[overran]
        self.lengths.enter(returned * (self.length - self.back / 2))
        for vector in (self.length, self.back, self.is_told):
            vector[returned | settled] = 0
