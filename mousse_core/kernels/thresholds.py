"""Each test's threshold, from `arl` and the entity's own scores. Each test has a lane.

A threshold is the highest of three:

1. A floor, which Gaussian streams stay under. It rises with the log of the chances that there are
   to pass it, and is higher while the entity is young.
2. A multiple of the test's usual score, for streams that are smooth or wide.
3. The habit in the entity's book of episodes, for heavy tails. The book forgets an entry in each
   `PERIODS` run lengths, so in the long run its habit is passed about that often. Until it has
   seen so many rows, the habit is carried out along a power law.
"""

import math

import numpy as np

from mousse_core.kernels import book
from mousse_core.kernels.book import HABIT, REPEATS, TURN_ROWS
from mousse_core.kernels.lanes import Lanes, entries, greater, lesser, splat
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
    Model,
    Record,
)
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel


def _by_test(
    usual: float, others: dict[int, float]
) -> "np.ndarray[tuple[int], np.dtype[np.float64]]":
    return np.array([others.get(test, usual) for test in range(TEST_COUNT)])


FLOORS = _by_test(
    math.nan,
    {
        JUMP: 3.0,  # Yardsticks. A lone Gaussian value must be about 7 spreads out...
        STEP: 4.0,  # ...and three in a row about 6.
        DRIFT: 2.1,  # Three times the usual spread, for ten rows.
        SHIFT: 2.2,  # Over twice the furthest that the feature has crept before.
        FROZEN: 12.0,  # 18 repeats, by a feature that never repeats.
        RESIDUAL: 3.7,  # Sigmas of the GLR: its threshold for near-Gaussian evidence.
        CROWD: 0.45,  # Scales, on average over all features.
        STILL: 0.02,  # A move of 0.1% of the feature's size.
    },
)
FLOOR_ARL, FLOOR_FEATURES = 10_000.0, 30.0  # The case that the floors are given for.

TAIL_POWER = 0.7
"""A floor grows as this power of the log of its chances: between Gaussian and exponential tails."""

USUAL_MULTIPLES = _by_test(2.0, {RESIDUAL: 3.0, CROWD: 5.0})
"""The highest of many features' ratios varies little, the GLR's score more, and a crowd's most,
since one common factor can move all of it."""

PERIODS = _by_test(2.0, {CROWD: 0.1})
"""Most tests have half a false alarm to spend. Incidents on servers are mostly crowds, and a
book that kept them for long would go deaf to the next."""

HABIT_MARGINS = _by_test(1.2, {JUMP: 1.5})
"""A routine that varies by a tenth either way stays under its habit times this. A jump rests on one
value, and varies twice as much."""

REACH_WEIGHT = 0.45
"""How much of a power law's rise is believed: the two points behind it hold incidents too."""

WIDE_ROWS = 0.23
"""Rows of youth that each feature adds: in a wide entity some yardstick is always too short."""

JUMP_WIDTH = 0.1
"""A jump's floor rises by this for each e-fold of features. Among many, lone spikes are common."""

RELATION_FEATURES = 6.0
"""With fewer features than this, the tree has few relations to test, and its floor doubles."""

CROWD_FEATURES = 17.0
"""With fewer than this, two or three features would pass for a crowd, so its floor soars."""

STILL_WIDTH = 40.0
"""While there are fewer rows than features, many a feature has yet to make its first move."""

STEP_CEILING = 4.0
"""However restless the entity, a step of this many floors is reported..."""

RECORD_FLOORS = 1.7
"""...and so is one of this many, if it goes beyond all that its feature has shown."""


@kernel
def rarity(arl: float) -> float:
    """What a floor is multiplied by. Below `FLOOR_ARL` it falls faster, so the budget is spent."""
    logs = math.log(max(arl, math.e)) / math.log(FLOOR_ARL)
    return float(min(logs, logs**TAIL_POWER))


