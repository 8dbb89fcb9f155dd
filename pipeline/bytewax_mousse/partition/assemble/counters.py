"""Cumulative counters as rates. Differences are taken in float64, so are exact up to 2^53."""

import math
from typing import TypeAlias

from mousse_connectors.batches import NO_TIME

Reading: TypeAlias = tuple[float, int, float, float]
"""A counter's last value and time, the seconds since the reading before, and the rate then."""

_WRAPS = (2.0**32, 2.0**64)
# A fall is a wrap if that explains it with a rise of at most this, or of a few usual rises.
_SMALL_RISE, _USUAL_RISES = 2.0**16, 4
# A step this many times the one before is a wrong date or an outage. Its average says nothing.
_LONGEST_STEP = 1000


def advance(last: Reading | None, value: float, time: int) -> tuple[float, Reading]:
    """The rate per second since `last`, and the new reading. With no times it is per record.

    The rate is NaN at the first reading, at a reset, and where time has not gone forward.
    """
    if last is None:
        return math.nan, (value, time, math.inf, 0.0)
    last_value, last_time, last_step, last_rate = last
    step = 1.0 if time == NO_TIME or last_time == NO_TIME else (time - last_time) / 1e9
    if step <= 0:
        return math.nan, (value, time, last_step, last_rate)
    rise = value - last_value
    if rise < 0:
        rise = _wrapped(last_value, value, max(_SMALL_RISE, _USUAL_RISES * last_rate * step))
    if rise >= 0 and step <= _LONGEST_STEP * last_step:
        return rise / step, (value, time, step, rise / step)
    return math.nan, (value, time, step, last_rate)


def _wrapped(before: float, after: float, most: float) -> float:
    rises = (wrap - before + after for wrap in _WRAPS if before <= wrap)
    rise = next(rises, math.inf)
    return rise if 0 <= rise <= most else math.nan
