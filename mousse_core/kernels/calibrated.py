"""The default test: every view feeds the GLR, under one budget of false alarms."""

import math

from mousse_core.kernels import aftermath, glr
from mousse_core.kernels.calibration import BLOCK_ROWS, calibrate, close_block
from mousse_core.kernels.evidence import autocorrelation, beyond_lift, learn_null, null_spread
from mousse_core.kernels.jit import inlined
from mousse_core.kernels.model import (
    JUMP,
    LONE_ROW,
    RESIDUAL,
    SPIKY_VIEWS,
    TEST_COUNT,
    VIEW_COUNT,
    Model,
    Record,
)
from mousse_core.kernels.modes import whiten
from mousse_core.kernels.presence import choose_voters
from mousse_core.kernels.row import Row
from mousse_core.kernels.tree import distance_by_feature
from mousse_core.kernels.views import find_deviations, learn_peaks, weigh
from mousse_core.results import ALARM, OK

RESTING_PACE = 0.02
"""How fast habits are learnt during a rest. An incident must not become the norm."""

# A change must not be absorbed before its score has built up. So after a row with SOME_EVIDENCE
# the nulls learn at the WARY_PACE, and after one with STRONG_EVIDENCE everything does.
SOME_EVIDENCE, STRONG_EVIDENCE, WARY_PACE = 2.3, 4.5, 0.1

NEWCOMER_SHARE = 0.1
"""When this share of the features joins at once, the fit is upset, so the entity rests silently."""

FIRST_ROWS = 3
"""Tracked rows that pass before the nulls begin: a variance needs a few."""

YOUNG_ROWS = (6.0, 12.0, 18.0, 70.0, 6.0)
"""Each test's threshold is raised by this over the null's count, as a t-test's is for an estimated
spread. A smoothed view needs more rows to know its spread."""

RISES = (1.7, 5.0, math.inf, math.inf)
"""Per view, the most that a row's evidence exceeds the last row's by. So the windowed tests answer
to what lasts, and leave spikes to the lone-row test."""

# With few features, or few rows, the log of an energy is so noisy that even a gross change is only
# a few sigmas. So a log energy that is this far up for two rows earns more, at a weight that has
# halved by GROSS_ROWS, when the learnt thresholds are low enough without it.
GROSS_LOG_RATIO, GROSS_WEIGHT, GROSS_ROWS = 2.0, 4.0, 300.0

LEAST_EVIDENCE = -1.5
"""The log of an energy has a long lower tail. One low row must not undo several high ones."""

CORRELATION_WEIGHTS = (0.1, 0.8, 1.5, 1.0)
"""How much of its measured autocorrelation each view discounts long windows by."""

USUAL_VOTERS_MEMORY = 100.0
"""Rows after which a new rate of gaps is the usual one."""


@inlined
def judge(model: Model, row: Row, time: int, rules: Record, verdict: Record) -> float:
    """Fill in the verdict. Returns the pace at which the tree and the scales should learn."""
    head = model.head
    tracked, judged = head.used - rules.warmup, head.used >= rules.first_judged
    joined = choose_voters(model, row, rules)
    if judged and joined >= NEWCOMER_SHARE * head.features and head.rest == 0:
        aftermath.begin_rest(head, aftermath.NO_ALARM)
        glr.reset(model.window)
    if head.calibrated_for != rules.arl:
        calibrate(model, rules)
    testing = judged and head.rest == 0
    pace = null_pace = RESTING_PACE if head.rest > 0 else 1.0
    if testing:
        pace, null_pace = _wariness(model, STRONG_EVIDENCE), _wariness(model, SOME_EVIDENCE)
        glr.open_onset(model.window, head, time)

    distance_by_feature(model.tree, row, rules, row.deviations[RESIDUAL])
    whiten(model, row, row.deviations[RESIDUAL], tracked + 1, pace)
    find_deviations(model, row)
    memory = min(tracked + 1, USUAL_VOTERS_MEMORY)
    head.usual_voters += (row.tally.voters - head.usual_voters) / memory
    for index in range(TEST_COUNT):
        row.tally.scores[index] = 0.0
    for view in range(VIEW_COUNT):
        log_energy = weigh(model, row, view, pace)
        if view < SPIKY_VIEWS:
            learn_peaks(model, row, view)
        if tracked >= FIRST_ROWS and row.tally.voters > 0:
            _test_view(model, row, view, log_energy, testing, null_pace)
    aftermath.recentre(model, row)
    if judged:
        _decide(model, row, rules, verdict)
        _keep_time(model, row, rules, verdict)
    return _wariness(model, STRONG_EVIDENCE) if testing else 1.0


