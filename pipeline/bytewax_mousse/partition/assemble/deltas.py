"""Deltas: series that tell how much happened in each interval, and may be silent if nothing did.

A delta's tally holds the sum of the amounts, and in `highest` the seconds that they cover.
"""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME

_OVERDUE_STEPS = 1.5


@inner
def delta_rate(series: Any, key: Any, tally: Any, width: int) -> float:
    """The rate over a bucket of that width, or with 0 over the points' own intervals."""
    amount, covered, seconds = tally["value"], tally["highest"], width / 1e9
    passed = (float(tally["stamp"]) - float(series["time"])) / 1e9
    is_first, series["time"] = series["time"] == NO_TIME, tally["stamp"]
    if covered <= 0:  # Its points have no start, so the tally is their mean.
        if not is_first:
            series["step"] = min(series["step"], passed)
        return float(amount)
    step = series["step"] = covered / tally["count"]
    if key["binned"]:  # Only the bins' proportions matter, and each has points of its own.
        return float(amount)
    # Points near a bucket's edge fall on either side, so it may cover a step more or less.
    has_all = abs(passed - covered) < step / 2 and covered > seconds - _OVERDUE_STEPS * step
    return float(amount / (covered if is_first or has_all else max(covered, seconds)))


@inner
def delta_if_absent(series: Any, time: int, width: int) -> float:
    """0 once a point is overdue."""
    waited = (float(time) + width - float(series["time"])) / 1e9
    return 0.0 if time != NO_TIME and waited >= _OVERDUE_STEPS * series["step"] else math.nan
