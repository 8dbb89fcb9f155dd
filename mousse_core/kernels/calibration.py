"""Each test's threshold, learnt from the entity's own history of scores in bounded state.

The history counts, for a ladder of levels, how many blocks of rows peaked above each. A score that
comes once in T rows is taken to grow as a power of log T: a Weibull tail, whose exponent is 1/2
for Gaussian evidence and larger for heavier tails. The exponent is read from two common quantiles,
which incidents hardly move, and carried out to the wanted T. The rarest scores seen then set a
floor, for tails that are heavier than their start suggests.
"""

import math

import numpy as np

from mousse_core.kernels.jit import inlined, kernel
from mousse_core.kernels.lanes import Vector, entries
from mousse_core.kernels.model import SCORE_LEVELS, TEST_COUNT, Model, Record
from mousse_core.kernels.vectors import assign

BLOCK_ROWS = 16
"""Scores within a block count once, since one excursion lasts several rows."""

LEVEL_STEP = 0.11
"""Levels are this far apart in log score, from 1 up to 73."""

# The history remembers this many run lengths, within these numbers of blocks. The upper bound
# keeps float32 counts exact enough.
MEMORY_IN_ARLS, LEAST_MEMORY, MOST_MEMORY = 20.0, 2000.0, 50_000.0

# A new entity starts as if it had seen PRIOR_BLOCKS of a tail a little heavier than Gaussian, in
# which PRIOR_SCORE comes once in PRIOR_PERIOD rows. Its own exponent takes over by EXPONENT_BLOCKS.
PRIOR_BLOCKS, PRIOR_SCORE, PRIOR_PERIOD, PRIOR_EXPONENT = 14.0, 2.6, 300.0, 0.65
EXPONENT_BLOCKS = 120.0
LEAST_EXPONENT, MOST_EXPONENT = 0.4, 3.5

# The two quantiles: once in COMMON_PERIOD rows, and as rare as LEAST_COUNT blocks support while
# staying NEAREST_TARGET times more common than an alarm.
COMMON_PERIOD, LEAST_COUNT, NEAREST_TARGET = 50.0, 8.0, 20.0

# The floor starts at the score that the wanted count of alarms and SPARE_COUNT more blocks passed.
# From there it is carried on with most of the exponent, plus most of whatever the far tail's own
# exponent exceeds LIGHT_EXPONENT by. That one is trusted from FAR_BLOCKS on.
SPARE_COUNT, FLOOR_SHARE, LIGHT_EXPONENT, FAR_BLOCKS = 1.5, 0.7, 0.7, 100.0

DOUBT = 3.0
"""Beyond the rows seen, the exponent's error counts. The log threshold rises by this times the
squared reach, over the root of the blocks seen."""

LEAST_PERIOD = 8.0
"""Keeps the log of a log defined, whatever the arl."""

_LEVELS = np.exp(LEVEL_STEP * np.arange(SCORE_LEVELS))
_PRIOR_RATE = 0.5 * np.exp(
    -np.log(PRIOR_PERIOD / 2) * (_LEVELS / PRIOR_SCORE) ** (1 / PRIOR_EXPONENT)
)
PRIOR = PRIOR_BLOCKS * np.minimum(BLOCK_ROWS * _PRIOR_RATE, 1.0)


@kernel
def calibrate(model: Model, rules: Record) -> None:
    """Set every test's threshold for its share of the false alarms."""
    for index in range(TEST_COUNT):
        test, history = model.tests[index], model.histories[index]
        if test.blocks == 0:
            test.blocks = PRIOR_BLOCKS
            for level in range(SCORE_LEVELS):
                entries(history)[level] = PRIOR[level]
        if rules.budget[index] > 0:
            _fit_threshold(test, history, rules.arl / rules.budget[index])
    model.head.calibrated_for = rules.arl


@inlined
def close_block(model: Model, weight: float, rules: Record) -> None:
    """Enter each test's peak into its history, where it counts as `weight` blocks."""
    for index in range(TEST_COUNT):
        _record_peak(model.tests[index], model.histories[index], weight, rules.arl)
    model.head.block_rows = 0
    calibrate(model, rules)


@kernel
def _record_peak(test: Record, history: Vector, weight: float, arl: float) -> None:
    keep = 1.0 - 1.0 / min(max(MEMORY_IN_ARLS * arl / BLOCK_ROWS, LEAST_MEMORY), MOST_MEMORY)
    assign(history, keep, history)
    test.blocks = keep * test.blocks + weight
    for level in range(SCORE_LEVELS):
        if test.block_peak <= _LEVELS[level]:
            break
        entries(history)[level] += weight
    test.block_peak = 0.0


@kernel
def _fit_threshold(test: Record, history: Vector, period: float) -> None:
    """Set the score that this test passes once in `period` quiet rows."""
    rows, target = test.blocks * BLOCK_ROWS, _rarity(period)
    rarer_period = max(min(rows / LEAST_COUNT, period / NEAREST_TARGET), 2 * COMMON_PERIOD)
    common, rarer = (
        _log_score(history, rows / COMMON_PERIOD),
        _log_score(history, rows / rarer_period),
    )
    common_rarity, rarer_rarity = _rarity(COMMON_PERIOD), _rarity(rarer_period)
    own = (rarer - common) / (rarer_rarity - common_rarity)
    exponent = PRIOR_EXPONENT + test.blocks / (test.blocks + EXPONENT_BLOCKS) * (
        own - PRIOR_EXPONENT
    )
    exponent = min(max(exponent, LEAST_EXPONENT), MOST_EXPONENT)
    fitted = rarer + exponent * (target - rarer_rarity)

    count = rows / period + SPARE_COUNT
    far, far_rarity = _log_score(history, count), _rarity(rows / count)
    own = min(max((far - common) / max(far_rarity - common_rarity, 0.2), exponent), MOST_EXPONENT)
    far_exponent = exponent + test.blocks / (test.blocks + FAR_BLOCKS) * (own - exponent)
    onward = FLOOR_SHARE * (exponent + max(far_exponent - LIGHT_EXPONENT, 0.0))
    doubt = DOUBT * max(target - _rarity(rows), 0.0) ** 2 / math.sqrt(test.blocks)
    test.threshold = math.exp(max(fitted, far + onward * (target - far_rarity)) + doubt)


@inlined
def _rarity(period: float) -> float:
    """The axis on which a Weibull tail's log score is straight. A one-sided test halves T."""
    return math.log(math.log(max(period, LEAST_PERIOD) / 2))


@kernel
def _log_score(history: Vector, count: float) -> float:
    """The log of the score that `count` blocks have passed."""
    above, level = entries(history), 0
    while level + 1 < SCORE_LEVELS and above[level + 1] >= count:
        level += 1
    if level + 1 == SCORE_LEVELS or above[level] <= count:
        return LEVEL_STEP * level
    beyond = max(above[level + 1], 0.3 * count)  # An empty level would put the score at this one.
    return LEVEL_STEP * (level + math.log(above[level] / count) / math.log(above[level] / beyond))
