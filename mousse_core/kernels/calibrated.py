"""The default's verdict: eight tests, one notion of habit, and one budget of false alarms."""

import math

from mousse_core.kernels import aftermath, book, envelope, evidence, glr, sight, slow
from mousse_core.kernels.book import FADE_ROWS, REPEATS, TURN_ROWS
from mousse_core.kernels.crowd import crowd_score
from mousse_core.kernels.lanes import Numbers, across, entries, greater, largest, splat
from mousse_core.kernels.memories import CLEARLY_MORE, YOUNG_ROWS
from mousse_core.kernels.model import (
    CALENDAR,
    CROWD,
    DRIFT,
    FROZEN,
    FULL_BOOKS,
    JUMP,
    LASTING,
    RESIDUAL,
    RUN_DEPTH,
    SHIFT,
    SHIFT_DEPTH,
    STEP,
    STILL,
    TEST_COUNT,
    Model,
    Record,
)
from mousse_core.kernels.modes import whiten
from mousse_core.kernels.presence import choose_voters
from mousse_core.kernels.residuals import allow_for_level, weigh
from mousse_core.kernels.row import Row
from mousse_core.kernels.thresholds import (
    FLOORS,
    RECORD_FLOORS,
    learn_scores,
    rarity,
    set_thresholds,
)
from mousse_core.kernels.tree import distance_by_feature
from mousse_core.results import ALARM, OK
from mousse_core.simd.jit import inlined, kernel


@kernel
def look(model: Model, row: Row, raw: Numbers, width: int) -> None:
    """Score what is in plain sight. It needs no tree, so it starts with the first row."""
    tracks, ratios, scores = model.tracks, row.ratios, row.tally.scores
    envelope.read_levels(model, row, raw, width)
    if model.head.rest > 0:
        aftermath.forget_blips(model, row)
    jump = gross = step = record = still = shift = frozen = splat(0.0)
    for j in range(len(row.level)):
        envelope.admit(model, row, j)
        slow.measure_shift(model, row, j)
        slow.measure_run(model, row, j)
        aftermath.count_down(model, row, j)
        sight.measure_moves(model, row, j)
        further = row.gap[j] > CLEARLY_MORE * tracks.reported[j]
        jump, still = greater(jump, further * ratios[JUMP][j]), still + further * ratios[STILL][j]
        gross += further * (ratios[JUMP][j] > CLEARLY_MORE * FLOORS[JUMP])
        step, record = greater(step, row.news[j]), greater(record, row.record[j])
        shift, frozen = greater(shift, ratios[SHIFT][j]), greater(frozen, ratios[FROZEN][j])
    for test in range(TEST_COUNT):
        scores[test] = 0.0
    scores[JUMP], scores[STEP], scores[STILL] = largest(jump), largest(step), across(still)
    row.tally.gross = across(gross)
    scores[SHIFT], scores[FROZEN] = largest(shift), largest(frozen)
    scores[CROWD], row.tally.record = crowd_score(model, row), largest(record)


@inlined
def judge(model: Model, row: Row, time: int, rules: Record, verdict: Record) -> float:
    """Fill in the verdict. Returns the pace at which the tree and the scales should learn."""
    head, scores = model.head, row.tally.scores
    tracked, judged = head.used - rules.warmup, head.used >= rules.first_judged
    pace = evidence.pace(head) if judged else 1.0
    choose_voters(model, row, rules)
    distance_by_feature(model.tree, row, rules, row.deviation)
    allow_for_level(model, row)
    whiten(model, row, pace)
    log_energy, strength = weigh(model, row, pace), 0.0
    if tracked >= LASTING and row.tally.heard > 0:  # A variance needs a few rows.
        strength = evidence.standardise(head, log_energy, row.tally.upset, pace)
    glr.open_onset(model.window, head, time)
    scores[RESIDUAL] = glr.add_evidence(model.window, strength, False)

    turning = book.is_turn(head.watched)
    if turning or head.rest == 1 or head.calibrated_for != rules.arl:
        set_thresholds(model, rules)
    for test in range(TEST_COUNT):
        entries(row.scores)[test] = scores[test] * rules.watched[test]
    if head.watched >= YOUNG_ROWS:
        learn_scores(model, row.scores[0], rules, turning)
    if judged:
        _decide(model, row, rules, verdict)
    return evidence.pace(head) if judged and head.rest == 0 else 1.0


@inlined
def _decide(model: Model, row: Row, rules: Record, verdict: Record) -> None:
    """Report the test that is nearest its threshold, on the scale of the GLR's threshold."""
    head, tests, tally = model.head, model.tests, row.tally
    thresholds, excess = entries(tests.thresholds), entries(row.scores)
    row.scores[0] /= tests.thresholds[0]
    if not rules.fixed_threshold:
        least = RECORD_FLOORS * entries(tests.floors)[STEP]
        excess[STEP] = max(excess[STEP], rules.watched[STEP] * tally.record / least)
        if head.watched < head.features:  # One jump then says nothing, but many at once do.
            many = FLOORS[JUMP] * math.log(head.features) * rarity(rules.arl)
            excess[JUMP] = rules.watched[JUMP] * tally.gross / many
    limit = rules.threshold if rules.fixed_threshold else 1.0
    if head.rest > 0 and excess[CROWD] > limit:  # The same commotion goes on.
        head.rest = aftermath.REST_ROWS
    nearest, tally.test = 0.0, RESIDUAL
    for test in range(TEST_COUNT):
        if aftermath.is_heeded(model, test, tally.scores[test]) and excess[test] > nearest:
            nearest, tally.test = excess[test], test
    departure = tally.calendar * rules.watched[SHIFT] * limit
    if departure > nearest and (nearest <= limit or tally.test in (SHIFT, DRIFT, RESIDUAL)):
        nearest, tally.test = departure, CALENDAR
    verdict.score = nearest * thresholds[RESIDUAL]
    verdict.threshold = limit * thresholds[RESIDUAL]
    verdict.status = ALARM if verdict.score > verdict.threshold else OK
    if verdict.status == ALARM:
        aftermath.begin_rest(model, tally.scores[JUMP])
    if head.rest > 0:
        aftermath.rest(model, row)


@inlined
def close_row(model: Model, row: Row, width: int, status: int) -> None:
    if book.is_turn(model.head.watched):
        _turn_books(model, row)
        if status != ALARM:  # An alarm is explained from the envelope as it stands.
            envelope.move_far_origins(model, row, width)
    model.head.watched += 1


@kernel
def _turn_books(model: Model, row: Row) -> None:
    tracks, books, none, fade = model.tracks, model.books, splat(0.0), TURN_ROWS / FADE_ROWS
    for j in range(len(row.level)):
        for index in range(FULL_BOOKS):
            book.turn(books.jumps_up + index * (REPEATS + 1), REPEATS, j, none, none, fade)
        shift = abs(tracks.smooth[j] - tracks.baseline[j])
        book.turn(books.shifts, SHIFT_DEPTH, j, shift, none, fade)
        book.turn(books.runs, RUN_DEPTH, j, tracks.run[j], none, fade)
