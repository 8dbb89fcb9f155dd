"""Cumulative counters as rates. Differences are taken in float64, so are exact up to 2^53."""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME

_WRAPS = (2.0**32, 2.0**64)
# A fall is a wrap-around if the rise that this implies is small, or at most a few usual rises.
_SMALL_RISE, _USUAL_RISES = 2.0**16, 4
# A step this many times the one before is a wrong date or an outage. Its average says nothing.
_LONGEST_STEP = 1000
_BUSY_RISE = 50  # A counter that rises by so much does not stand still by chance.
# A device may refresh a counter once a minute, and be polled every second.
_MOST_POLLS_PER_REFRESH = 60
# A deep fall to a value other than 0 counts as a glitch only if taking it for a reset would
# multiply the rate by this much.
_SURGE = 100
_GLITCH_READINGS = 3  # A counter that stays down for longer has really stopped.


@inner
def update_rate(series: Any, value: float, time: int, awaits_refresh: bool) -> float:
    """Take a reading, and return the rate per second. With no times the rate is per record.

    The rate is NaN at the first reading, at a reset, and where time has not gone forward. With
    `awaits_refresh`, it is also NaN while a busy counter repeats itself because its device has not
    yet refreshed it.
    """
    last, last_time, last_step = series["value"], series["time"], series["step"]
    if value == _WRAPS[-1] and 2 * last < value:
        return math.nan  # All bits set, as a device says that it has no reading.
    series["value"], series["time"] = value, time
    step = _seconds(last_time, time, 1)
    if math.isnan(last) or step <= 0:
        _start_afresh(series)
        return math.nan
    series["step"] = step
    rise = rise_between(last, value, series["rate"] * step)
    restarted = last_time < series["began"] <= time and last_time != NO_TIME
    if restarted or step > _LONGEST_STEP * last_step:
        _start_afresh(series)
        return math.nan
    if math.isnan(rise):
        if math.isnan(series["peak"]):
            series["peak"] = last
        series["repeats"], series["patience"] = 1, _GLITCH_READINGS if series["rate"] else 0
        return math.nan
    if rise == 0:
        series["repeats"] = min(series["repeats"] + 1, 10_000)
        if awaits_refresh and series["repeats"] <= series["patience"]:
            return math.nan
        if math.isnan(series["peak"]):
            series["rate"] = 0.0
        return 0.0
    whole = _seconds(series["risen"], time, series["repeats"] + 1)
    if math.isnan(series["peak"]):
        series["rate"] = rise / _rise_seconds(series, rise, step, whole, awaits_refresh)
    else:
        # The fall was a reset or a glitch. Choose whichever changes the rate less.
        resumed = rise_between(series["peak"], value, series["rate"] * whole) / whole
        was_glitch = abs(resumed - series["rate"]) < abs(rise / step - series["rate"])
        was_glitch &= last == 0 or 2 * last > series["peak"] or rise / step > _SURGE * resumed
        series["rate"], series["patience"] = resumed if was_glitch else rise / step, 0
    series["peak"], series["risen"], series["repeats"] = math.nan, time, 0
    return float(series["rate"])


@inner
def _rise_seconds(
    series: Any, rise: float, step: float, whole: float, awaits_refresh: bool
) -> float:
    """The seconds that a rise took. It also sets how many repeats to expect before the next."""
    repeats, before, span = series["repeats"], series["repeated"], step
    if awaits_refresh and repeats <= series["patience"] and whole > 0:
        span = whole
        # A refresh that drifts past a poll comes a poll early or late, and is as large as ever.
        usual = series["span"]
        if repeats != before and abs(rise / usual - series["rate"]) < abs(
            rise / span - series["rate"]
        ):
            span = usual
    regular = (
        abs(repeats - before) <= 1 and repeats <= _MOST_POLLS_PER_REFRESH and rise >= _BUSY_RISE
    )
    series["patience"] = max(repeats, before) + 1 if regular else 0
    series["repeated"], series["span"] = repeats, span
    return span


@inner
def _start_afresh(series: Any) -> None:
    series["peak"], series["risen"] = math.nan, series["time"]
    series["repeats"] = series["patience"] = 0


@inner
def _seconds(since: int, until: int, records: int) -> float:
    if since == NO_TIME or until == NO_TIME:
        return float(records)
    apart = float(until) - float(since)
    return (until - since if abs(apart) < 2.0**62 else apart) / 1e9


@inner
def rise_between(before: float, after: float, usual: float) -> float:
    """How far a counter rose. NaN if it fell, and no wrap-around explains that.

    A fall to 0 is never a wrap-around, since devices report 0 far more often than they wrap to it.
    """
    if after >= before:
        return after - before
    for wrap in _WRAPS:
        if before <= wrap:
            rise = wrap - before + after
            likely = after != 0 and 0 <= rise <= max(_SMALL_RISE, _USUAL_RISES * usual)
            return rise if likely else math.nan
    return math.nan
