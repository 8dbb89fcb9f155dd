"""Where buckets start. Those of whole days start at local midnight, and the others go by UTC."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import inlined
from mousse_connectors.batches import NO_TIME

DAY = 86_400 * 10**9
END_OF_TIME = 2**63 - 1
_DAYS = 47_482  # From 1970 to 2100. Before and after, days go by UTC.

NO_MIDNIGHTS = np.zeros(0, np.int64)


def follows_zone(width: int) -> bool:
    return width > 0 and width % DAY == 0


@cache
def midnights_in(zone: str) -> NDArray[np.int64]:
    """The first instant of each local day from 1970 on."""
    first = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone))
    seconds = [round((first + timedelta(days=day)).timestamp()) for day in range(_DAYS)]
    return np.array(seconds, np.int64) * 10**9


def bucket_starts(
    midnights: NDArray[np.int64], width: int, times: NDArray[np.int64]
) -> NDArray[np.int64]:
    """What `bucket_start` gives, for many times at once."""
    starts = times - times % (width or 1)
    if not len(midnights):
        return starts
    days = np.searchsorted(midnights, times, side="right") - 1
    local = midnights[np.maximum(days - days % (width // DAY), 0)]
    return np.where((times >= DAY) & (times < (len(midnights) - 1) * DAY), local, starts)


@inlined
def bucket_start(midnights: NDArray[np.int64], width: int, time: int) -> int:
    if len(midnights) and DAY <= time < (len(midnights) - 1) * DAY:
        day = time // DAY + 1
        while midnights[day] > time:
            day -= 1
        return int(midnights[day - day % (width // DAY)])
    return plus(time, -(time % width)) if width else time


@inlined
def latest_due(midnights: NDArray[np.int64], width: int, lateness: int, time: int) -> int:
    """Buckets that start at or before this have waited long enough by `time`."""
    if len(midnights):
        return plus(bucket_start(midnights, width, plus(time, -lateness)), -1)
    return plus(time, -width - lateness)


@inlined
def plus(time: int, span: int) -> int:
    """Add a span to a time, saturating at the limits of int64."""
    return (
        min(time, END_OF_TIME - span) + span if span > 0 else max(time, NO_TIME + 1 - span) + span
    )
