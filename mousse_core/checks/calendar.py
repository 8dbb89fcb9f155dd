"""Calendar: a value lies outside the seasonal forecast, or a peak that was due has not come.

It has a threshold of its own, from the entity's daily peaks, so its score is already an excess.
"""

import math

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.peaks import DEPTH, ROUTINE
from mousse_core.checks.base import LEAST_WEIGHT, ONSET_SHARE, Check, Evidence, rarity
from mousse_core.seasonal.deviation import DAY_SIGMA, deviation
from mousse_core.seasonal.history import HOUR, NO_CLOCK, SLOT, Seasonal
from mousse_core.seasonal.slots import WEEK
from mousse_core.simd import OPTIONAL, Float32, Simd, Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import floats, hmax, maximum, minimum, scalars, sign, splat, sqrt, where

FLOOR = 6.8  # Sigmas. A count of about ten an hour passes it in its second or third hour at 0.
ROUTINE_MARGIN = 1.6  # Days differ more than routine does within a day.
PEAK_CAP = 2.0  # An alarm enters the peaks as at most this many thresholds, so it cannot deafen.
PEAK_FADE = 1 / (6.0 * WEEK)  # For each slot, so that holidays do not deafen it either.
LONE_SHARE = 0.35  # One value counts for this share of three in a row.
CARRY_FADE = 0.35  # What a slot takes from the departures before it: they count for two hours.
FULL_SHARE = 0.75  # A slot needs this share of its usual rows, lest its peak have come in a gap.
PEAK_WIDTHS = 0.5  # An extreme varies less than its values do, so their noise is its least spread.
CALM = 2.0  # A feature that stays within this many sigmas of its range for a slot is back.
LONGEST_COOLDOWN = 3 * HOUR  # For this check. In hourly rows the entity's own lasts a day.
WIDE_RANGE = 0.25  # A range whose half is over this share of the departure is no single level.


class CalendarCheck(Check, name="calendar", region=OPTIONAL):
    """Departures are in sigmas, and negative below the forecast."""

    view = "shift"
    base_floor = 1.0
    gives_way = True

    seasonal: Seasonal
    floor: Float32 = scratch()
    alarmed: int  # The local time of the entity's latest alarm.
    highest: float  # The entity's highest score in this slot...
    scores: Stack = saved(DEPTH + 1, 1)  # ...and the peaks of that.
    last: Vector
    before_last: Vector
    carried: Vector  # The sum of their squares, fading.
    furthest: Vector  # In this slot.
    side: Vector  # On which the feature is known to be: 1, -1 or 0.
    missed: Vector = scratch()  # 1 where the ratio is for a peak or a trough that did not come.

    def score(self) -> float:
        return self._score() if self.seasonal.is_in_use else 0.0

    @kernel
    def _score(self) -> float:
        seasonal, top, news = self.seasonal, splat(0.0), splat(0.0)
        if seasonal.has_filed:
            self._end_slot()
        for j in range(self.blocks):
            away = self._lasting(j)
            missed = self._missed(j) if seasonal.overdue != NO_CLOCK else splat(0.0)
            self.missed[j] = abs(missed) > abs(away)
            away = where(self.missed[j], missed, away)
            self.furthest[j] = maximum(self.furthest[j], abs(away))
            self.ratios[j] = away = away * seasonal.is_proven(j)
            top = maximum(top, abs(away))
            news = maximum(news, abs(away) * (1.0 - (self.side[j] * away > 0.0)))

        floor = FLOOR * rarity(self.parameters.arl) if hmax(top) > 0 else FLOOR
        threshold = max(floor, ROUTINE_MARGIN * scalars(self.scores[ROUTINE])[0])
        score = min(hmax(top), PEAK_CAP * threshold)
        self.highest = max(self.highest, score)
        peaks.note(self.scores, DEPTH, 0, splat(score))
        return hmax(news) / threshold if seasonal.is_ready() and not self._is_cooling() else 0.0

    def _is_cooling(self) -> bool:
        return self.cooldown.left > 0 and self.seasonal.time - self.alarmed < LONGEST_COOLDOWN

    def _end_slot(self) -> None:
        for j in range(self.blocks):
            self.side[j] *= maximum(1.0 - self.seasonal.filed[j], self.furthest[j] > CALM)
            self.furthest[j] = splat(0.0)
        peaks.close(self.scores, DEPTH, 0, splat(self.highest), splat(0.0), PEAK_FADE)
        self.highest = 0.0

    def _lasting(self, j: int) -> Simd:
        """The least of the latest three departures, with what the slots before have carried in.

        A row that stands for a whole slot lasts by itself.
        """
        seasonal, present, value = self.seasonal, self.row.present[j], self.seasonal.value[j]
        expected, now = minimum(maximum(value, seasonal.low[j]), seasonal.high[j]), splat(0.0)
        if hmax(present * seasonal.spread[j] * (abs(value - expected) > 0.0)) > 0:
            now = present * deviation(seasonal, j, value, expected, seasonal.spread[j])
        last, before, carried = self.last[j], self.before_last[j], self.carried[j]
        self.last[j], self.before_last[j] = where(present, now, last), where(present, last, before)

        side, capped, weight = sign(now > 0.0), minimum(abs(now), FLOOR), seasonal.weight
        size = maximum(minimum(minimum(side * last, side * before), abs(now)), 0.0)
        size = maximum(size, max(weight, LONE_SHARE) * abs(now))
        self.carried[j] += present * weight * (side * capped * capped - CARRY_FADE * carried)
        return side * (size > 0.0) * sqrt(size * size + maximum(side * carried, 0.0))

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
        return self.row.present[j] * full * deviation(seasonal, j, value, expected, spread)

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
        spread = np.maximum(DAY_SIGMA * floats(seasonal.spread), floats(seasonal.error))
        return Evidence("calendar", max(round(back), 0), weights, observed, expected, spread)
