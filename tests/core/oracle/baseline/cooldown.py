"""What has been reported lately: the entity's cooldown, and the features that are held."""

import numpy as np

from mousse_core.baseline.cooldown import (
    BLIP_SHARE,
    COOLDOWN_ROWS,
    FURTHER,
    GROSS_WIDTHS,
    HOLD_VALUES,
)
from mousse_core.baseline.envelope import LASTING
from mousse_core.simd.ops import TINY
from tests.core.oracle.baseline.envelope import outside


class Cooldown:
    """`side` is that of its slow EWMA on which a feature is known to lie: 1, -1 or 0."""

    def __init__(self, width, row, envelope, level, spread):
        self.row, self.envelope, self.level, self.spread = row, envelope, level, spread
        self.left, self.alarmed = 0, -np.inf
        self.held, self.reported, self.side, self.disturbed, self.untold = np.zeros((5, width))
        self.stepped = np.zeros(width, bool)

    @property
    def since(self):
        """Rows since the latest alarm."""
        return self.row.used - self.alarmed

    @property
    def is_same_onset(self):
        return self.left > 0 and self.since < LASTING

    @property
    def is_halfway(self):
        return self.left == COOLDOWN_ROWS // 2

    @property
    def is_new_level(self):
        return self.stepped & (self.untold == 0)

    def note_untold(self, features):
        self.untold[features] = np.maximum(np.abs(self.level.shift), TINY)[features]

    def _note_told(self, moved):
        if self.left:
            self.untold[moved] = 0

    def goes_further(self, gap):
        return gap > FURTHER * self.reported

    def hold(self, moved, lasting):
        """Hold the features that have left their envelope."""
        self.reported = np.maximum(self.reported, moved * self.envelope.gap)
        self.held[moved] = HOLD_VALUES
        self.stepped |= moved & lasting
        self.side = np.where(moved, np.where(self.envelope.rising, 1, -1), self.side)
        self._note_told(moved)

    def note_side(self, moved):
        """Remember which way the features have gone that moved within their envelope."""
        side = np.where(self.level.shift > 0, 1, -1)
        self.side = np.where(moved & (self.reported == 0), side, self.side)
        self._note_told(moved & (self.reported == 0))

    def hold_returned(self):
        self.held[self.row.back] = HOLD_VALUES
        self.stepped |= self.row.back

    def forget_blips(self):
        """A value that was reported in the last few rows, and is back, leaves the envelope."""
        row, few, (low, high) = self.row, self.envelope.latest[:LASTING], self.envelope.bounds
        back = outside(row.last, row.last, low, high) < BLIP_SHARE * self.reported
        blip = row.present & back & (self.held > HOLD_VALUES - LASTING) & ~self.stepped
        few[:, blip] = few.clip(low, high)[:, blip]
        self.held[blip] = self.disturbed[blip] = self.side[blip] = 0

    def count_down(self):
        row, self.was_held = self.row, self.held > 0
        self.side *= (self.side * self.level.shift > 0) | self.was_held
        self.untold *= self.side != 0
        self.held = np.maximum(self.held - row.present, 0)
        self.reported *= self.held > 0
        self.stepped &= self.held > 0
        row.exclusion = np.maximum(row.exclusion - row.present, 0)
        gross = row.checked & (self.envelope.gap > GROSS_WIDTHS * self.spread.local_width)
        left = np.maximum(self.disturbed - row.present, self.held)
        self.disturbed = np.where(gross, HOLD_VALUES, left)