@kernel
def set_thresholds(model: Model, rules: Record) -> None:
    head, tests = model.head, model.tests
    floors, thresholds, usual = (
        entries(tests.floors),
        entries(tests.thresholds),
        entries(tests.usual),
    )
    features, whole = max(head.features, 1), rarity(rules.arl)
    width = math.log(FLOOR_ARL * features) / math.log(FLOOR_ARL * FLOOR_FEATURES)
    each = whole * width**TAIL_POWER
    for test in range(TEST_COUNT):
        rows = head.null_count + rules.warmup if test in (RESIDUAL, DRIFT) else head.watched
        rows = max(rows, YOUNG_ROWS)
        floor = FLOORS[test] * (whole if test in (RESIDUAL, CROWD) else each)
        floors[test] = floor = floor * _caution(test, features, rows)
        habit = _habit(model, test, rows, rules.arl * PERIODS[test])
        if test == STEP:
            habit = min(habit, STEP_CEILING * floor)
        thresholds[test] = max(floor, USUAL_MULTIPLES[test] * whole * usual[test], habit)
    if rules.fixed_threshold:
        tests.thresholds[0] = tests.floors[0] * (1.0 / floors[RESIDUAL])
        thresholds[RESIDUAL] = 1.0
    head.calibrated_for = rules.arl


@inlined
def _caution(test: int, features: int, rows: float) -> float:
    """What a floor is multiplied by, for the entity's age and width."""
    young, wide = 1.0 + YOUNG_ROWS / rows, 1.0 + WIDE_ROWS * features / rows
    if test == RESIDUAL:
        return young * (1.0 + (RELATION_FEATURES / features) ** 2)
    if test == CROWD:
        return young * (1.0 + (CROWD_FEATURES / features) ** 2)
    if test == DRIFT:
        return young
    if test == STEP:
        return wide
    if test == STILL:
        return wide * (1.0 + STILL_WIDTH * (features / rows) ** 2)
    if rows < features:  # Then any row is some feature's strangest yet.
        return 1 / TINY
    if test == JUMP:
        return wide * (1.0 + JUMP_WIDTH * math.log(features))
    return wide if test == FROZEN else 1.0


@inlined
def _habit(model: Model, test: int, rows: float, period: float) -> float:
    """The score that comes once in `period` rows, by the book and the usual score."""
    tests = model.tests
    habit = entries(tests.book[HABIT])[test]
    usual = max(entries(tests.usual)[test], SMALL_SHARE * FLOORS[test])
    covered = max(min(rows / REPEATS, period), REPEATS)
    if habit <= usual or covered >= period:
        return float(HABIT_MARGINS[test] * habit)
    reach = REACH_WEIGHT * min(math.log(period / covered) / math.log(covered), OUTLYING)
    if test == JUMP:  # A lone feature's own book has already allowed for its tail.
        reach *= 1.0 - 1.0 / max(model.head.features, 1)
    return float(HABIT_MARGINS[test] * habit * (habit / usual) ** reach)


@inlined
def learn_scores(model: Model, scores: Lanes, rules: Record, turning: bool) -> None:
    """An alarm enters the book as no more than clearly over its threshold, so it cannot deafen."""
    head, tests = model.head, model.tests
    usual, most, slides = entries(tests.usual), tests.spare, entries(tests.spare)
    most[0] = CLEARLY_MORE * tests.thresholds[0]
    entries(most)[STILL] = 1 / TINY  # Its floor says nothing of the size of a first move.
    book.note(tests.book, SCORE_DEPTH, 0, lesser(scores, most[0]))

    head.usual_count += 1
    step = 1.0 / min(1.0 + (head.usual_count - 1) / FORGETTING, MEMORY)
    for test in range(TEST_COUNT):
        entries(most)[test] = max(OUTLYING * usual[test], SMALL_SHARE * FLOORS[test])
    tests.usual[0] = greater(
        tests.usual[0] + step * (lesser(scores, most[0]) - tests.usual[0]), TINY
    )
    if turning:
        for test in range(TEST_COUNT):
            slides[test] = min(TURN_ROWS / (PERIODS[test] * rules.arl), 1.0)
        book.turn(tests.book, SCORE_DEPTH, 0, splat(0.0), tests.spare[0], 0.0)
