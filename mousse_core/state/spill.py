"""Entities that have left memory: where they are kept, and the record of which they are.

The holder of per-entity state lets go of all that is in memory at each snapshot, and fetches an
entity again when it is next needed. So what is in memory is what has changed, and nothing idle is.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

HERE, WARMING, JUDGED = range(3)


class SpillReader(Protocol):
    """Gives the latest record of each slot, all of which have one, or raises `StateError`."""

    def __call__(self, slots: Sequence[int], /) -> Iterable[bytes | memoryview]: ...


class Spill(NamedTuple):
    """What was let go of. It no longer changes, so any thread may ask for a slot's `record`.

    The record of a slot that has been forgotten is None.
    """

    slots: Sequence[int]
    record: Callable[[int], bytes | None]


class Spillable(Protocol):
    """A holder of per-entity state. What it saves by itself leaves out what is on the shelf."""

    @property
    def nbytes(self) -> int:
        """The size of the entities in memory."""

    def use_spill_reader(self, shelf: SpillReader) -> None: ...

    def spill(self) -> Spill:
        """Hand over every entity in memory. From now on the shelf must have them."""


class Away:
    """For each slot, `HERE` or how far the entity had come when it left."""

    def __init__(self) -> None:
        self.marks = np.zeros(0, np.uint8)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.marks))

    def __contains__(self, slot: int) -> bool:
        return slot < len(self.marks) and self.marks[slot] != HERE

    def warming(self) -> int:
        return int(np.count_nonzero(self.marks == WARMING))

    def among(self, slots: NDArray[np.int64]) -> list[int]:
        """Those that are away, each once."""
        slots = slots[slots < len(self.marks)]
        away: list[int] = np.unique(slots[self.marks[slots] != HERE]).tolist()
        return away

    def leave(self, slots: list[int], judged: NDArray[np.int64]) -> None:
        self.marks = np.pad(self.marks, (0, max(0, max(slots, default=-1) + 1 - len(self.marks))))
        self.marks[slots] = np.where(judged, JUDGED, WARMING)

    def discard(self, slot: int) -> None:
        if slot < len(self.marks):
            self.marks[slot] = HERE
