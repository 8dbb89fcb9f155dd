"""The calendar on real streams that have no labels. The changes are planted: model-labelled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.datasets import Stream
from mousse_core import Detector

SETTLED = np.timedelta64(28, "D")
NOON, SHUT_WEEKDAY = 12, "Sat"


def _alarm_times(values: NDArray[Any], times: NDArray[Any], timed: bool, **settings: Any) -> Any:
    changes = Detector(**settings).update_many(values, times if timed else None).changes
    return times[[change.seq for change in changes]]


def shop(stream: Stream) -> Iterator[list[Any]]:
    """For hourly orders. A holiday is a day without any, other than the weekday it always shuts."""
    days = stream.times.astype("datetime64[D]")
    traded = np.unique(days[stream.values.any(axis=1)])
    holidays = [day for day in np.setdiff1d(days, traded) if not np.is_busday(day, SHUT_WEEKDAY)]
    tried = traded[traded >= days[0] + SETTLED]
    fortnights = (days[-1] - days[0] - SETTLED).astype(int) / 14
    for name, timed, settings in (
        ("Holidays given", True, {"holidays": holidays}),
        ("Holidays not given", True, {}),
        ("Without times", False, {}),
    ):
        raised = _alarm_times(stream.values, stream.times, timed, **settings).astype(days.dtype)
        others = np.sum((raised >= days[0] + SETTLED) & ~np.isin(raised, holidays))
        hours = []
        for day in tried:
            rows = stream.times <= day + np.timedelta64(NOON, "h")
            values = stream.values[rows] * (days[rows] < day)[:, None]
            found = _alarm_times(values, stream.times[rows], timed, **settings) - day
            hours.append(min(found[found >= 0] / np.timedelta64(1, "h"), default=np.inf))
        by_noon = [f"{np.mean(np.array(hours) <= hour):.0%}" for hour in (NOON - 1, NOON)]
        yield [name, float(others / fortnights), len(tried), *by_noon]


def flat_days(streams: list[Stream]) -> Iterator[list[Any]]:
    """Consecutive weeks of one network. From 06:00, a day repeats the two hours before then."""
    values, step = np.vstack([s.values for s in streams]), np.diff(streams[0].times[:2])[0]
    times = streams[0].times[0] + np.arange(len(values)) * step
    day = int(np.timedelta64(1, "D") / step)
    starts = range(8 * day + day // 4, len(values) - day // 2, day)
    for name, timed in (("With times", True), ("Without times", False)):
        raised, caught = _alarm_times(values, times, timed), 0
        for start in starts:
            flat, end = values.copy(), start + 3 * day // 4
            early = values[start - day // 12 : start]
            flat[start:end] = np.resize(np.vstack([early[::-1], early]), flat[start:end].shape)
            caught += bool(np.any(_alarm_times(flat[:end], times[:end], timed) >= times[start]))
        busy = sum(
            np.any((raised >= times[s]) & (raised < times[s] + day * step * 0.75)) for s in starts
        )
        yield [name, len(starts), caught, busy]
