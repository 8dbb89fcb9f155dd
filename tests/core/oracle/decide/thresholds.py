"""Each check's threshold: the highest of a floor, a multiple of its usual score, and routine."""

import numpy as np

from mousse_core.baseline import peaks
from mousse_core.checks.base import FLOOR_ARL, FLOOR_FEATURES, TAIL_POWER
from mousse_core.decide import thresholds as tuning
from tests.core.oracle.baseline.peaks import Peaks, ends_period
from tests.core.oracle.checks.base import rarity


class Thresholds:
    """Arrays go by check."""

    def __init__(self, checks, row, arl):
        self.checks, self.row, self.arl = checks, row, arl
        self.peaks, self.values = Peaks(len(checks), tuning.DEPTH), None
        self.usual, self.usual_count = np.zeros(len(checks)), 0
        self.least_usual = tuning.LEAST_USUAL * self._setting("base_floor")
        self.periods = arl * self._setting("run_lengths")

    def _setting(self, name):
        return np.array([getattr(check.settings, name) for check in self.checks])

    def set(self):
        features = self.row.features
        rows = np.array([max(check.age(), tuning.FIRST_ROWS) for check in self.checks])
        chances = np.log(FLOOR_ARL * features) / np.log(FLOOR_ARL * FLOOR_FEATURES)
        for check, age in zip(self.checks, rows, strict=True):
            breadth = chances**TAIL_POWER if check.settings.by_feature else 1
            caution = check.caution(features, age)
            check.floor = check.settings.base_floor * rarity(self.arl) * breadth * caution
        floors = np.array([check.floor for check in self.checks])
        routine = np.minimum(self._routine(features, rows), self._setting("most_floors") * floors)
        usual = self._setting("usual_multiple") * rarity(self.arl) * self.usual
        self.values = np.max([floors, usual, routine], axis=0)

    def _routine(self, features, rows):
        """The routine level, carried out along a power law to the rows that it has yet to see."""
        covered = np.maximum(np.minimum(rows / peaks.DEPTH, self.periods), peaks.DEPTH)
        reach = (np.log(self.periods / covered) / np.log(covered)).clip(0, tuning.MOST_REACH)
        is_reference = np.arange(len(reach)) == tuning.REFERENCE
        reach *= np.where(is_reference, tuning.REFERENCE_WEIGHT, tuning.REACH_WEIGHT)
        reach *= np.where(self._setting("knows_tail"), 1 - 1 / features, 1)
        rise = np.maximum(self.peaks.routine / np.maximum(self.usual, self.least_usual), 1)
        return self._setting("routine_margin") * self.peaks.routine * rise**reach

    def learn(self, scores, restart):
        if self.row.used >= tuning.FIRST_ROWS:
            self._follow(scores)
        if restart:
            self.usual_count = tuning.RESTART_COUNT

    def _follow(self, scores):
        most = np.where(self._setting("caps_peaks"), tuning.PEAK_CAP * self.values, np.inf)
        self.peaks.note(np.minimum(scores, most))
        self.usual_count += 1
        pull = np.minimum(scores, np.maximum(tuning.MOST_PULL * self.usual, self.least_usual))
        memory = min(1 + (self.usual_count - 1) / tuning.FORGETTING, tuning.MEMORY)
        self.usual += (pull - self.usual) / memory
        if ends_period(self.row.used):
            self.peaks.close(slide=np.minimum(peaks.PERIOD / self.periods, 1), fade=0)
