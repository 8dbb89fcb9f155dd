"""Many features that move at once, though each may stay within its own habit."""

from mousse_core.kernels.envelope import resolution
from mousse_core.kernels.lanes import across, greater, lesser, splat
from mousse_core.kernels.memories import SMOOTH_STEP
from mousse_core.kernels.model import CROWD, Model
from mousse_core.kernels.row import Row
from mousse_core.kernels.sight import habitual_jump, is_watched, local_width
from mousse_core.kernels.thresholds import FLOORS
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined

MEMBER_SCALES = 8.0
"""No feature counts for more scales than this: a crowd is a matter of how many."""

LIKE_RATIO = 1.5
"""Two gaps within this ratio are of a size."""

ROUTINE_WEIGHT = 1.3
"""The score falls by this times the square of the routine's share, and so is 0 from 88% on."""


@inlined
def crowd_score(model: Model, row: Row) -> float:
    """The features' mean departure from their fast means, in scales.

    A job that moves every feature by just its habitual jump is routine. That shows in the first
    rows alone, so its share of the gaps is remembered while the departures die away.
    """
    head = model.head
    total = members = gaps = routine = splat(0.0)
    for j in range(len(row.gap)):
        watched, scale = is_watched(model, row, j), greater(row.scale[j], resolution(model, j))
        row.ratios[CROWD][j] = watched * lesser(abs(row.departure[j]) / scale, MEMBER_SCALES)
        total += row.ratios[CROWD][j]
        members += watched
        gap, habit = row.gap[j], habitual_jump(model, row, j)
        usual = (LIKE_RATIO * gap > habit) * (gap < LIKE_RATIO * habit)
        part = watched * lesser(gap / scale, MEMBER_SCALES)
        gaps += part
        routine += part * usual * (gap > local_width(model, row, j))
    share = across(routine) / (across(gaps) + FLOORS[CROWD] * head.features + TINY)
    head.routine = max((1.0 - SMOOTH_STEP) * head.routine, share, TINY)
    novelty = max(1.0 - ROUTINE_WEIGHT * head.routine**2, 0.0)
    return float(novelty * across(total) / max(across(members), 1.0))
