"""Forecasts how many events a bucket holds, from the same time on the days of the last three weeks.

The history is a ring of intervals in local time, each with its mean count per bucket. Monday to
Friday are pooled, and Saturday and Sunday each stand alone. A day that is unlike the others is left
out, unless the same weekday has been like that twice.
"""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.counts.layout import DAY, ROW_FLOATS, Pool
from bytewax_mousse.partition.counts.windows import (
    StepCounts,
    add_step,
    is_in_doubt,
    learn_overdispersion,
)

HISTORY_DAYS = 21
MOST_INTERVALS_PER_DAY = 96
_THURSDAY, _WORKING_DAYS = 3, 5  # The weekday of 1970-01-01, where Monday is 0.
# Two counts are alike if their roots differ by less than four standard errors and a fifth.
_ALIKE_ROOTS, _ALIKE_SHARE = 2.0, 0.2
_EDGE_RATIO = 2  # Beyond this ratio to the next interval, an opening or a closing time lies near.
_EDGE_INTERVALS_PER_DAY = 24  # Longer intervals do not notice such a time being a little off.
# Until there is a forecast, only an empty bucket is judged: against the mean over about the last
# 30 events. That counts as half a day of history.
_RECENT_EVENTS, _RECENT_SAMPLES = 30.0, 0.5


@inner
def history_length(parameters: Any) -> int:
    return int(HISTORY_DAYS * parameters["intervals_per_day"] + 2)


@inner
def _ring(pool: Pool, at: int, interval: int) -> int:
    head = pool.heads[at]
    return int((at + 1 + head["room"]) * ROW_FLOATS + interval % head["intervals"])


@inner
def _gather(pool: Pool, at: int, interval: int, pooled: bool) -> int:
    """Put the history of a time of day into the scratch array, in rising order. Returns its length.

    It is of all working days if `pooled`, and otherwise of the interval's own weekday.
    """
    per_day, found = pool.parameters[0]["intervals_per_day"], 0
    for back in range(1, HISTORY_DAYS + 1):
        earlier = interval - back * per_day
        is_working_day = (earlier // per_day + _THURSDAY) % 7 < _WORKING_DAYS
        value = float(pool.floats[_ring(pool, at, earlier)])
        if (is_working_day if pooled else back % 7 == 0) and not math.isnan(value):
            place = found
            while place and pool.scratch[place - 1] > value:
                pool.scratch[place] = pool.scratch[place - 1]
                place -= 1
            pool.scratch[place] = value
            found += 1
    return found


@inner
def _is_alike(parameters: Any, value: float, centre: float) -> bool:
    buckets = DAY / parameters["intervals_per_day"] / parameters["width"]
    root = math.sqrt(centre * buckets)
    return abs(math.sqrt(value * buckets) - root) <= _ALIKE_ROOTS + _ALIKE_SHARE * root


@inner
def _mean_near(pool: Pool, count: int, centre: float) -> tuple[float, float]:
    """The mean of the gathered values that are like `centre`, and their number."""
    total = kept = 0.0
    for at in range(count):
        if _is_alike(pool.parameters[0], pool.scratch[at], centre):
            total += pool.scratch[at]
            kept += 1
    return total / kept, kept


@inner
def _usual(pool: Pool, at: int, interval: int) -> tuple[float, float, float]:
    """The least and the most that is usual, and from how many days.

    With no days, the least is a guess from other days, or NaN.
    """
    parameters = pool.parameters[0]
    low = high = math.nan
    samples, pooled = 0.0, _gather(pool, at, interval, True)
    if pooled:
        low, samples = _mean_near(pool, pooled, pool.scratch[(pooled - 1) // 2])
        high = _mean_near(pool, pooled, pool.scratch[pooled // 2])[0]
    own = _gather(pool, at, interval, False)
    if (interval // parameters["intervals_per_day"] + _THURSDAY) % 7 < _WORKING_DAYS:
        if own >= 2 and not _is_alike(parameters, pool.scratch[1], low):
            low = min(low, (pool.scratch[0] + pool.scratch[1]) / 2)
        if own >= 2 and not _is_alike(parameters, pool.scratch[own - 2], high):
            high = max(high, (pool.scratch[own - 2] + pool.scratch[own - 1]) / 2)
        return low, high, samples if pooled >= 2 else 0.0
    if own >= 2:
        low, samples = _mean_near(pool, own, pool.scratch[(own - 1) // 2])
        return low, _mean_near(pool, own, pool.scratch[own // 2])[0], samples
    if own and pooled:
        return min(low, pool.scratch[0]), max(high, pool.scratch[0]), 1.0
    return low, high, 0.0


@inner
def _enter(pool: Pool, at: int, interval: int) -> None:
    """Move on to an interval, and forecast it. Those that were skipped are unknown."""
    head = pool.heads[at]
    for skipped in range(max(head["interval"], interval - head["intervals"]) + 1, interval + 1):
        pool.floats[_ring(pool, at, skipped)] = math.nan
    head["interval"], head["interval_events"], head["interval_buckets"] = interval, 0.0, 0.0
    head["low"], head["high"], head["samples"] = _usual(pool, at, interval)
    if pool.parameters[0]["intervals_per_day"] >= _EDGE_INTERVALS_PER_DAY:
        for neighbour in range(interval - 1, interval + 2, 2):
            low, high, _ = _usual(pool, at, neighbour)
            if _EDGE_RATIO * low < head["low"]:
                head["low"] = _EDGE_RATIO * low
            if high > _EDGE_RATIO * head["high"]:
                head["high"] = high


@inner
def add_buckets(
    pool: Pool, at: int, start: int, buckets: int, count: float, ahead: int, learns: bool
) -> None:
    """Add buckets from `start` on, each with that count, to the step of the volume.

    Local time is `ahead` of UTC.
    """
    parameters, head, test = pool.parameters[0], pool.heads[at], pool.tests[at + 1]
    span = DAY // parameters["intervals_per_day"]
    while buckets:
        interval = (start + ahead) // span
        if interval != head["interval"]:
            _enter(pool, at, interval)
        left = (interval + 1) * span - (start + ahead)
        taken = min((left + parameters["width"] - 1) // parameters["width"], buckets)
        low, high, samples, total = head["low"], head["high"], head["samples"], count * taken
        if not samples:
            if not count and low < head["recent"]:
                head["recent"] = low
            low = count if count else head["recent"]
            high, samples = max(low, count), _RECENT_SAMPLES
        trials = float(taken)
        history, seq = samples * trials, head["seq"]
        step = StepCounts(total, trials, 0.0, low, high, history, trials, start, seq, 0.0, 0.0)
        add_step(test, step)
        head["missed"] += low * taken
        if learns:
            if head["samples"] and not (test["faulty"] or is_in_doubt(test)):
                learn_overdispersion(test, step)
            head["interval_events"] += total
            head["interval_buckets"] += taken
            mean = head["interval_events"] / head["interval_buckets"]
            pool.floats[_ring(pool, at, interval)] = mean
        if not head["recent"]:
            head["recent"] = count
        elif count or not (test["faulty"] or low * taken > _RECENT_EVENTS / 2):
            head["recent"] = (_RECENT_EVENTS + total) / (_RECENT_EVENTS / head["recent"] + taken)
        start, buckets = start + taken * parameters["width"], buckets - taken