@inlined
def _wariness(model: Model, limit: float) -> float:
    latest = max(model.nulls[RESIDUAL].previous, model.nulls[JUMP].previous)
    return WARY_PACE if latest > limit else 1.0


@inlined
def _test_view(
    model: Model, row: Row, view: int, log_energy: float, testing: bool, pace: float
) -> None:
    head, null, tally = model.head, model.nulls[view], row.tally
    if null.count == 0:
        null.mean = log_energy
    spread = null_spread(null, head.features)
    turnout = min(tally.voters / head.usual_voters, 1.0)  # Fewer voters give a noisier mean.
    whole = (log_energy - null.mean) / spread * math.sqrt(turnout)
    resting = aftermath.is_resting(head, view)
    evidence = beyond_lift(null, whole, resting)
    lasting = max(min(evidence, max(null.previous, 0.0) + RISES[view]), LEAST_EVIDENCE)
    if view < SPIKY_VIEWS:
        gross = max(min(evidence, null.previous) * spread - GROSS_LOG_RATIO, 0.0)
        lasting += GROSS_WEIGHT * gross * GROSS_ROWS / (GROSS_ROWS + null.count)
    null.previous = evidence
    if testing:
        tally.correlations[view] = CORRELATION_WEIGHTS[view] * autocorrelation(null)
        tally.scores[view] = glr.add_evidence(
            model.window, view, 0.0 if resting else lasting, False, tally.correlations[view]
        )
        if view == RESIDUAL:
            tally.scores[LONE_ROW] = max(evidence, 0.0)
    aftermath.note_persistence(head, view, whole)
    learn_null(null, view, log_energy, spread, whole, pace)


@inlined
def _decide(model: Model, row: Row, rules: Record, verdict: Record) -> None:
    """Report the test that is nearest its threshold, on the scale of the first test's threshold."""
    nearest, scale = -1.0, 0.0
    for index in range(TEST_COUNT):
        if rules.budget[index] > 0:
            test, score = model.tests[index], row.tally.scores[index]
            caution = 1.0 + YOUNG_ROWS[index] / (model.nulls[RESIDUAL].count + 1)
            threshold = rules.threshold if rules.fixed_threshold else caution * test.threshold
            test.block_peak = max(test.block_peak, score)
            scale = scale or threshold
            if score / threshold > nearest:
                nearest, row.tally.test = score / threshold, index
    row.tally.leading_view = RESIDUAL if row.tally.test == LONE_ROW else row.tally.test
    verdict.score, verdict.threshold = nearest * scale, scale
    verdict.status = ALARM if verdict.score > verdict.threshold else OK


@inlined
def _keep_time(model: Model, row: Row, rules: Record, verdict: Record) -> None:
    """Count down a rest, or begin one, or fill a block of the history."""
    head, weight = model.head, 0.0
    if head.rest > 0:
        weight = aftermath.count_down(model)
    elif verdict.status == ALARM:
        aftermath.begin_rest(head, row.tally.leading_view)
    else:
        head.block_rows += 1
        weight = 1.0 if head.block_rows >= BLOCK_ROWS else 0.0
    if weight > 0:
        close_block(model, weight, rules)
