"""Calendar: a value lies outside the seasonal forecast, or a peak that was due has not come.

It has a threshold of its own, from the entity's daily peaks, so its score is already an excess.
"""

import math

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.peaks import DEPTH, ROUTINE
from mousse_core.checks.base import LEAST_WEIGHT, ONSET_SHARE, Check, Evidence, rarity
from mousse_core.seasonal.centre import Centre
from mousse_core.seasonal.deviation import DAY_SIGMA, deviation, shortfall
from mousse_core.seasonal.history import DAY, HOUR, NO_CLOCK, SLOT, WEEKDAYS, Seasonal
from mousse_core.simd import OPTIONAL, Bytes, Float32, Simd, Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import (
    clip,
    floats,
    hmax,
    maximum,
    minimum,
    scalars,
    sign,
    splat,
    sqrt,
    where,
)

FLOOR = 6.8  # Sigmas. A count of about ten an hour passes it in its second or third hour at 0.
ROUTINE_MARGIN = 2.0  # Days differ more than routine does within a day.
PEAK_CAP = 2.0  # An alarm enters the peaks as at most this many thresholds, so it cannot deafen.
PEAK_FADE = 1 / (6.0 * WEEKDAYS)  # For each day, so that holidays do not deafen it either.
FIRST_CAUTION = 1.0  # The threshold is higher by up to this share, until the peaks could be full.
SKEW_DAYS = 2  # By the start of this day, the centre has had a whole one to learn from.
LONE_SHARE = 0.35  # One value counts for this share of three in a row.
CARRY_FADE = 0.35  # What a slot takes from the departures before it: they count for two hours.
MOST_CARRIED = 100.0  # Times its own square, so that a feature that is back scores next to nothing.
FULL_SHARE = 0.75  # A slot needs this share of its usual rows, lest its peak have come in a gap.
PEAK_WIDTHS = 0.5  # An extreme varies less than its values do, so their noise is its least spread.
CALM = 2.0  # A feature that stays within this many sigmas of its range for a slot is back.
# The range of a feature that is known to be low is drawn no lower than this share of its centre. A
# small count is often 0, and a dead one would otherwise seem to have recovered.
LEAST_DRAWN = 0.25
LONGEST_COOLDOWN = 3 * HOUR  # For this check. In hourly rows the entity's own lasts a day.
WIDE_RANGE = 0.25  # A range whose half is over this share of the departure is no single level.


