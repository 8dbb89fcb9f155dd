"""The default test: every view feeds the GLR under one false-alarm budget, and a change is one event.

After an alarm the entity rests. Nothing is tested, the nulls all but freeze, features that have
plainly moved are re-centred, and what evidence remains is set aside as already reported.
"""

import math

from mousse_core.kernels import glr
from mousse_core.kernels.calibration import BLOCK_ROWS, fit_threshold, record_block, start_history
from mousse_core.kernels.evidence import autocorrelation, beyond_lift, learn_null, null_spread
from mousse_core.kernels.jit import inlined, kernel
from mousse_core.kernels.lanes import splat
from mousse_core.kernels.model import (
    JUMP,
    LONE_ROW,
    RESIDUAL,
    SHIFT,
    SPIKY_VIEWS,
    TEST_COUNT,
    VIEW_COUNT,
    Model,
    Record,
)
from mousse_core.kernels.modes import whiten
from mousse_core.kernels.presence import choose_voters
from mousse_core.kernels.row import Row
from mousse_core.kernels.tree import spread_distance
from mousse_core.kernels.views import find_deviations, learn_peaks, weigh
from mousse_core.results import ALARM, OK

REST_ROWS = 20
RESTING_PACE = 0.02
"""How fast habits are learnt during a rest. An incident must not become the norm."""

NEWCOMER_SHARE = 0.1
"""When this share of the features joins at once, the fit is upset, so the entity rests silently."""

FIRST_ROWS = 3
"""Tracked rows that pass before the nulls begin: a variance needs a few."""

YOUNG_ROWS = (6.0, 6.0, 18.0, 70.0, 6.0)
"""Each test's threshold is raised by this over the null's count, as a t-test's is for an estimated
spread. A smoothed view needs more rows to know its spread."""

SHIFT_REST_ROWS = 75
"""The shift view is slow, so it rests for longer."""

# A change must not be absorbed before its score has built up. So after a row with SOME_EVIDENCE
# the nulls learn at the WARY_PACE, and after one with STRONG_EVIDENCE everything does.
SOME_EVIDENCE, STRONG_EVIDENCE, WARY_PACE = 2.3, 4.5, 0.1

# A row's evidence exceeds the last row's by at most its view's rise, so that the windowed tests
# answer to what lasts, and the lone-row test to spikes. One low row takes back at most LEAST_EVIDENCE.
RISES = (1.7, 5.0, math.inf, math.inf)
LEAST_EVIDENCE = -1.5

CORRELATION_WEIGHTS = (0.5, 0.8, 1.5, 1.0)
"""How much of its measured autocorrelation each view discounts long windows by."""

# An alarm is an incident if the next INCIDENT_ROWS average over INCIDENT_EVIDENCE. It then enters
# the history with at most INCIDENT_WEIGHT, so that incidents do not deafen; a lone spike counts whole.
INCIDENT_ROWS, INCIDENT_EVIDENCE, INCIDENT_WEIGHT, INCIDENT_BLOCKS = 3, 2.3, 0.05, 80.0

# While resting, a feature that stays this many sigmas to one side for this many rows has moved.
MOVED_SIGMAS, MOVED_ROWS = 5.0, 6.0

USUAL_VOTERS_MEMORY = 100.0


@inlined
def judge(model: Model, row: Row, time: int, rules: Record, verdict: Record) -> float:
    """Fill in the verdict. Returns the pace at which the tree and the scales should learn."""
    head, tracked = model.head, model.head.used - rules.warmup
    joined = choose_voters(model, row, rules)
    judged = head.used >= rules.first_judged
    if judged and joined >= NEWCOMER_SHARE * head.features and head.rest == 0:
        head.rest, head.fired, head.alarmed = REST_ROWS, -1, head.used
        glr.reset(model.window)
    resting = head.rest > 0
    testing = judged and not resting
    pace = null_pace = RESTING_PACE if resting else 1.0
    if testing and _latest_evidence(model) > SOME_EVIDENCE:
        null_pace = WARY_PACE
        pace = WARY_PACE if _latest_evidence(model) > STRONG_EVIDENCE else 1.0
    if head.calibrated_for != rules.arl:
        _calibrate(model, rules)

    spread_distance(model.tree, row, rules, row.deviations[RESIDUAL])
    whiten(model, row, row.deviations[RESIDUAL], tracked + 1, pace)
    find_deviations(model, row)
    head.usual_voters += (row.tally.voters - head.usual_voters) / min(
        tracked + 1, USUAL_VOTERS_MEMORY
    )
    if testing:
        glr.open_onset(model.window, head, time)
    for view in range(VIEW_COUNT):
        log_energy = weigh(model, row, view, pace)
        if view < SPIKY_VIEWS:
            learn_peaks(model, row, view)
        row.tally.scores[view] = 0.0
        if view == RESIDUAL:
            row.tally.scores[LONE_ROW] = 0.0
        if tracked >= FIRST_ROWS and row.tally.voters > 0:
            _test_view(model, row, view, log_energy, testing, null_pace)
    _recentre(model, row, resting)
    if judged:
        _decide(model, row, rules, verdict)
        _keep_time(model, row.tally.leading_view if verdict.status == ALARM else -1, rules)
    return WARY_PACE if testing and _latest_evidence(model) > STRONG_EVIDENCE else 1.0


