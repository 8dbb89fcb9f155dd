"""Step: the latest three values lie outside the envelope, or most of a level has been lost."""

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.peaks import DEPTH, ROUTINE
from mousse_core.checks.base import MOST_RATIO, Check, Evidence, for_width, ratio_to
from mousse_core.simd import Simd, Stack, Vector, saved, scratch
from mousse_core.simd.ops import Floats, floats, hmax, maximum, minimum, splat, where

# The least that a step is measured in:
LEAST_WIDTHS = 0.25  # Of the envelope, which three values of noise seldom leave by more.
LEAST_JUMPS = 0.35  # Of the routine jump, or three spikes in a row would be a step.
# The least that a fall is measured in:
LEAST_FALL = 0.25  # Of the level that is left.
FALL_WIDTHS = 0.15  # Of the envelope, or a small count would fall to 0 by chance.
STEADY_RATIO = 2.0  # In a cooldown a step must be this many times its scatter, or it is only noise.
RECORD_FLOORS = 1.7  # A step of this many floors is reported if it goes beyond all before.


class StepCheck(Check, name="step"):
    view = "jump"
    base_floor = 4.0  # Three Gaussian values in a row must be about 6 sigmas out.
    most_floors = 4.0  # However restless the entity, a gross step is reported.
    is_abrupt = True

    up: Stack = saved(DEPTH + 1)  # The peaks of its lasting gaps...
    down: Stack = saved(DEPTH + 1)
    falls: Stack = saved(DEPTH + 1)  # ...and of those as a share of the level that was left.
    news: Vector = scratch()  # The ratio, where it has not been reported...
    record: Vector = scratch()  # ...and where it goes beyond all that the feature has shown.
    top_record: float = scratch()

    def score(self) -> float:
        top = top_record = splat(0.0)
        for j in range(self.blocks):
            self.news[j] = self.record[j] = self.ratios[j] = splat(0.0)
            if hmax(self.envelope.lasting_gap[j]) > 0:
                self._measure(j)
                top, top_record = maximum(top, self.news[j]), maximum(top_record, self.record[j])
        self.top_record = hmax(top_record)
        return hmax(top)

    def _measure(self, j: int) -> None:
        envelope, spread = self.envelope, self.spread
        lasting, rising, origin = envelope.lasting_gap[j], envelope.rising[j], envelope.origin[j]
        least, trust = spread.resolution(j), spread.trust[j]
        usual = where(rising, self.up[ROUTINE][j], self.down[ROUTINE][j])
        usual = maximum(usual, LEAST_JUMPS * spread.routine_jump(j))
        step = ratio_to(lasting, maximum(usual, LEAST_WIDTHS * spread.local_width(j)), least)

        # An outage at night is small beside the day's steps, and still takes all that there was.
        signed = minimum(envelope.low[j], envelope.least[j]) + origin < 0.0
        falling, now = (1.0 - rising) * (1.0 - signed), abs(envelope.most[j] + origin)
        fall = falling * minimum(lasting / (now + spread.negligible(j)), MOST_RATIO)
        clear = ratio_to(lasting, FALL_WIDTHS * (envelope.high[j] - envelope.low[j]), least)
        step = maximum(step, minimum(fall / maximum(self.falls[ROUTINE][j], LEAST_FALL), clear))
        collapse = ratio_to(maximum(self.level.lowest[j] + origin, 0.0), now + least, least)
        self._find_news(j, trust * step, trust * falling * collapse)

        peaks.note(self.up, DEPTH, j, lasting * rising)
        peaks.note(self.down, DEPTH, j, lasting * (1.0 - rising))
        peaks.note(self.falls, DEPTH, j, fall)

    def _find_news(self, j: int, step: Simd, collapse: Simd) -> None:
        """A held feature is news if it goes clearly further, or turns and goes beyond all before.

        `collapse` is how many times its present level a feature's lowest was.
        """
        envelope, cooldown, level = self.envelope, self.cooldown, self.level
        lasting, rising = envelope.lasting_gap[j], envelope.rising[j]
        least, most = envelope.least[j], envelope.most[j]
        steady = lasting > (STEADY_RATIO if cooldown.left > 0 else 0.0) * (most - least)
        news = cooldown.goes_further(j, lasting) * steady
        unheld = (lasting > 0.0) * (1.0 - (cooldown.held[j] > 0.0))
        turned = (cooldown.side[j] * (0.5 - rising) > 0.0) * steady
        record = maximum(step * maximum(news, turned), collapse * maximum(unheld, turned))
        record *= 1.0 - where(rising, least < level.highest[j], most > level.lowest[j])
        self.news[j], self.record[j], self.ratios[j] = step * news, record, maximum(step, record)

    def caution(self, features: int, rows: float) -> float:
        return for_width(features, rows)

    def excess(self, score: float, ratio: float, limit: float) -> float:
        if self.cooldown.left > 0 and self.cooldown.is_same_onset():
            return 0.0
        record = float(np.float32(self.top_record / (RECORD_FLOORS * self.floor)))
        return ratio if self.parameters.fixed_threshold else max(ratio, record)

    def hold(self) -> None:
        for j in range(self.blocks):
            self.cooldown.hold(j, self.ratios[j] > self.floor, 1.0)

    def end_period(self) -> None:
        for stack in (self.up, self.down, self.falls):
            peaks.close_all(stack)
            peaks.expire(stack, DEPTH, self.counts.checked, self.parameters.arl)

    def news_in_floors(self) -> Floats:
        return np.maximum(floats(self.news), floats(self.record)) / self.base_floor

    def explain(self) -> Evidence:
        weights = np.maximum(self.news_in_floors(), floats(self.spread.first_move))
        return self.sudden("step", np.square(weights), LASTING - 1)
