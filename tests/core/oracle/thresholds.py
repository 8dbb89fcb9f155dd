"""Each test's threshold: the highest of its floor, a multiple of its usual score, and its habit."""

import numpy as np

from mousse_core.kernels import thresholds as tuning
from mousse_core.kernels.book import REPEATS, TURN_ROWS
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FORGETTING,
    MEMORY,
    OUTLYING,
    SMALL_SHARE,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import (
    CROWD,
    DRIFT,
    FROZEN,
    JUMP,
    RESIDUAL,
    SCORE_DEPTH,
    SHIFT,
    STEP,
    STILL,
    TEST_COUNT,
)
from mousse_core.kernels.thresholds import FLOOR_ARL, FLOORS, PERIODS, STEP_CEILING, TAIL_POWER
from mousse_core.kernels.vectors import TINY
from tests.core.oracle.book import Book

TESTS = np.arange(TEST_COUNT)


def caution(test, features, rows):
    """What a floor is multiplied by, for the entity's age and width."""
    young = 1 + YOUNG_ROWS / rows
    wide = 1 + tuning.WIDE_ROWS * features / rows
    if rows < features and test in (JUMP, FROZEN, SHIFT):
        return 1 / TINY
    return {
        JUMP: wide * (1 + tuning.JUMP_WIDTH * np.log(features)),
        STEP: wide,
        DRIFT: young,
        SHIFT: 1,
        FROZEN: wide,
        RESIDUAL: young * (1 + (tuning.RELATION_FEATURES / features) ** 2),
        CROWD: young * (1 + (tuning.CROWD_FEATURES / features) ** 2),
        STILL: wide * (1 + tuning.STILL_WIDTH * (features / rows) ** 2),
    }[test]


class Thresholds:
    """Arrays go by test."""

    def __init__(self, arl):
        self.arl, self.book = arl, Book(TEST_COUNT, SCORE_DEPTH)
        self.usual, self.usual_count = np.zeros(TEST_COUNT), 0
        self.floors = self.values = None
        logs = np.log(arl) / np.log(FLOOR_ARL)
        self.rarity = min(logs, logs**TAIL_POWER)

    def set(self, features, rows, tree_rows):
        """The tests of the tree's residuals count only the `tree_rows`."""
        rows = np.where(np.isin(TESTS, [RESIDUAL, DRIFT]), tree_rows, rows).clip(YOUNG_ROWS)
        chances = np.log(FLOOR_ARL * features) / np.log(FLOOR_ARL * tuning.FLOOR_FEATURES)
        breadth = np.where(np.isin(TESTS, [RESIDUAL, CROWD]), 1, chances**TAIL_POWER)
        cautions = [caution(test, features, rows[test]) for test in TESTS]
        self.floors = FLOORS * self.rarity * breadth * cautions
        habits = self._habits(features, rows)
        habits[STEP] = min(habits[STEP], STEP_CEILING * self.floors[STEP])
        usual = tuning.USUAL_MULTIPLES * self.rarity * self.usual
        self.values = np.max([self.floors, usual, habits], axis=0)

    def _habits(self, features, rows):
        """The book's habit, carried out along a power law to the rows that it has yet to see."""
        period, habit = self.arl * PERIODS, self.book.habit
        covered = np.maximum(np.minimum(rows / REPEATS, period), REPEATS)
        reach = tuning.REACH_WEIGHT * (np.log(period / covered) / np.log(covered)).clip(0, OUTLYING)
        reach[JUMP] *= 1 - 1 / features
        rise = np.maximum(habit / np.maximum(self.usual, SMALL_SHARE * FLOORS), 1)
        return tuning.HABIT_MARGINS * habit * rise**reach

    def learn(self, scores, turning):
        most = np.where(TESTS == STILL, np.inf, CLEARLY_MORE * self.values)
        self.book.note(np.minimum(scores, most))
        self.usual_count += 1
        pull = np.minimum(scores, np.maximum(OUTLYING * self.usual, SMALL_SHARE * FLOORS))
        self.usual += (pull - self.usual) / min(1 + (self.usual_count - 1) / FORGETTING, MEMORY)
        if turning:
            self.book.turn(slide=np.minimum(TURN_ROWS / (PERIODS * self.arl), 1))
