"""What follows an alarm, so that one change is one event.

The entity rests: nothing is tested, the nulls all but freeze, features that have plainly moved are
re-centred, and what evidence remains is set aside as already reported (see `evidence`).
"""

from mousse_core.kernels.jit import inlined
from mousse_core.kernels.lanes import splat
from mousse_core.kernels.model import JUMP, RESIDUAL, SHIFT, Model, Record
from mousse_core.kernels.row import Row

REST_ROWS = 20
"""Long enough to relearn, and short enough that a second change 30 rows on is its own event."""

SHIFT_REST_ROWS = 75
"""The shift view is slow, so it rests for longer."""

NO_ALARM = -1
"""Stands for the view that fired, in a rest that no alarm caused."""

# An alarm is an incident if the next INCIDENT_ROWS average over INCIDENT_EVIDENCE. So as not to
# deafen, it enters the history of scores with a weight that grows to INCIDENT_WEIGHT over
# INCIDENT_BLOCKS. Any other alarm was a blip: part of the stream's noise, and counted whole.
INCIDENT_ROWS, INCIDENT_EVIDENCE, INCIDENT_WEIGHT, INCIDENT_BLOCKS = 3, 2.3, 0.05, 80.0

CALM_EVIDENCE = 1.0
"""A blip's rest ends once evidence is under this, lest it hide a real change just after it."""

# A feature that stays this many sigmas to one side for this many rows of a rest has moved.
MOVED_SIGMAS, MOVED_ROWS = 5.0, 6.0


@inlined
def begin_rest(head: Record, fired: int) -> None:
    head.rest, head.fired, head.alarmed, head.persistence = REST_ROWS, fired, head.used, 0.0


@inlined
def is_resting(head: Record, view: int) -> bool:
    return bool(head.rest > 0 or (view == SHIFT and head.used < head.alarmed + SHIFT_REST_ROWS))


@inlined
def note_persistence(head: Record, view: int, evidence: float) -> None:
    """The cap keeps the echo of one spike from passing for an incident."""
    if view == head.fired and head.rest > REST_ROWS - INCIDENT_ROWS:
        head.persistence += min(evidence, 2 * INCIDENT_EVIDENCE) / INCIDENT_ROWS


@inlined
def count_down(model: Model) -> float:
    """One row of rest has passed. Returns the alarm's weight in the history, once that is known."""
    head = model.head
    head.rest -= 1
    rested, incident = REST_ROWS - head.rest, head.persistence > INCIDENT_EVIDENCE
    if head.fired == NO_ALARM or rested < INCIDENT_ROWS:
        return 0.0
    if rested == INCIDENT_ROWS:
        blocks = model.tests[0].blocks
        return float(INCIDENT_WEIGHT * blocks / (blocks + INCIDENT_BLOCKS)) if incident else 1.0
    if not incident and max(model.nulls[RESIDUAL].level, model.nulls[JUMP].level) < CALM_EVIDENCE:
        head.rest = 0
    return 0.0


@inlined
def recentre(model: Model, row: Row) -> None:
    """Hand a moved feature's residual to its location, which spares every subset relearning it."""
    streak = model.tracks.streak
    if model.head.rest == 0:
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
