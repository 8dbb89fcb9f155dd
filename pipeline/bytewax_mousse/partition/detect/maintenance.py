"""Maintenance windows: which rows lie in one, and models that forget what they saw there."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.events import RowMetadata
from bytewax_mousse.settings.incidents import MaintenanceWindow, nanoseconds
from mousse_core import Bank, StateError
from mousse_core.state.spill import Spill, SpillReader

NEVER = int(np.iinfo(np.int64).max)


class _Window:
    """The occurrences of a maintenance window, numbered from 0."""

    def __init__(self, window: MaintenanceWindow, zone: str | None) -> None:
        self.globs = window.globs()
        self._start, self._end, self._period = window.bounds()
        self._local = window.local_times(zone)
        self._occurrence = lru_cache(64)(self._bounds_of)

    def around(self, times: NDArray[np.int64]) -> list[tuple[int, int]]:
        """The start and end of each occurrence that may hold one of these times, or come next."""
        if not self._period:
            return [(self._start, self._end)]
        numbers = np.unique((np.maximum(times, self._start) - self._start) // self._period)
        near = {number + step for number in numbers.tolist() for step in (-1, 0, 1, 2)}
        return [self._occurrence(number) for number in sorted(near) if number >= 0]

    def _bounds_of(self, number: int) -> tuple[int, int]:
        later = number * self._period
        start, end = self._start + later, self._end + later
        if self._local:  # Adding to a local time keeps the time of day.
            shift = timedelta(seconds=later // 10**9)
            start, end = (nanoseconds(time + shift) for time in self._local)
            # On the night when the clocks go forward, the work takes as long as ever.
            end = max(end, start + self._end - self._start)
        return min(start, NEVER), min(end, NEVER)


class MaintenanceSchedule:
    """`zone` is the time zone of the windows that name none."""

    def __init__(self, windows: Sequence[MaintenanceWindow], zone: str | None = None) -> None:
        self._windows = [_Window(window, zone) for window in windows]

    def covers(self, entities: pa.Array, times: NDArray[np.int64]) -> NDArray[np.bool_]:
        covered = np.zeros(len(times), bool)
        for window in self._windows if len(times) else ():
            starts, ends = np.array(window.around(times), np.int64).T
            latest = np.searchsorted(starts, times, side="right") - 1
            inside = (latest >= 0) & (times < ends[latest])
            if inside.any():
                coded = entities.dictionary_encode()
                named = [matches(name, window.globs) for name in coded.dictionary.to_pylist()]
                covered |= inside & np.array(named)[coded.indices.to_numpy()]
        return covered

    def at(self, entity: str, time: int) -> tuple[bool, int]:
        """Whether an entity is in a window, and when one of its windows next opens or closes."""
        own = (window for window in self._windows if matches(entity, window.globs))
        spans = [span for window in own for span in window.around(np.array([time]))]
        edges = (edge for span in spans for edge in span if edge > time)
        return any(start <= time < end for start, end in spans), min(edges, default=NEVER)


def matches(entity: str, globs: Sequence[str]) -> bool:
    """Whether an entity's whole name fits one of the globs, in any letter case."""
    return any(entity == glob or fnmatchcase(entity.lower(), glob.lower()) for glob in globs)


class Maintenance:
    """Keeps models from learning anything during maintenance.

    An entity's model is copied as it enters a window, and the copy is put back as it leaves. The
    copies are `Spillable`, so a snapshot writes each only once.
    """

    def __init__(self, windows: Sequence[MaintenanceWindow], zone: str | None = None) -> None:
        self._schedule = MaintenanceSchedule(windows, zone)
        self._inside: set[int] = set()
        self._copies: dict[int, bytes | None] = {}  # What has changed since the last spill.
        self._spill_reader: SpillReader | None = None
        self.nbytes = 0

    def runs(self, row_meta: RowMetadata, bank: Bank) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
        """Runs of rows, and which are muted. Give each to the bank before asking for the next."""
        muted = self._schedule.covers(row_meta.entities, row_meta.times)
        if not self._inside and not muted.any():
            yield slice(0, len(muted)), muted
            return
        slots, crossings = row_meta.slots.tolist(), []
        inside = self._inside.intersection(slots)
        for row, (slot, is_muted) in enumerate(zip(slots, muted.tolist(), strict=True)):
            if is_muted != (slot in inside):
                inside ^= {slot}
                crossings.append(row)
        for begin, end in pairwise([0, *crossings, len(slots)]):
            if end == begin:
                continue
            if not muted[begin] and (copy := self.aside(slots[begin])):
                bank.load(copy, keep_seq=True)
                self.forget([slots[begin]])
            elif muted[begin] and slots[begin] not in self._inside:
                self.put_aside(slots[begin], bank.save([slots[begin]]))
            yield slice(begin, end), muted[begin:end]

    def aside(self, slot: int) -> bytes | None:
        if slot not in self._inside:
            return None
        if copy := self._copies.get(slot):
            return copy
        if self._spill_reader is None:
            raise StateError("this entity's model was spilled, and no spill reader is set")
        (record,) = self._spill_reader([slot])
        return bytes(record)

    def put_aside(self, slot: int, copy: bytes) -> None:
        self._inside.add(slot)
        self._copies[slot] = copy
        self.nbytes += len(copy)

    def forget(self, slots: Sequence[int]) -> None:
        for slot in self._inside.intersection(slots):
            self._inside.remove(slot)
            self.nbytes -= len(self._copies.get(slot) or b"")
            self._copies[slot] = None

    def use_spill_reader(self, reader: SpillReader) -> None:
        self._spill_reader = reader

    def spill(self) -> Spill:
        copies, self._copies, self.nbytes = self._copies, {}, 0
        return Spill(sorted(copies), copies.get)

    def save(self) -> dict[str, Any]:
        """A size of 0 is that of a copy which has been spilled."""
        aside = [(slot, self._copies.get(slot) or b"") for slot in sorted(self._inside)]
        return {
            "aside_sizes": np.array([(slot, len(data)) for slot, data in aside], "<i8"),
            "aside_models": [np.frombuffer(data, np.uint8) for _, data in aside if data],
        }

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        start = 0
        for slot, size in arrays["aside_sizes"].tolist() if "aside_sizes" in arrays else ():
            self._inside.add(slot)
            if size:
                self.put_aside(slot, arrays["aside_models"][start : start + size].tobytes())
            start += size