@inlined
def _latest_evidence(model: Model) -> float:
    return float(max(model.nulls[RESIDUAL].previous, model.nulls[JUMP].previous))


@inlined
def _test_view(
    model: Model, row: Row, view: int, log_energy: float, testing: bool, pace: float
) -> None:
    head, null = model.head, model.nulls[view]
    if null.count == 0:
        null.mean = log_energy
    spread = null_spread(null, head.features)
    # Fewer voters than usual give a noisier mean.
    whole = (
        (log_energy - null.mean)
        / spread
        * math.sqrt(min(row.tally.voters / head.usual_voters, 1.0))
    )
    resting = head.rest > 0 or (view == SHIFT and head.used < head.alarmed + SHIFT_REST_ROWS)
    evidence = beyond_lift(null, whole, resting)
    lasting = max(min(evidence, max(null.previous, 0.0) + RISES[view]), LEAST_EVIDENCE)
    null.previous = evidence
    if testing:
        correlation = row.tally.correlations[view] = CORRELATION_WEIGHTS[view] * autocorrelation(
            null
        )
        lasting = 0.0 if resting else lasting
        row.tally.scores[view] = glr.add_evidence(model.window, view, lasting, False, correlation)
        if view == RESIDUAL:
            row.tally.scores[LONE_ROW] = max(evidence, 0.0)
    elif view == head.fired and head.rest > REST_ROWS - INCIDENT_ROWS:
        head.persistence += min(whole, 2 * INCIDENT_EVIDENCE) / INCIDENT_ROWS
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
def _keep_time(model: Model, fired: int, rules: Record) -> None:
    """Count down a rest, or begin one, or fill a block of the history."""
    head, weight = model.head, 0.0
    if head.rest > 0:
        head.rest -= 1
        if head.fired >= 0 and head.rest == REST_ROWS - INCIDENT_ROWS:
            weight, blocks = 1.0, model.tests[0].blocks
            if head.persistence > INCIDENT_EVIDENCE:
                weight = INCIDENT_WEIGHT * blocks / (blocks + INCIDENT_BLOCKS)
    elif fired >= 0:
        head.rest, head.fired, head.alarmed, head.persistence = REST_ROWS, fired, head.used, 0.0
    else:
        head.block_rows += 1
        weight = 1.0 if head.block_rows >= BLOCK_ROWS else 0.0
    if weight > 0:
        head.block_rows = 0
        for index in range(TEST_COUNT):
            record_block(model.tests[index], model.histories[index], weight, rules.arl)
        _calibrate(model, rules)


@kernel
def _calibrate(model: Model, rules: Record) -> None:
    for index in range(TEST_COUNT):
        test, history = model.tests[index], model.histories[index]
        if test.blocks == 0:
            start_history(test, history)
        if rules.budget[index] > 0:
            fit_threshold(test, history, rules.arl / rules.budget[index])
    model.head.calibrated_for = rules.arl


@inlined
def _recentre(model: Model, row: Row, resting: bool) -> None:
    """Hand a moved feature's residual to its location, which spares every subset relearning it."""
    streak = model.tracks.streak
    if not resting:
        for j in range(len(streak)):
            streak[j] = splat(0.0)
        return
    for j in range(len(streak)):
        deviation, seen = row.deviations[RESIDUAL][j], row.seen[j]
        far = deviation * deviation > MOVED_SIGMAS**2 * row.variances[RESIDUAL][j]
        side = far * (2.0 * (deviation > 0.0) - 1.0)
        run = side + streak[j] * (1.0 - seen + (side * streak[j] > 0.0))
        moved = seen * (abs(run) > MOVED_ROWS - 0.5)
        row.absorbed[j] = moved * row.leaf_residual[j]
        streak[j] = run * (1.0 - moved)
