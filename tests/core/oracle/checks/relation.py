"""Relation: a feature no longer agrees with the few partners that used to predict it."""

import numpy as np

from mousse_core.checks import relation as tuning
from mousse_core.checks.base import MOST_RATIO
from tests.core.oracle.baseline.peaks import Peaks, ends_period
from tests.core.oracle.checks.base import Check
from tests.core.oracle.subspace.relations import Relations


def confirmed(slower, faster):
    return np.minimum(np.abs(slower), np.sign(slower) * faster).clip(0)


class RelationCheck(Check):
    settings = tuning.RelationCheck

    def start(self, width):
        self.relations = Relations(width, self.row, self.scaling)
        self.fast, self.smooth, self.load, self.wander, self.run = np.zeros((5, width))
        self.breaks, self.told = Peaks(width, tuning.DEPTH), np.zeros(width, bool)
        self.is_in_doubt = False

    def score(self):
        relations, moves = self.relations, self.relations.moves
        is_urgent = self.is_in_doubt or self.told.any() or self.cooldown.left > 0
        is_needed = moves.is_due or ends_period(self.row.used)
        is_due = is_urgent or is_needed or moves.rows % tuning.CYCLE % 2 == 1
        relations.measure(is_due)
        self.ratios = self.clear = self.apart = error = np.zeros_like(self.run)
        self.is_fade = self.ratios > 0
        if is_due:
            error = self._follow()
        relations.learn(error)
        return self.ratios.max()

    def _follow(self):
        """Returns the errors that the weights are to learn from."""
        relations, residual = self.relations, self.relations.residual
        measured, is_old = relations.measured, relations.age > 0
        intact, predicted = measured & (relations.broken == 0), self.row.last - residual
        relations.age = age = relations.age + measured
        young = 1 / age.clip(1)
        fast, smooth, wander = is_old * self.fast, is_old * self.smooth, is_old * self.wander
        load = np.where(is_old, self.load, predicted)

        unit, least = self._unit(predicted, load)
        leaps = np.abs(predicted - load) > tuning.LEAP_WIDTHS * self.spread.width
        steady = ~(leaps & (self.cooldown.disturbed > 0))
        checked = steady & (age > tuning.CHECKED_AGE)
        self.usual = usual = unit * (tuning.ROUTINE_SHARE * self.breaks.routine).clip(1)
        reach, off = tuning.MOST_PULL * usual, residual - smooth
        pull = residual.clip(np.minimum(fast, smooth) - reach, np.maximum(fast, smooth) + reach)
        self.fast = fast + measured * tuning.FAST_STEP * (pull - fast)
        apart = self.fast - smooth

        pace = intact * np.where(checked & (np.abs(apart) > usual), tuning.WARY_PACE, 1)
        step, surge = pace * young.clip(tuning.SMOOTH_STEP), tuning.MOST_SURGE * self._scale
        self.smooth = smooth + step * off.clip(-reach, reach)
        self.load = load + step * (predicted - load).clip(-surge, surge)
        step = pace * np.maximum(1 / (age + tuning.PRIOR_AGE), tuning.NOISE_STEP)
        relations.noise += step * (np.minimum(abs(off), tuning.MOST_NOISE * unit) - relations.noise)
        may_fade = age > tuning.FADING_AGE
        most = np.maximum(tuning.WANDER_PULL * wander, tuning.LEAST_WANDER * unit)
        size = np.minimum(np.abs(self.smooth), np.where(may_fade, most, reach))
        step = intact * (tuning.FORGETTING * young).clip(1 / tuning.WANDER_MEMORY, 1)
        self.wander = wander + step * (size - wander)

        broke, self.apart = confirmed(apart, off), np.abs(apart) / unit
        self.breaks.note(measured * (age > tuning.PEAKS_AGE) * broke / unit)
        sudden = checked * broke / usual / (1 + tuning.YOUNG_VALUES * young)
        fade_unit = np.max([tuning.WANDERS * wander, tuning.FADE_UNITS * usual, least], axis=0)
        faded = steady * may_fade * confirmed(self.smooth, self.fast) / fade_unit
        self.ratios, self.is_fade = (
            intact * np.fmax(sudden, faded).clip(0, MOST_RATIO),
            faded > sudden,
        )

        off, apart = np.abs(off) / usual, np.abs(apart) / usual
        self._count(off, apart)
        is_early = intact & checked & (self.run >= tuning.OFF_RUN)
        self.clear = np.maximum(self.ratios, is_early * (tuning.NEARLY * off).clip(0, MOST_RATIO))
        fails = (broke > self.settings.base_floor * usual) | (self.run >= tuning.FAILING_RUN)
        relations.age[intact & ~checked & fails] = 0
        watched = relations.exists & checked & (relations.broken == 0)
        doubt = np.maximum(
            watched * np.maximum(apart, measured * off / tuning.MOST_PULL), self.ratios / 2
        )
        self.is_in_doubt = doubt.max() > tuning.DOUBT_UNITS
        return intact * residual.clip(-tuning.MOST_LEARNT * usual, tuning.MOST_LEARNT * usual)

    @property
    def _scale(self):
        return self.scaling.scale.clip(0)

    def _unit(self, predicted, load):
        level, scale, relations = np.abs(predicted), self._scale, self.relations
        of_level = tuning.LEAST_LEVEL * np.minimum(level, tuning.MOST_LEVEL * scale)
        least = np.maximum(of_level, tuning.LEAST_SCALES * scale) + self.spread.resolution
        growth = np.sqrt((level / (np.abs(load) + 1e-30)).clip(tuning.LEAST_LOAD, tuning.MOST_LOAD))
        noise = relations.noise * np.where(self.level.is_signed, 1, growth)
        slack = (
            tuning.SURGE_SLACK * relations.looseness * (np.abs(predicted - load) - scale).clip(0)
        )
        return np.maximum(noise, least) + slack, least

    def _count(self, off, apart):
        relations = self.relations
        was_broken = relations.broken > 0
        agrees = np.maximum(apart, off / tuning.MOST_PULL) < tuning.RANGE_UNITS
        goes_on = np.where(was_broken, agrees, off > tuning.RANGE_UNITS)
        longer = goes_on * (self.run + 1).clip(0, tuning.LONGEST_RUN)
        self.run = np.where(relations.measured, longer, self.run)
        relations.broken = (relations.broken - relations.measured).clip(0)
        relations.age[was_broken & (relations.broken == 0)] = 0
        relations.broken[self.run >= tuning.BACK_RUN] = 0
        self.run[was_broken & (relations.broken == 0)] = 0
        self.told &= relations.broken > 0

    def age(self):
        return self.relations.moves.rows

    def caution(self, features, rows):
        return 1 + (tuning.QUIET_ROWS / rows) ** 4

    def excess(self, score, ratio):
        is_calm = self.breaks.routine < tuning.CALM_UNITS
        faded = (self.ratios * self.is_fade * is_calm).max() / (tuning.FADE_FLOORS * self.floor)
        return super().excess(score, max(ratio, faded))

    def obey(self, ruling):
        """A break that was too small to report is to be proposed again when it has grown."""
        upset = self.relations.involving(ruling.may_grow) & (self.ratios > self.floor)
        routine = self.breaks.routine.clip(1 / tuning.ROUTINE_SHARE)
        retry = upset * tuning.RETRY_RATIO * routine * self.ratios / self.floor
        self.breaks.entries = np.maximum(self.breaks.entries, retry)

    def hold(self, scope, since):
        is_off = self.clear > tuning.NEARLY * self.floor
        new = is_off & self.relations.involving(scope)
        self.relations.broken[new], self.run[new] = tuning.BROKEN_VALUES, 0
        self.smooth[new & self.is_fade] = 0
        self.told |= new & (since == 0)

    def end_period(self):
        self.breaks.close(self.apart)
        self.breaks.expire(self.row.used, self.arl)

    def expected_range(self):
        """NaN but for the features that an alarm found off their partners."""
        if not self.told.any():
            return np.full((2, len(self.told)), np.nan)
        expected = self.row.last - self.relations.residual + self.smooth
        expected = np.where(self.told & self.relations.measured, expected, np.nan)
        return expected + np.outer([-1, 1], tuning.RANGE_UNITS * self.usual)
