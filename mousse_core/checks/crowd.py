"""Crowd: many features move at once, though each may stay within its own routine."""

import numpy as np

from mousse_core.baseline.cooldown import COOLDOWN_ROWS
from mousse_core.checks.base import Check, Evidence, for_youth
from mousse_core.checks.jump import JumpCheck
from mousse_core.simd import Float32, scratch
from mousse_core.simd.ops import TINY, floats, hsum, maximum, minimum, splat, where
from mousse_core.subspace.model import Model

MOST_SCALES = 8.0  # No feature counts for more than this: a crowd is a matter of how many.
LIKE_RATIO = 1.5  # A gap within this ratio of the routine jump is that routine.
ROUTINE_WEIGHT = 1.3  # The score falls by this times the routine's squared share: to 0 at 88%.
ROUTINE_FADE = 0.05  # For each row, so that the share is remembered while the departures die away.
CROWD_FEATURES = 17.0  # Among fewer, two would pass for a crowd, so the floor soars.
SUDDEN = 3.0  # A crowd is this many times the recent departures. Noise that swells is none...
NEARLY = 0.9  # ...and scores at most this share of an alarm.
RECENT_STEP, LEAST_PULL = 0.03, 0.05  # The second lets their EWMA rise from 0.
LEADER_SCALES = 3.0  # A feature that is this far out is ranked by its jump or its step as well.
ALARM_SCALES = 6.0  # One that is this far out has the weight of an alarm.


class CrowdCheck(Check, name="crowd"):
    view = "jump"
    base_floor = 0.45  # Scales, on average over all features.
    usual_multiple = 3.75  # One common factor can move the whole score, so it varies much.
    run_lengths = 0.1  # Incidents on servers are mostly crowds. A long memory would miss the next.
    routine_margin = 1.3  # That short memory makes the routine level vary more.
    by_feature, is_abrupt = False, True

    jump: JumpCheck
    model: Model
    recent: float  # The EWMA of the mean departure...
    before: float = scratch()  # ...and that before this row.
    routine: Float32  # The share of a recent crowd that made its routine jumps.

    def score(self) -> float:
        """The mean departure from the fast EWMAs, in scales, less what is routine."""
        spread = self.spread
        if self.model.sparse_run > 0:  # So few features are no crowd.
            return 0.0
        total = members = gaps = routine = splat(0.0)
        for j in range(self.blocks):
            checked = self.row.is_checked(j)
            scale = maximum(spread.scale32[j], spread.resolution(j))
            self.ratios[j] = checked * minimum(abs(self.level.departure[j]) / scale, MOST_SCALES)
            total, members = total + self.ratios[j], members + checked
            gap, usual = self.envelope.gap[j], spread.routine_jump(j)
            # A switch that is soon thrown back leaves no gap, as the envelope spans both levels.
            move = where(gap, gap, abs(self.level.departure[j]))
            usual = where(gap, usual, spread.larger_routine_jump(j))
            alike = (LIKE_RATIO * move > usual) * (move < LIKE_RATIO * usual)
            alike *= move > where(gap, spread.local_width(j), spread.width[j])
            part = checked * minimum(move / scale, MOST_SCALES)
            gaps, routine = gaps + part * maximum(gap > 0.0, alike), routine + part * alike
        share = hsum(routine) / (hsum(gaps) + self.base_floor * self.counts.features + TINY)
        self.routine = max((1.0 - ROUTINE_FADE) * self.routine, share, TINY)
        novelty = max(1.0 - ROUTINE_WEIGHT * self.routine**2, 0.0)
        mean, self.before = hsum(total) / max(hsum(members), 1.0), self.recent
        self.recent += RECENT_STEP * (min(mean, SUDDEN * self.recent + LEAST_PULL) - self.recent)
        return novelty * mean

    def caution(self, features: int, rows: float) -> float:
        return for_youth(rows) * (1.0 + (CROWD_FEATURES / features) ** 2)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        if self.cooldown.left > 0:
            return 0.0
        return ratio if score > SUDDEN * self.before else min(ratio, limit * NEARLY)

    def cool_down(self, score: float, ratio: float) -> None:
        if ratio > 1 and self.cooldown.since > 0:  # The same commotion goes on.
            self.cooldown.left = COOLDOWN_ROWS - 1

    def explain(self) -> Evidence:
        leaders = np.abs(floats(self.level.departure)) > LEADER_SCALES * floats(self.spread.scale32)
        scales = floats(self.ratios) * (1 + leaders * self.jump.in_floors())
        return self.sudden("crowd", np.square(scales / ALARM_SCALES))
