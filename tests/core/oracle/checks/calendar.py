"""Calendar: a value lies outside the seasonal forecast, or a peak that was due has not come."""

import math

import numpy as np

from mousse_core.baseline.peaks import DEPTH
from mousse_core.checks import calendar as tuning
from mousse_core.checks.calendar import CALM, FLOOR
from mousse_core.seasonal.history import DAY, SLOT
from tests.core.oracle.baseline.peaks import Peaks
from tests.core.oracle.checks.base import Check, rarity
from tests.core.oracle.seasonal.centre import Centre
from tests.core.oracle.seasonal.deviation import deviation, shortfall


class CalendarCheck(Check):
    """Departures are in sigmas, and negative below the forecast."""

    settings = tuning.CalendarCheck

    def start(self, width):
        self.alarmed, self.day, self.days = -np.inf, None, 0
        self.scores, self.centre = Peaks(1), Centre(width, self.seasonal)
        self.carried, self.furthest, self.side = np.zeros((3, width))

    @property
    def is_cooling(self):
        return self.cooldown.left and self.seasonal.time - self.alarmed < tuning.LONGEST_COOLDOWN

    def score(self):
        """The largest departure that is news, over a threshold of this check's own."""
        seasonal = self.seasonal
        if not seasonal.is_in_use:
            return 0.0
        if seasonal.filed is not None:
            self._end_slot()
        away = self._lasting()
        missed = 0.0 if seasonal.overdue is None else self._missed(seasonal.overdue)
        self.is_missed = np.abs(missed) > np.abs(away)
        away = np.where(self.is_missed, missed, away)
        self.ratios = away * seasonal.is_proven
        self.furthest = np.maximum(self.furthest, np.abs(self.ratios))

        threshold = max(FLOOR * rarity(self.arl), tuning.ROUTINE_MARGIN * self.scores.routine[0])
        news = np.abs(self.ratios) * (self.side * self.ratios <= 0)
        self.scores.note(min(news.max(), tuning.PEAK_CAP * threshold))
        threshold *= 1 + tuning.FIRST_CAUTION * max(1 - self.days / (DEPTH + 1), 0)
        return news.max() / threshold if seasonal.is_ready and not self.is_cooling else 0.0

    def _end_slot(self):
        self.side[self.seasonal.filed & (self.furthest <= CALM)] = 0
        self.furthest[:] = 0
        if self.seasonal.time // DAY != self.day:
            self.day, self.days = self.seasonal.time // DAY, self.days + 1
            self.scores.end(tuning.PEAK_FADE)

    def _lasting(self):
        """The departure of the latest values or of their mean, with what earlier ones carry in."""
        seasonal, present, value = self.seasonal, self.row.present, self.seasonal.value
        centre, offset, noise = self.centre.follow(self.side == 0, self.days >= tuning.SKEW_DAYS)
        level = (centre + seasonal.origin).clip(0)
        seasonal.least_drawn = (self.side < 0) * tuning.LEAST_DRAWN * level

        edge = value.clip(seasonal.low, seasonal.high)
        side = np.sign(value - edge)
        gaps = side * (self.envelope.few - seasonal.origin - edge)
        alone = max(seasonal.weight, tuning.LONE_SHARE) * np.abs(value - edge)
        gap = side * np.maximum(gaps.min(axis=0), alone)
        now = (present & seasonal.is_proven) * np.where(
            np.abs(offset) > np.abs(gap),
            deviation(seasonal, centre + offset, centre, seasonal.spread, noise),
            deviation(seasonal, edge + gap, edge, seasonal.spread),
        )
        side = np.sign(now)
        lasting = side * np.sqrt(
            now**2 + (side * self.carried).clip(0, tuning.MOST_CARRIED * now**2)
        )
        square = side * np.minimum(np.abs(now), FLOOR) ** 2
        self.carried += present * seasonal.weight * (square - tuning.CARRY_FADE * self.carried)
        return lasting

    def _missed(self, overdue):
        """How far the values in and around the overdue slot fell short of its peak or trough."""
        seasonal, due = self.seasonal, self.seasonal.at_hand[overdue]
        first, last = overdue - math.ceil(seasonal.leeway / SLOT), seasonal.time // SLOT
        near = [slot for number, slot in seasonal.at_hand.items() if first <= number <= last]
        least = np.nan_to_num(np.fmin.reduce([slot.least for slot in near]))
        most = np.nan_to_num(np.fmax.reduce([slot.most for slot in near]))
        noise = tuning.PEAK_WIDTHS * self.spread.width
        spread = (due.spread > 0) * np.maximum(due.spread, noise)
        is_low = self.carried < -(CALM**2)
        missed = np.where(
            most < due.peak,
            np.where(
                is_low, *(f(seasonal, most, due.peak, spread) for f in (deviation, shortfall))
            ),
            shortfall(seasonal, np.maximum(least, due.trough), due.trough, spread),
        )
        is_full = due.values > np.maximum(tuning.FULL_SHARE * seasonal.values, 1)
        return missed * (self.row.present & is_full)

    def excess(self, score, ratio):
        return score

    def obey(self, ruling):
        """Once the schedule has moved, departures from the old one mean nothing."""
        if ruling.loose_until:
            self.seasonal.loose_until = ruling.loose_until
            for vector in (
                self.side,
                self.carried,
                self.centre.offset,
                self.ratios,
                self.seasonal.spread,
            ):
                vector[:] = 0

    def hold(self, scope, since):
        if self.seasonal.is_in_use and (since == 0 or self.is_cooling):
            away = scope & (np.abs(self.ratios) > CALM)
            self.side = np.where(away, np.sign(self.ratios), self.side)

    def cool_down(self, score, ratio):
        if self.seasonal.is_in_use and self.cooldown.since == 0:
            self.alarmed = self.seasonal.time
