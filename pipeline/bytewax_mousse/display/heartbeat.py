"""What a process of the service says of itself every few seconds, and how to tell that it is late.

A heartbeat goes by the wall clock, so it is no part of the output. Fields may be added.
"""

import math
from collections import deque

from msgspec import Struct

HEARTBEAT_SECONDS = 5.0

_LEAST_PAUSE = 10.0  # No shorter pause is late.
_LATE_RATIO = 2.5
_PAUSES_KEPT, _SHORTEST_KEPT = 100, 1.0


class PartitionStatus(Struct, frozen=True, kw_only=True):
    """Times and spans are in seconds."""

    topic: str
    partition: int
    behind: float = 0  # For how long the oldest unprocessed message has waited, at least.
    bucket: float = 0  # With buckets, rows come only so often.
    least_silence: float | None = 0  # None if no absence is a silence.
    silent: list[tuple[str, float, float, bool]] = []  # Each is as a `SilentEntity`.
    departed: list[str] = []


class MuteStatus(Struct, frozen=True, kw_only=True):
    entities: tuple[str, ...]
    features: tuple[str, ...] = ()
    until: int | None = None  # In milliseconds. None until its partition's next record.


class Heartbeat(Struct, frozen=True, kw_only=True):
    """`topics` has the number of partitions of each topic that the whole service reads."""

    topics: dict[str, int]
    partitions: list[PartitionStatus]
    mutes: list[MuteStatus] = []
    outage: str | None = None
    time_zone: str | None = None
    is_last: bool = False


class Pulse:
    """When something last came, and how long it usually pauses. Times are of the wall clock."""

    def __init__(self, start: float = -math.inf) -> None:
        self.first = self.last = self.resumed = self._counted = start
        self._pauses: deque[float] = deque(maxlen=_PAUSES_KEPT)

    def beat(self, time: float) -> None:
        if self.first == -math.inf:
            self.first = self._counted = time
        if self.is_late(time):
            self.resumed = time
        if time - self._counted >= _SHORTEST_KEPT:
            self._pauses.append(time - self.last)
            self._counted = time
        self.last = max(self.last, time)

    def patience(self, interval: float = 0) -> float:
        """The longest pause that is not late. `interval` is one that is known to be usual.

        Of the pauses so far the longest does not count, so that one outage hides no second.
        """
        return max(_LATE_RATIO * max([interval, *sorted(self._pauses)[-2:-1]]), _LEAST_PAUSE)

    def is_late(self, now: float, interval: float = 0) -> bool:
        return now - self.last > _LEAST_PAUSE and now - self.last > self.patience(interval)
