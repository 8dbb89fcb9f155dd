"""Standardises a row's log energy by its own history, into evidence for the GLR."""

import math

from mousse_core.kernels.memories import (
    FEW_ROWS,
    FORGETTING,
    MEMORY,
    OUTLYING,
    SHORT_MEMORY,
    SMALL_SHARE,
    YOUNG_ROWS,
)
from mousse_core.kernels.model import Record
from mousse_core.kernels.residuals import MOST_SIGMAS
from mousse_core.simd.jit import inlined

LEAST_SPREAD = 0.1
"""A change in energy of under 10% is never a sigma, however steady the stream has been."""

LEAST_MEAN = -0.3
"""A mean square of 1 is what the features' habits allow, so no lull makes that a surprise."""

WARY_PACE = 0.1
"""After a row of outlying evidence all learns this slowly, lest a change be absorbed untested."""


@inlined
def pace(head: Record) -> float:
    return WARY_PACE if head.evidence > OUTLYING else 1.0


@inlined
def standardise(head: Record, log_energy: float, upset: float, pace: float) -> float:
    """The row's evidence, after which the null learns from it.

    Features that are new or have just moved bend the fit for the rest, so the evidence falls with
    their share, `upset`.
    """
    if head.null_count == 0:
        head.null_mean = log_energy
    sampling = 2.0 / (head.features * (head.null_count + 1))
    spread = math.sqrt(head.null_variance + LEAST_SPREAD**2 + sampling)
    evidence = (log_energy - max(head.null_mean, LEAST_MEAN)) / spread
    head.evidence = evidence * max(1.0 - upset / SMALL_SHARE, 0.0)
    _learn_null(head, log_energy - head.null_mean, spread, pace)
    return float(min(max(head.evidence, -OUTLYING), MOST_SIGMAS))


@inlined
def _learn_null(head: Record, gap: float, spread: float, pace: float) -> None:
    """Late in a rest the mean starts afresh, and takes over whatever the change has left."""
    head.null_count += 1
    head.mean_count += 1
    afresh = head.rest > 0 and head.mean_count < YOUNG_ROWS
    if head.rest > 0:
        pace = 1.0 if afresh else WARY_PACE
    limit = OUTLYING * spread if head.null_count > FEW_ROWS else math.inf
    pull = min(max(gap, -limit), limit)
    memory = min(1.0 + (head.mean_count - 1) / FORGETTING, SHORT_MEMORY)
    head.null_mean += pace * (gap if afresh else pull) / memory
    if head.null_count > 1:
        memory = min(1.0 + (head.null_count - 2) / FORGETTING, MEMORY)
        head.null_variance += pace * (pull * pull - head.null_variance) / memory
