"""What follows an alarm: the entity rests, and the features that moved are held."""

import numpy as np

from mousse_core.kernels.aftermath import DWARFING, GROSS_WIDTHS, REST_ROWS
from mousse_core.kernels.memories import FRESH_COUNT, OUTLYING, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import FROZEN, JUMP, LASTING, SHIFT, STEP, STILL
from mousse_core.kernels.thresholds import FLOORS
from tests.core.oracle.envelope import outside


class Aftermath:
    def __init__(self, width):
        self.rest, self.since_alarm, self.loudest = 0, np.inf, 0.0
        self.held, self.reported, self.disturbed = np.zeros((3, width))
        self.stepped = np.zeros(width, bool)

    @property
    def is_same_onset(self):
        return self.since_alarm < LASTING

    def is_heeded(self, test, score):
        if not self.rest:
            return True
        if test == JUMP:
            return score > DWARFING * self.loudest
        return test in (STEP, STILL) and not self.is_same_onset

    def welcome(self, back):
        """A feature that is back from a long absence is held, as if it had stepped."""
        self.held = np.maximum(self.held, back * YOUNG_ROWS)
        self.stepped |= back

    def forget_blips(self, values, envelope, shifts):
        """A value that was reported in the last few rows, and is back, leaves the envelope."""
        low, high = envelope.bounds
        back = outside(values, values, low, high) < SMALL_SHARE * self.reported
        blip = back & (self.held > REST_ROWS - LASTING) & ~self.stepped
        envelope.latest[:LASTING, blip] = envelope.latest[:LASTING].clip(low, high)[:, blip]
        self.held[blip] = self.disturbed[blip] = shifts.told[blip] = 0

    def count_down(self, now):
        self.since_alarm += 1
        self.held = np.maximum(self.held - now.present, 0)
        self.reported *= self.held > 0
        self.stepped &= self.held > 0
        gross = now.watched & (now.gap > GROSS_WIDTHS * now.local_width)
        left = np.maximum(self.disturbed - now.present, self.held)
        self.disturbed = np.where(gross, REST_ROWS, left)

    def begin(self, jump):
        self.loudest = max(jump, FLOORS[JUMP], self.loudest if self.rest else 0)
        self.rest, self.since_alarm = REST_ROWS + 1, 0

    def take_rest(self, entity):
        """One row of rest, that of the alarm included."""
        self.rest -= 1
        if self.rest == REST_ROWS // 2:
            entity.evidence.mean_count = entity.thresholds.usual_count = FRESH_COUNT
        elif self.rest == 0:
            entity.evidence.window.clear()
        moved = self._hold(entity)

        residuals, shifts, floors = entity.residuals, entity.shifts, entity.thresholds.floors
        off = residuals.recent > OUTLYING * residuals.variance
        if self.since_alarm > LASTING:
            off &= (residuals.lift > 0) | (self.held > 0)
        residuals.lift = np.maximum(residuals.lift, off * residuals.recent)
        if self.since_alarm == 0:
            off |= shifts.ratios > floors[SHIFT]
            entity.runs.told |= entity.runs.ratios > (1 - SMALL_SHARE) * floors[FROZEN]
            entity.runs.length *= ~entity.runs.told
        off &= self.reported == 0
        shifts.told[off] = np.where(shifts.shift > 0, 1, -1)[off]
        shifts.told[moved] = np.where(entity.envelope.rising, 1, -1)[moved]

    def _hold(self, entity):
        moves, age = entity.moves, entity.scales.age
        woke = moves.still > 0
        stepped = woke | (moves.step > entity.thresholds.floors[STEP])
        moved = stepped | ((moves.jump > FLOORS[JUMP]) & self.is_same_onset)
        self.reported = np.maximum(self.reported, moved * entity.envelope.gap)
        self.held[moved] = REST_ROWS
        self.stepped |= stepped
        age[woke] = np.minimum(age[woke], YOUNG_ROWS + 1)
        return moved
