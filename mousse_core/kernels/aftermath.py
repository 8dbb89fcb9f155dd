"""What follows an alarm, so that one change is one event and hides no other.

The features that moved are held: they are news again only if they go clearly further. The entity
rests from all but steps and far larger jumps, so a second change is still reported. At the end of
the rest the GLR is reset. The books hear none of this.
"""

from mousse_core.kernels import glr
from mousse_core.kernels.envelope import bounds
from mousse_core.kernels.lanes import Lanes, entries, greater, lesser, splat, where
from mousse_core.kernels.memories import (
    CLEARLY_MORE,
    FRESH_COUNT,
    OUTLYING,
    SMALL_SHARE,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import FROZEN, JUMP, LASTING, SHIFT, STEP, STILL, Model
from mousse_core.kernels.row import Row
from mousse_core.kernels.sight import is_watched, local_width
from mousse_core.kernels.slow import TOLD_RUN
from mousse_core.kernels.thresholds import FLOORS
from mousse_core.simd.jit import inlined, kernel

REST_ROWS = 24
"""Long enough for an envelope to have taken in a step, and short enough for another 30 rows on."""

DWARFING = CLEARLY_MORE**2
"""A jump this many times the one that was reported is a change of its own."""

GROSS_WIDTHS = 1.5
"""A gap of this many widths is in plain sight, whether or not it is a habit."""


@inlined
def count_down(model: Model, row: Row, j: int) -> None:
    """A block's holds run out by its own values, so gaps do not shorten them."""
    tracks, present = model.tracks, row.present[j]
    tracks.held[j] = greater(tracks.held[j] - present, 0.0)
    tracks.reported[j] *= tracks.held[j] > 0.0
    tracks.stepped[j] *= tracks.held[j] > 0.0
    gross = is_watched(model, row, j) * (row.gap[j] > GROSS_WIDTHS * local_width(model, row, j))
    left = greater(tracks.disturbed[j] - present, tracks.held[j])
    tracks.disturbed[j] = where(gross, splat(REST_ROWS), left)


@kernel
def forget_blips(model: Model, row: Row) -> None:
    """A reported value that is already back leaves the envelope, where it would hide a step."""
    tracks = model.tracks
    for j in range(len(row.level)):
        low, high = bounds(model, j)
        back = greater(row.level[j] - high, low - row.level[j]) < SMALL_SHARE * tracks.reported[j]
        fresh = (tracks.held[j] > REST_ROWS - LASTING + 0.5) * (tracks.reported[j] > 0.0)
        blip = row.present[j] * fresh * back * (1.0 - tracks.stepped[j])
        for place in range(LASTING):
            value = tracks.latest[place][j]
            tracks.latest[place][j] = where(blip, lesser(greater(value, low), high), value)
        for track in (tracks.held, tracks.disturbed, tracks.told):
            track[j] *= 1.0 - blip


@inlined
def begin_rest(model: Model, jump: float) -> None:
    model.head.loudest = max(jump, FLOORS[JUMP], model.head.loudest * (model.head.rest > 0))
    model.head.rest, model.head.alarmed = REST_ROWS + 1, model.head.used


@inlined
def is_same_onset(model: Model) -> bool:
    """Whether a step that shows now began no later than the latest alarm."""
    return bool(model.head.used - model.head.alarmed < LASTING)


@inlined
def is_heeded(model: Model, test: int, score: float) -> bool:
    if model.head.rest == 0:
        return True
    if test == JUMP:
        return bool(score > DWARFING * model.head.loudest)
    return test in (STEP, STILL) and not is_same_onset(model)


@kernel
def rest(model: Model, row: Row) -> None:
    """One row of rest, that of the alarm included."""
    head = model.head
    head.rest -= 1
    if head.rest == REST_ROWS // 2:  # What is still there by now is the new usual.
        head.mean_count = head.usual_count = FRESH_COUNT
    elif head.rest == 0:
        glr.reset(model.window)
    for j in range(len(row.level)):
        _hold(model, row, j)


@inlined
def _hold(model: Model, row: Row, j: int) -> None:
    tracks, ratios, floors = model.tracks, row.ratios, entries(model.tests.floors)
    woke = ratios[STILL][j] > 0.0
    stepped = greater(ratios[STEP][j] > floors[STEP], woke)
    moved = greater(stepped, ratios[JUMP][j] > FLOORS[JUMP]) if is_same_onset(model) else stepped
    tracks.reported[j] = greater(tracks.reported[j], moved * row.gap[j])
    tracks.held[j] = where(moved, splat(REST_ROWS), tracks.held[j])
    tracks.stepped[j] = greater(tracks.stepped[j], stepped)
    # What a feature showed while it slept says nothing of it now.
    tracks.age[j] = where(woke, lesser(tracks.age[j], YOUNG_ROWS + 1), tracks.age[j])

    # Noise that begins later in the rest is not part of this change.
    off = tracks.recent[j] > OUTLYING * tracks.variance[j]
    if model.head.used - model.head.alarmed > LASTING:
        off *= greater(tracks.lift[j], tracks.held[j]) > 0.0
    tracks.lift[j] = greater(tracks.lift[j], off * tracks.recent[j])
    if model.head.alarmed == model.head.used:
        off = greater(off, ratios[SHIFT][j] > floors[SHIFT])
        stuck = ratios[FROZEN][j] > (1.0 - SMALL_SHARE) * floors[FROZEN]
        tracks.run[j] = where(stuck, splat(TOLD_RUN), tracks.run[j])
    off *= 1.0 - (tracks.reported[j] > 0.0)  # That one's side is known, and its baseline follows.
    told = where(off, _sign(tracks.smooth[j] > tracks.baseline[j]), tracks.told[j])
    tracks.told[j] = where(moved, _sign(row.rising[j]), told)


@inlined
def _sign(up: Lanes) -> Lanes:
    return up + up - 1.0
