"""Standardises a view's log energy by its own history, into evidence for the GLR."""

import math

from mousse_core.kernels.jit import inlined
from mousse_core.kernels.model import Record

# Rows behind each view's null mean: the shift view moves slowly, so its mean must be slower still.
MEAN_MEMORIES = (200.0, 200.0, 250.0, 1000.0)
VARIANCE_MEMORY = 1000.0

# While young, the mean and the variance step by these over their count, to forget a growing tree.
YOUNG_MEAN_FORGETTING, YOUNG_VARIANCE_FORGETTING = 5.0, 3.0

LEAST_SPREAD = 0.03
"""A change in energy of under 3% is never a sigma, however steady the stream has been."""

NULL_CLIP = 2.5
"""Sigmas at which a row's pull on the null stops growing."""

FIRST_ROWS = 8
"""Until a null has this many rows, its spread is too uncertain to clip by."""

SMOOTHING_ROWS = 8.0
"""The span over which evidence is smoothed to measure its autocorrelation."""

# After an alarm, the level that evidence has reached is taken off it. That lift shrinks whenever
# the level falls LIFT_MARGIN below it, and otherwise by LIFT_KEEP a row, as the null catches up.
LEVEL_STEP, LIFT_MARGIN, LIFT_KEEP = 0.25, 0.7, 0.99


@inlined
def null_spread(null: Record, features: int) -> float:
    """With few rows it is widened by what sampling alone would give."""
    return math.sqrt(null.variance + LEAST_SPREAD**2 + 2.0 / (features * (null.count + 1)))


@inlined
def beyond_lift(null: Record, evidence: float, resting: bool) -> float:
    """The evidence that the latest alarm does not already account for."""
    null.level += LEVEL_STEP * (evidence - null.level)
    if resting:
        null.lift = max(null.level, 0.0)
    else:
        null.lift = LIFT_KEEP * min(null.lift, max(null.level + LIFT_MARGIN, 0.0))
    return float(evidence - null.lift)


@inlined
def autocorrelation(null: Record) -> float:
    """The correlation between any two rows of a window that would explain the smoothed variance."""
    independent = 2.0 * SMOOTHING_ROWS - 1.0
    return float(max(null.smoothed_variance * independent - 1.0, 0.0) / (independent - 1.0))


@inlined
def learn_null(
    null: Record, view: int, log_energy: float, spread: float, evidence: float, pace: float
) -> None:
    null.count += 1
    count, gap = null.count, log_energy - null.mean
    if count > FIRST_ROWS:
        gap = min(max(gap, -NULL_CLIP * spread), NULL_CLIP * spread)
    null.mean += pace * gap / min(1.0 + (count - 1) / YOUNG_MEAN_FORGETTING, MEAN_MEMORIES[view])
    if count > 1:
        memory = min(1.0 + (count - 2) / YOUNG_VARIANCE_FORGETTING, VARIANCE_MEMORY)
        null.variance += pace * (gap * gap - null.variance) / memory
    clipped = min(max(evidence, -NULL_CLIP), NULL_CLIP)
    null.smoothed += pace * (clipped - null.smoothed) / SMOOTHING_ROWS
    memory = min((count + 40) / YOUNG_VARIANCE_FORGETTING, VARIANCE_MEMORY)
    null.smoothed_variance += pace * (null.smoothed**2 - null.smoothed_variance) / memory
