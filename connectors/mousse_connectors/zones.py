"""Local times as instants. An hour a year is skipped, and another comes twice."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.batches import NO_TIME

Times = NDArray[np.int64]

_QUARTER = 900 * 10**9  # Clocks are changed on a quarter of an hour.
_MOST_ALIKE = 100_000  # Rows of one time.
_LATEST = 2**63 - 1 - 96 * _QUARTER


def readings(local: Times, zone: str) -> tuple[Times, Times]:
    """The earlier and the later instant that each time may mean. Mostly they are the same."""
    known = (local > -_LATEST) & (local < _LATEST)
    quarters, places = np.unique(np.where(known, local, 0) // _QUARTER, return_inverse=True)
    ahead = np.array([_offsets(quarter, zone) for quarter in quarters.tolist()], np.int64)
    ahead = ahead.reshape(-1, 2)[places]
    return np.where(known, local - ahead[:, 0], NO_TIME), np.where(
        known, local - ahead[:, 1], NO_TIME
    )


def nearest(local: Times, zone: str, hints: Times) -> Times:
    """Local times as instants.

    Where a time could mean two instants, it takes the one nearer to the hint, or the earlier one if
    there is no hint.
    """
    early, late = readings(local, zone)
    return np.where(hints > early + (late - early) // 2, late, early)


class InOrder:
    """Converts a file's local times, in order, so as to tell the two runs of a repeated hour apart.

    The second run starts where time steps back. Hourly times do not step back, so there it starts
    once a time has had as many rows as the hour before.
    """

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._recent: Times = np.empty(0, np.int64)  # The local times before this batch.
        self._last: int | None = None  # The time before, if it was in such an hour.
        self._left = 0  # Rows until the repeat, where times are hourly.
        self._repeating = False

    def __call__(self, local: Times) -> Times:
        early, late = readings(local, self._zone)
        known, previous = np.concatenate([self._recent, local]), -1
        for row in np.flatnonzero(early != late).tolist():
            hour = late[row] - early[row]
            if row != previous + 1 or self._last is None:
                self._repeating = False
                self._left = _hourly_rows(known[: len(self._recent) + row], local[row] - hour)
            else:
                self._left -= 1
                self._repeating |= self._left == 0 or self._last - early[row] >= hour // 2
            previous, self._last = row, int(early[row])
            if self._repeating:
                early[row] = late[row]
        if previous != len(local) - 1:
            self._last = None
        self._recent = known[-_MOST_ALIKE:]
        return early


def _hourly_rows(before: Times, hour_ago: int) -> int:
    """How many of the last times are `hour_ago`."""
    others = np.flatnonzero(before[-_MOST_ALIKE:][::-1] != hour_ago)
    return int(others[0]) if len(others) else len(before[-_MOST_ALIKE:])


@lru_cache(4096)
def _offsets(quarter: int, zone: str) -> tuple[int, int]:
    """The zone's offsets in a quarter of an hour, for its first and its second occurrence.

    A time that was skipped is read as if the clock had not been changed yet.
    """
    moment = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(minutes=15 * quarter)
    first, second = (
        round((moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()) * 10**9
        for fold in (0, 1)
    )
    return first, min(first, second)
