"""Maintenance windows: which rows lie in one, and models that forget what they saw there."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.events import RowMetadata
from bytewax_mousse.settings.incidents import MaintenanceWindow
from mousse_core import Bank

_NEVER = np.iinfo(np.int64).max


class MaintenanceSchedule:
    def __init__(self, windows: Sequence[MaintenanceWindow]) -> None:
        self._windows = [(window.globs(), *window.bounds()) for window in windows]

    def covers(self, entities: pa.Array, times: NDArray[np.int64]) -> NDArray[np.bool_]:
        covered = np.zeros(len(times), bool)
        for globs, start, end, period in self._windows:
            since = times - start
            inside = (times >= start) & ((since % period if period else since) < end - start)
            if inside.any():
                coded = entities.dictionary_encode()
                named = np.array([matches(name, globs) for name in coded.dictionary.to_pylist()])
                covered |= inside & named[coded.indices.to_numpy()]
        return covered

    def at(self, entity: str, time: int) -> tuple[bool, int]:
        """Whether an entity is in a window, and when one of its windows next opens or closes."""
        covered, edges = False, [_NEVER]
        for globs, start, end, period in self._windows:
            if matches(entity, globs):
                past = max(time - start, 0) // period * period if period else 0
                covered |= start + past <= time < end + past
                edges += [start + past, end + past, start + past + period]
        return covered, min(edge for edge in edges if edge > time)


def matches(entity: str, globs: Sequence[str]) -> bool:
    """Whether an entity's whole name fits one of the globs, in any letter case."""
    return any(entity == glob or fnmatchcase(entity.lower(), glob.lower()) for glob in globs)


class Maintenance:
    """Keeps models from learning anything during maintenance.

    An entity's model is copied as it enters a window, and the copy is put back as it leaves.
    """

    def __init__(self, windows: Sequence[MaintenanceWindow]) -> None:
        self._schedule = MaintenanceSchedule(windows)
        self._aside: dict[int, bytes] = {}

    def runs(self, row_meta: RowMetadata, bank: Bank) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
        """Runs of rows, and which are muted. Give each to the bank before asking for the next."""
        muted = self._schedule.covers(row_meta.entities, row_meta.times)
        if not self._aside and not muted.any():
            yield slice(0, len(muted)), muted
            return
        slots, inside, crossings = row_meta.slots.tolist(), set(self._aside), []
        for row, (slot, is_muted) in enumerate(zip(slots, muted.tolist(), strict=True)):
            if is_muted != (slot in inside):
                inside ^= {slot}
                crossings.append(row)
        for begin, end in pairwise([0, *crossings, len(slots)]):
            if end == begin:
                continue
            if not muted[begin] and slots[begin] in self._aside:
                bank.load(self._aside.pop(slots[begin]), keep_seq=True)
            elif muted[begin] and slots[begin] not in self._aside:
                self._aside[slots[begin]] = bank.save([slots[begin]])
            yield slice(begin, end), muted[begin:end]

    def aside(self, slot: int) -> bytes | None:
        return self._aside.get(slot)

    def forget(self, slots: Sequence[int]) -> None:
        for slot in slots:
            self._aside.pop(slot, None)

    def save(self) -> dict[str, Any]:
        aside = sorted(self._aside.items())
        return {
            "aside_sizes": np.array([(slot, len(data)) for slot, data in aside], "<i8"),
            "aside_models": [np.frombuffer(data, np.uint8) for _, data in aside],
        }

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        start = 0
        for slot, size in arrays["aside_sizes"].tolist() if "aside_sizes" in arrays else ():
            self._aside[slot] = arrays["aside_models"][start : start + size].tobytes()
            start += size
