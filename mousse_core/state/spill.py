"""Spilling: moving entities out of memory, and knowing which they are.

The holder of per-entity state spills all that is in memory at each checkpoint, and fetches an
entity again when it is next needed. So what is in memory is what has changed, and nothing idle is.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HERE, WARMING, JUDGED = range(3)

# Gives the latest record of each slot, all of which have one, or raises `StateError`.
SpillReader = Callable[[Sequence[int]], Iterable[bytes | memoryview]]


class Spill(NamedTuple):
    """What was spilled. It no longer changes, so any thread may ask for a slot's `record`.

    The record of a slot that has been forgotten is None.
    """

    slots: Sequence[int]
    record: Callable[[int], bytes | None]


class SpilledSlots:
    """For each slot, `HERE` or how far the entity had come when it was spilled."""

    def __init__(self) -> None:
        self.marks = np.zeros(0, np.uint8)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.marks))

    def __contains__(self, slot: int) -> bool:
        return slot < len(self.marks) and self.marks[slot] != HERE

    def warming(self) -> int:
        return int(np.count_nonzero(self.marks == WARMING))

    def among(self, slots: NDArray[np.int64]) -> list[int]:
        """Those that are spilled, each once."""
        slots = slots[slots < len(self.marks)]
        return list(map(int, np.unique(slots[self.marks[slots] != HERE])))

    def add(self, slots: list[int], judged: NDArray[np.int64]) -> None:
        self.marks = np.pad(self.marks, (0, max(0, max(slots, default=-1) + 1 - len(self.marks))))
        self.marks[slots] = np.where(judged, JUDGED, WARMING)

    def discard(self, slot: int) -> None:
        if slot < len(self.marks):
            self.marks[slot] = HERE
