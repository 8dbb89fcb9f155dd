"""Turns samples and events into observations: tags, long form, counters and buckets.

Buckets go by each entity's own times, so one entity is never late because of another. With no
bucket set, an entity's consecutive tagged or long-form samples of one instant are joined.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.samples import Sample, Sampler
from bytewax_mousse.partition.assemble.series import Bucket, Series, count_name
from bytewax_mousse.partition.read.mapping import Records, Refuse
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.formats.record import Refused

_MINUTE = 60 * 10**9
_DAY, _FAR_BUCKETS = 1440 * _MINUTE, 100  # Further behind than both is not mere lateness.
_LEAP_BUCKETS = 3  # A record further ahead than this closes nothing until the next one agrees.
_SPARE_BUCKETS = 8  # Open buckets allowed beyond those that lateness calls for.


class Observation(NamedTuple):
    slot: int
    time: int
    values: dict[str, float]
    origin: int  # The offset of its first message.
    cause: int  # The offset of the message that completed it.


class Assembler:
    """Observations gather in `ready`, in the order of the log, until the caller takes them."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._width = settings.span("bucket") or 0
        lateness = settings.span("lateness")
        self._lateness = min(self._width, _MINUTE) if lateness is None else lateness
        self._leap = _LEAP_BUCKETS * self._width + self._lateness
        self._most_open = self._lateness // max(self._width, 1) + _SPARE_BUCKETS
        self._sampler = Sampler(settings)
        self._series: dict[int, Series] = {}
        self._known = 0
        self.ready: list[Observation] = []
        self.refused = 0  # Values left out at a limit on features.

    @property
    def idle_after(self) -> int | None:
        """How long an entity may send nothing before its open buckets are closed."""
        return self._width + self._lateness if self._width else None

    def add(
        self, records: Records, begin: int, slots: list[int], offsets: list[int], refuse: Refuse
    ) -> None:
        """Take the records from `begin` on, whose entities are in `slots`."""
        samples = self._sampler.samples(records, slice(begin, begin + len(slots)))
        for row, (slot, offset, sample) in enumerate(zip(slots, offsets, samples, strict=True)):
            try:
                self._add(slot, offset, sample)
            except Refused as refusal:
                refuse(int(records.messages[begin + row]), refusal)

    def close(self, slots: NDArray[np.int64], cause: int, for_good: bool) -> None:
        """Close these entities' buckets. Unless `for_good`, one from the far future stays open."""
        for slot in slots.tolist():
            series = self._series.get(slot)
            if series and series.buckets:
                ahead = math.inf if for_good or not self._width else self._leap
                self._close_until(slot, series, (series.last_time or 0) + ahead, cause)

    def forget(self, slots: NDArray[np.int64]) -> None:
        for slot in slots.tolist():
            if series := self._series.pop(slot, None):
                self._known -= len(series.known)

    def _add(self, slot: int, offset: int, sample: Sample) -> None:
        time = sample.time
        joins = self._width or (sample.labels.series is not None and time != NO_TIME)
        if not joins and not sample.counters:
            self.ready.append(Observation(slot, time, sample.values, offset, offset))
            return
        series = self._series.get(slot) or self._series.setdefault(slot, Series())
        self._limit(series, sample)
        if not joins:
            rates = {name: series.rate(name, x, time) for name, x in sample.counters.items()}
            self.ready.append(Observation(slot, time, sample.values | rates, offset, offset))
            return
        if self._width:
            bucket = self._bucket(slot, series, time, offset)
        else:
            if time not in series.buckets:
                self._close_until(slot, series, math.inf, offset)
                series.buckets[time] = Bucket(offset)
            bucket = series.buckets[time]
        if self._settings.events:
            series.add_event(bucket, sample, self._settings.max_categories)
        else:
            series.add_sample(bucket, sample)

    def _limit(self, series: Series, sample: Sample) -> None:
        """Note the sample's new names while there is room, and strike out the rest."""
        names = [*sample.values, *sample.counters]
        if self._settings.events:
            names.append(count_name(sample))
        if series.known.issuperset(names):
            return
        for name in names:
            if name in series.known:
                continue
            room = self._known < self._settings.max_total_features
            if room and len(series.known) < self._settings.max_features:
                series.known.add(name)
                self._known += 1
            else:
                self.refused += 1
                sample.values.pop(name, None)
                sample.counters.pop(name, None)

    def _bucket(self, slot: int, series: Series, time: int, offset: int) -> Bucket:
        """The bucket of `time`, after closing those that it leaves behind."""
        start = max(time - time % self._width, NO_TIME + 1)
        if series.closed is not None and start <= series.closed:
            far = series.closed - start > max(_DAY, _FAR_BUCKETS * self._width)
            if not far or series.behind in (None, time):
                series.behind = time if far else None
                raise Refused("late", "its bucket has closed; input.lateness sets the wait")
            # Two times in a row agree: the entity's clock was wrong, and has been put back.
            self._close_until(slot, series, math.inf, offset)
            series.closed = series.last_time = None
        series.behind = None
        if time != series.last_time:
            series.time_before, series.last_time = series.last_time, time
            if series.time_before is not None:
                leapt = time - series.time_before > self._leap
                reached = series.time_before if leapt else time
                self._close_until(slot, series, reached - self._width - self._lateness, offset)
        bucket = series.buckets.setdefault(start, Bucket(offset))
        if len(series.buckets) > self._most_open:
            # Only wild times pile up so. The furthest from this one goes, without closing others.
            stray, closed = max(series.buckets, key=lambda each: abs(each - start)), series.closed
            self._close(slot, series, stray, offset)
            series.closed = closed
        return bucket

    def _close_until(self, slot: int, series: Series, latest: float, cause: int) -> None:
        for start in sorted(series.buckets):
            if start <= latest:
                self._close(slot, series, start, cause)

    def _close(self, slot: int, series: Series, start: int, cause: int) -> None:
        origin = series.buckets[start].offset
        self.ready.append(Observation(slot, start, series.close(start), origin, cause))

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode((self.refused, self._series))

    def restore(self, data: memoryview) -> None:
        self.refused, self._series = msgspec.msgpack.decode(
            data, type=tuple[int, dict[int, Series]]
        )
        self._known = sum(len(series.known) for series in self._series.values())
