"""Cumulative counters as rates. Differences are taken in float64, so are exact up to 2^53."""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME

_WRAPS = (2.0**32, 2.0**64)
# A fall is a wrap if that explains it with a rise of at most this, or of a few usual rises.
_SMALL_RISE, _USUAL_RISES = 2.0**16, 4
# A step this many times the one before is a wrong date or an outage. Its average says nothing.
_LONGEST_STEP = 1000
_BUSY_RISE = 50  # A counter that rises by so much does not stand still by chance.
_MOST_PATIENCE = 60  # Polls to a refresh: a minute's, polled every second.
_SURGE = 100  # A deep fall to other than 0 was a slip only if a reset would make the rate surge so.
_SLIP_READINGS = 3  # A counter that stays down for longer has really stopped.


@inner
def advance(track: Any, value: float, time: int, patient: bool) -> float:
    """Take a reading, and give the rate per second. With no times it is per record.

    The rate is NaN at the first reading, at a reset, and where time has not gone forward. If
    `patient`, it is also NaN while a busy counter seems only to await its next refresh.
    """
    last, last_time, last_step = track["value"], track["time"], track["step"]
    if value == _WRAPS[-1] and 2 * last < value:
        return math.nan  # All bits set, as a device says that it has no reading.
    track["value"], track["time"] = value, time
    step = _seconds(last_time, time, 1)
    if math.isnan(last) or step <= 0:
        _start_afresh(track)
        return math.nan
    track["step"] = step
    rise = _rise(last, value, track["rate"] * step)
    restarted = last_time < track["began"] <= time and last_time != NO_TIME
    if restarted or step > _LONGEST_STEP * last_step:
        _start_afresh(track)
        return math.nan
    if math.isnan(rise):
        if math.isnan(track["peak"]):
            track["peak"] = last
        track["repeats"], track["patience"] = 1, _SLIP_READINGS if track["rate"] else 0
        return math.nan
    if rise == 0:
        track["repeats"] = min(track["repeats"] + 1, 10_000)
        if patient and track["repeats"] <= track["patience"]:
            return math.nan
        if math.isnan(track["peak"]):
            track["rate"] = 0.0
        return 0.0
    whole = _seconds(track["risen"], time, track["repeats"] + 1)
    if math.isnan(track["peak"]):
        track["rate"] = rise / _spread(track, rise, step, whole, patient)
    else:
        # The fall was a reset, or else a slip: whichever leaves the rate more as it was.
        resumed = _rise(track["peak"], value, track["rate"] * whole) / whole
        slipped = abs(resumed - track["rate"]) < abs(rise / step - track["rate"])
        slipped &= last == 0 or 2 * last > track["peak"] or rise / step > _SURGE * resumed
        track["rate"], track["patience"] = resumed if slipped else rise / step, 0
    track["peak"], track["risen"], track["repeats"] = math.nan, time, 0
    return float(track["rate"])


@inner
def _spread(track: Any, rise: float, step: float, whole: float, patient: bool) -> float:
    """The seconds that a rise took, and how long to wait for the next."""
    repeats, before, span = track["repeats"], track["repeated"], step
    if patient and repeats <= track["patience"] and whole > 0:
        span = whole
        # A refresh that drifts past a poll comes a poll early or late, and is as large as ever.
        usual = track["span"]
        if repeats != before and abs(rise / usual - track["rate"]) < abs(
            rise / span - track["rate"]
        ):
            span = usual
    regular = abs(repeats - before) <= 1 and repeats <= _MOST_PATIENCE and rise >= _BUSY_RISE
    track["patience"] = max(repeats, before) + 1 if regular else 0
    track["repeated"], track["span"] = repeats, span
    return span


@inner
def _start_afresh(track: Any) -> None:
    track["peak"], track["risen"] = math.nan, track["time"]
    track["repeats"] = track["patience"] = 0


@inner
def _seconds(since: int, until: int, records: int) -> float:
    if since == NO_TIME or until == NO_TIME:
        return float(records)
    apart = float(until) - float(since)
    return (until - since if abs(apart) < 2.0**62 else apart) / 1e9


@inner
def _rise(before: float, after: float, usual: float) -> float:
    """NaN for a fall that no wrap explains. Devices say 0 far more often than they wrap to it."""
    if after >= before:
        return after - before
    for wrap in _WRAPS:
        if before <= wrap:
            rise = wrap - before + after
            likely = after != 0 and 0 <= rise <= max(_SMALL_RISE, _USUAL_RISES * usual)
            return rise if likely else math.nan
    return math.nan
