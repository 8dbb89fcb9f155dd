"""What has been reported lately, so that one change is one alarm and hides no other.

After an alarm the entity has a cooldown, in which most checks stay quiet. The features that moved
are held, each for as many values of its own: they are news again only if they go clearly further.
"""

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline.envelope import LASTING, Envelope
from mousse_core.baseline.level import Level
from mousse_core.baseline.row import RowReader
from mousse_core.baseline.spread import Spread
from mousse_core.simd import Bytes, Simd, Vector, kernel, scratch
from mousse_core.simd.ops import TINY, clip, floats, live, maximum, sign, splat, where

COOLDOWN_ROWS = 24  # Long enough for the models to settle, and short enough for a change 30 on.
HOLD_VALUES = 24  # For a feature, so that its own envelope has taken in its move.
FURTHER = 2.0  # A gap this many times the reported one is not the same thing again.
BLIP_SHARE = 0.25  # A value within this share of its reported gap is back.
GROSS_WIDTHS = 1.5  # A gap this wide would bend the subspace model's fit, routine or not.


class Cooldown(RowReader, name="cooldown"):
    envelope: Envelope
    level: Level
    spread: Spread
    left: int  # Rows of the entity's cooldown.
    alarmed: int  # `counts.used` at the latest alarm.
    held: Bytes  # Values left of a feature's hold.
    reported: Vector  # The gap that was reported.
    stepped: Bytes  # 1 if that lasted.
    side: Bytes  # The side of its slow EWMA on which it is known to lie: 1, -1 or 0.
    untold: Vector  # If that move was too small to report, the size of its shift then. Else 0.
    disturbed: Bytes  # Values left until a gross or a reported move is behind it.
    was_held: Vector = scratch()  # 1 where it was held when this row came.
    scope: Vector = scratch()  # 1 for the features that checks may hold now...
    since: int = scratch()  # ...and the rows since the alarm that they are held for.

    def is_same_onset(self) -> bool:
        """Whether a step that shows now began no later than the latest alarm."""
        return self.counts.used - self.alarmed < LASTING

    def is_halfway(self) -> bool:
        """What is still there by then is the new usual."""
        return self.left == COOLDOWN_ROWS // 2

    def goes_further(self, j: int, gap: Simd) -> Simd:
        return gap > FURTHER * self.reported[j]

    def hold(self, j: int, moved: Simd, lasting: float) -> None:
        """Hold the features that have left their envelope. `lasting` is 1 for a step, else 0."""
        moved *= self.scope[j]
        self.reported[j] = maximum(self.reported[j], moved * self.envelope.gap[j])
        self.held[j] = where(moved, splat(HOLD_VALUES), self.held[j])
        self.stepped[j] = maximum(self.stepped[j], moved * lasting)
        self.side[j] = where(moved, sign(self.envelope.rising[j]), self.side[j])
        self._note_told(j, moved)

    def note_side(self, j: int, moved: Simd) -> None:
        """Remember which way the features have gone that moved within their envelope."""
        moved *= self.scope[j] * (1.0 - (self.reported[j] > 0.0))
        self.side[j] = where(moved, sign(self.level.shift(j) > 0.0), self.side[j])
        self._note_told(j, moved)

    def _note_told(self, j: int, moved: Simd) -> None:
        if self.left > 0:  # A suppressed alarm has no cooldown.
            self.untold[j] *= 1.0 - moved

    def is_new_level(self, j: int) -> Simd:
        """1 where the slow EWMA is to keep up. It stays behind small moves, so that they add up."""
        return self.stepped[j] * (1.0 - (self.untold[j] > 0.0))

    def note_untold(self, features: NDArray[np.bool_]) -> None:
        """Plain NumPy, for features whose move from their slow EWMA was too small to report."""
        shift = np.abs(floats(self.level.smooth) - floats(self.level.slow))
        live(self.untold)[features] = np.maximum(shift, TINY)[features]

    def hold_returned(self, j: int) -> None:
        """A feature that is back from a long absence is held, as if it had stepped."""
        back = self.row.is_back(j)
        self.held[j] = maximum(self.held[j], back * HOLD_VALUES)
        self.stepped[j] = maximum(self.stepped[j], back)

    def count_down(self, j: int) -> None:
        """A side stays known until the feature's hold is over and it has crossed its slow EWMA."""
        present, exclusion = self.row.present[j], self.counts.exclusion
        self.was_held[j] = self.held[j] > 0.0
        self.side[j] *= maximum(self.side[j] * self.level.shift(j) > 0.0, self.was_held[j])
        self.untold[j] *= abs(self.side[j])
        self.held[j] = held = maximum(self.held[j] - present, 0.0)
        self.reported[j] *= held > 0.0
        self.stepped[j] *= held > 0.0
        exclusion[j] = maximum(exclusion[j] - present, 0.0)
        gross = self.envelope.gap[j] > GROSS_WIDTHS * self.spread.local_width(j)
        left = maximum(self.disturbed[j] - present, held)
        self.disturbed[j] = where(self.row.is_checked(j) * gross, splat(HOLD_VALUES), left)

    @kernel
    def forget_blips(self) -> None:
        """A reported value that is already back leaves the envelope, where it would hide a step."""
        latest, value = self.envelope.latest, self.envelope.value
        for j in range(self.blocks):
            low, high = self.envelope.bounds(j)
            back = maximum(value[j] - high, low - value[j]) < BLIP_SHARE * self.reported[j]
            fresh = (self.held[j] > HOLD_VALUES - LASTING + 0.5) * (self.reported[j] > 0.0)
            blip = self.row.present[j] * fresh * back * (1.0 - self.stepped[j])
            for place in range(LASTING):
                latest[place][j] = where(blip, clip(latest[place][j], low, high), latest[place][j])
            for vector in (self.held, self.disturbed, self.side):
                vector[j] *= 1.0 - blip
