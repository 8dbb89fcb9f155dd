"""Step: the latest three values lie outside the envelope, or most of a level has been lost."""

import numpy as np

from mousse_core.checks import step as tuning
from tests.core.oracle.baseline.peaks import Peaks
from tests.core.oracle.checks.base import Check, for_width, ratio_to


class StepCheck(Check):
    settings = tuning.StepCheck

    def start(self, width):
        self.up, self.down, self.falls = Peaks(width), Peaks(width), Peaks(width)

    def score(self):
        envelope, spread = self.envelope, self.spread
        gap, rising, least = envelope.lasting_gap, envelope.rising, spread.resolution
        as_a_step = ratio_to(
            gap,
            np.where(rising, self.up.routine, self.down.routine),
            tuning.LEAST_JUMPS * spread.routine_jump,
            tuning.LEAST_WIDTHS * spread.local_width,
            least,
        )
        falling = ~rising & (np.minimum(envelope.low, envelope.least) >= 0)
        fall = falling * ratio_to(gap, np.abs(envelope.most) + spread.negligible)
        as_a_fall = np.minimum(
            fall / np.maximum(self.falls.routine, tuning.LEAST_FALL),
            ratio_to(gap, tuning.FALL_WIDTHS * envelope.width, least),
        )
        collapse = falling * ratio_to(self.level.lowest.clip(0), np.abs(envelope.most) + least)
        self.up.note(gap * rising)
        self.down.note(gap * ~rising)
        self.falls.note(fall)
        step = spread.trust * np.maximum(as_a_step, as_a_fall)
        return self._news(step, spread.trust * collapse).max()

    def _news(self, step, collapse):
        """A held feature is news if it goes clearly further, or turns and passes all before."""
        envelope, cooldown, level = self.envelope, self.cooldown, self.level
        gap, rising = envelope.lasting_gap, envelope.rising
        scatter = envelope.most - envelope.least if cooldown.left else 0
        steady = gap > tuning.STEADY_RATIO * scatter
        further = steady & cooldown.goes_further(gap)
        turned = steady & np.where(rising, cooldown.side < 0, cooldown.side > 0)
        unheld = (gap > 0) & (cooldown.held == 0)
        beyond_all = np.where(
            rising, envelope.least >= level.highest, envelope.most <= level.lowest
        )
        self.record = beyond_all * np.maximum(
            step * (further | turned), collapse * (unheld | turned)
        )
        self.ratios = np.maximum(step, self.record)
        return step * further

    def caution(self, features, rows):
        return for_width(features, rows)

    def excess(self, score, ratio):
        record = self.record.max() / (tuning.RECORD_FLOORS * self.floor)
        return 0.0 if self.cooldown.is_same_onset else max(ratio, record)

    def hold(self, scope, since):
        self.cooldown.hold(scope & (self.ratios > self.floor), lasting=True)

    def end_period(self):
        for peaks in (self.up, self.down, self.falls):
            peaks.close()
            peaks.expire(self.row.used, self.arl)