class CalendarCheck(Check, name="calendar", region=OPTIONAL):
    """Departures are in sigmas, and negative below the forecast."""

    view = "shift"
    base_floor = 1.0
    gives_way = True

    seasonal: Seasonal
    centre: Centre
    floor: Float32 = scratch()
    alarmed: int  # The local time of the entity's latest alarm.
    day: int  # That of the latest slot to be filed...
    days: int  # ...and how many there have been.
    scores: Stack = saved(DEPTH + 1, 1)  # The peaks of the entity's score, one for each day.
    carried: Vector  # The sum of the departures' squares, fading.
    was_away: Bytes  # 1 if the feature has not been calm throughout this slot.
    side: Bytes  # On which it is known to be: 1, -1 or 0.
    missed: Vector = scratch()  # 1 where the ratio is for a peak or a trough that did not come.

    def score(self) -> float:
        return self._score() if self.seasonal.is_in_use else 0.0

    @kernel
    def _score(self) -> float:
        seasonal, news = self.seasonal, splat(0.0)
        if seasonal.has_filed:
            self._end_slot()
        for j in range(self.blocks):
            away = self._measure(j)
            news = maximum(news, abs(away) * (1.0 - (self.side[j] * away > 0.0)))

        top = hmax(news)
        floor = FLOOR * rarity(self.parameters.arl) if top > 0 else FLOOR
        threshold = max(floor, ROUTINE_MARGIN * scalars(self.scores[ROUTINE])[0])
        peaks.note(self.scores, DEPTH, 0, splat(min(top, PEAK_CAP * threshold)))
        threshold *= 1.0 + FIRST_CAUTION * max(1.0 - self.days / (DEPTH + 1), 0.0)
        return top / threshold if seasonal.is_ready() and not self._is_cooling() else 0.0

    def _is_cooling(self) -> bool:
        return self.cooldown.left > 0 and self.seasonal.time - self.alarmed < LONGEST_COOLDOWN

    def _end_slot(self) -> None:
        """A day is one episode, so that a first weekend is two and does not pass for routine."""
        for j in range(self.blocks):
            self.side[j] *= maximum(1.0 - self.seasonal.filed[j], self.was_away[j])
            self.was_away[j] = splat(0.0)
        if self.seasonal.time // DAY != self.day:
            self.day, self.days = self.seasonal.time // DAY, self.days + 1
            peaks.end(self.scores, DEPTH, 0, PEAK_FADE)

    def _measure(self, j: int) -> Simd:
        away = self._lasting(j)
        missed = self._missed(j) if self.seasonal.overdue != NO_CLOCK else splat(0.0)
        self.missed[j] = abs(missed) > abs(away)
        self.ratios[j] = away = where(self.missed[j], missed, away) * self.seasonal.is_proven(j)
        self.was_away[j] = maximum(self.was_away[j], abs(away) > CALM)
        return away

    def _lasting(self, j: int) -> Simd:
        """The departure of the latest values or of their mean, with what earlier ones carry in."""
        seasonal, side, knows_skew = self.seasonal, self.side[j], 1.0 * (self.days >= SKEW_DAYS)
        centre, offset, noise = self.centre.follow(j, 1.0 - abs(side), knows_skew)
        level = maximum(centre + seasonal.origin32[j], 0.0)
        seasonal.least_drawn[j] = (side < 0.0) * LEAST_DRAWN * level
        edge = clip(seasonal.value[j], seasonal.low[j], seasonal.high[j])
        gap = self._sudden(j, seasonal.value[j] - edge)
        is_slow = abs(offset) > abs(gap)
        expected, gap, now = where(is_slow, centre, edge), where(is_slow, offset, gap), splat(0.0)
        judged = self.row.present[j] * seasonal.is_proven(j) * (abs(gap) > 0.0)
        if hmax(judged) > 0:
            now = judged * deviation(
                seasonal, j, gap, expected, seasonal.spread[j], is_slow * noise
            )

        side, capped, carried = sign(now > 0.0), minimum(abs(now), FLOOR), self.carried[j]
        step = self.row.present[j] * seasonal.weight
        self.carried[j] += step * (side * capped * capped - CARRY_FADE * carried)
        return side * sqrt(now * now + clip(side * carried, 0.0, MOST_CARRIED * now * now))

    def _sudden(self, j: int, gap: Simd) -> Simd:
        """Given the latest value's gap, the least of the latest three.

        A row that stands for a whole slot lasts by itself.
        """
        envelope, newest = self.envelope, self.envelope.latest[0][j]
        nearer = where(gap, newest - envelope.least[j], envelope.most[j] - newest)
        alone = max(self.seasonal.weight, LONE_SHARE) * abs(gap)
        return sign(gap > 0.0) * maximum(abs(gap) - nearer, alone)

    @kernel
    def _missed(self, j: int) -> Simd:
        """How far the values in and around the overdue slot fell short of its peak or trough."""
        seasonal, due = self.seasonal, self.seasonal.at(self.seasonal.overdue)
        least, most = due.least[j], due.most[j]
        first = seasonal.overdue - math.ceil(seasonal.leeway() / SLOT)
        for near in range(first, seasonal.time // SLOT + 1):
            if seasonal.has(near):
                slot = seasonal.at(near)
                least = where(slot.values[j], minimum(least, slot.least[j]), least)
                most = where(slot.values[j], maximum(most, slot.most[j]), most)
        short = most < due.peak[j]
        value = where(short, most, maximum(least, due.trough[j]))
        expected = where(short, due.peak[j], due.trough[j])
        full = due.values[j] > maximum(FULL_SHARE * seasonal.values[j], 1.0)
        spread = (due.spread[j] > 0.0) * maximum(due.spread[j], PEAK_WIDTHS * self.spread.width[j])
        # A rare count often lacks its peak. One whose mean has been low as well has lost its level.
        is_low = short * (self.carried[j] < -CALM * CALM)
        lost = deviation(seasonal, j, value - expected, expected, spread, splat(0.0))
        missed = where(is_low, lost, shortfall(seasonal, j, value, expected, spread))
        return self.row.present[j] * full * missed

    def excess(self, score: float, ratio: float, limit: float) -> float:
        return score * limit

    def hold(self) -> None:
        """A feature that is away from its range in a cooldown is part of that change."""
        if self.seasonal.is_in_use and (self.cooldown.since == 0 or self._is_cooling()):
            for j in range(self.blocks):
                away = (abs(self.ratios[j]) > CALM) * self.cooldown.scope[j]
                self.side[j] = where(away, sign(self.ratios[j] > 0.0), self.side[j])

    def cool_down(self, score: float, ratio: float) -> None:
        if self.seasonal.is_in_use and self.cooldown.since == 0:
            self.alarmed = self.seasonal.time

    def explain(self) -> Evidence:
        seasonal, away, missed = self.seasonal, floats(self.ratios), floats(self.missed) > 0
        origin, low, high = floats(seasonal.origin), floats(seasonal.low), floats(seasonal.high)
        observed, expected = floats(self.envelope.last), origin + (low + high) / 2
        edge = origin + np.where(away > 0, high, low)
        is_wide = np.abs(expected - edge) > WIDE_RANGE * np.abs(observed - edge)
        expected = np.where(is_wide, edge, expected)
        if missed.any():
            trough, peak = (seasonal.read(seasonal.overdue, name) for name in ("trough", "peak"))
            expected = np.where(missed, origin + np.where(away > 0, trough, peak), expected)

        weights = np.square(away / FLOOR)
        weights *= weights >= LEAST_WEIGHT * min(weights.max(), 1)
        lead = int(np.argmax(weights))
        back = floats(seasonal.values)[lead]  # A slot's rows.
        if not missed[lead]:  # To its last value near `expected`, or as far as its departures go.
            off = np.abs(self.envelope.recent_values()[:, lead] / 2 - expected[lead] / 2)
            near = np.flatnonzero(off < ONSET_SHARE * off[0])
            carried = back * np.abs(floats(self.carried)[lead]) / FLOOR**2
            back = near[0] - 1 if len(near) else LASTING - 1 + carried
        spread = np.maximum(
            DAY_SIGMA * floats(seasonal.spread), floats(seasonal.error) - floats(seasonal.outlying)
        )
        return Evidence("calendar", max(round(back), 0), weights, observed, expected, spread)
