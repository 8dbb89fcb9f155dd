"""The memory of a bank's entities: one block each, found by slot through a directory.

A young entity has no block, and no room: only its rows. One with a calendar has a second block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mousse_core.kernels.calendar.layout import calendar_dtype
from mousse_core.kernels.model import ENTRY, PARTS, Record, entity_dtype, padded
from mousse_core.young import Young

Block = NDArray[np.uint8]

_ALIGNMENT = 64  # A cache line, so that no load of eight floats straddles two.


def aligned_zeros(size: int) -> tuple[Block, int]:
    """Zeroed memory and its address."""
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    address = memory.ctypes.data
    skip = -address % _ALIGNMENT
    return memory[skip : skip + size], address + skip


def field_offsets(dtype: np.dtype[Any]) -> list[int]:
    fields: Any = dtype.fields
    return [fields[name][1] for name in dtype.names or ()]


class Store:
    """Owns the memory that `directory` points kernels at. Zeroed memory is a new entity."""

    def __init__(self, rules: Record) -> None:
        self._rules = rules
        self._layouts: dict[int, tuple[np.dtype[Any], list[int]]] = {}
        self.blocks: dict[int, Block] = {}
        self.calendars: dict[int, Block] = {}
        self.directory = np.zeros(1, ENTRY)
        self.young = Young(int(rules["warmup"]))
        self.nbytes = 0

    def __contains__(self, slot: int) -> bool:
        return slot in self.blocks or slot in self.young.entities

    def slots(self) -> list[int]:
        return [*self.blocks, *self.young.entities]

    def pieces(self, slot: int) -> list[Block]:
        """All of an entity's memory. With its room, that is the entity as it is saved."""
        if slot in self.blocks:
            calendar = [self.calendars[slot]] if slot in self.calendars else []
            return [self.blocks[slot], *calendar]
        return [np.frombuffer(self.young.entities[slot], np.uint8)]

    def dtype(self, room: int) -> np.dtype[Any]:
        """The layout of an entity with room for that many features."""
        return self._layout(room)[0]

    def room(self, slot: int) -> int:
        return int(self.directory[slot]["room"])

    def entity(self, slot: int) -> Record:
        """A live view of the entity's fields."""
        return self.blocks[slot].view(self.dtype(self.room(slot)))[0]

    def reserve(self, slots: int) -> None:
        """Make the directory at least this long."""
        if slots > len(self.directory):
            directory = np.zeros(max(slots, 2 * len(self.directory)), ENTRY)
            directory[: len(self.directory)] = self.directory
            self.directory = directory

    def create(self, slot: int, room: int) -> Block:
        """Give the slot fresh memory, in place of any it had."""
        dtype, offsets = self._layout(room)
        block, address = aligned_zeros(dtype.itemsize)
        self.release(slot)
        self.reserve(slot + 1)
        self.blocks[slot] = block
        self.directory[slot] = (room, 0, 0, *[address + offset for offset in offsets])
        self.nbytes += len(block)
        return block

    def calendar(self, slot: int) -> Record:
        """A live view of the fields of the entity's calendar."""
        return self.calendars[slot].view(calendar_dtype(self.room(slot)))[0]

    def add_calendar(self, slot: int) -> Block:
        block, address = aligned_zeros(calendar_dtype(self.room(slot)).itemsize)
        self.calendars[slot], self.directory["calendar"][slot] = block, address
        self.nbytes += len(block)
        return block

    def widen(self, slot: int, width: int) -> None:
        """Make room for `width` features, keeping what the entity has learnt."""
        old = self.entity(slot) if slot in self.blocks else None
        calendar = self.calendar(slot) if slot in self.calendars else None
        self.create(slot, padded(width))
        if calendar is not None:
            self.add_calendar(slot)
            wider = self.calendar(slot)
            wider["head"], wider["book"] = calendar["head"], calendar["book"]
            for name in ("origin", "vectors"):
                wider[name][..., : len(calendar["origin"])] = calendar[name]
        if old is not None:
            self._copy(old, self.entity(slot))

    def release(self, slot: int) -> None:
        self.young.pop(slot)
        block = self.blocks.pop(slot, None)
        if block is not None:
            self.directory[slot] = 0
            self.nbytes -= len(block) + len(self.calendars.pop(slot, b""))

    def _copy(self, old: Record, new: Record) -> None:
        new["head"] = old["head"]
        for name in set(PARTS) - {"head"}:
            new[name][..., : old[name].shape[-1]] = old[name]
        if old["head"]["leaves"] == 0:  # The vectors hold warm-up rows, in float64.
            rows = old["head"]["used"]
            before = old["vectors"][: 2 * rows].reshape(-1).view("<f8")
            new["vectors"] = 0
            after = new["vectors"][: 2 * rows].reshape(-1).view("<f8")
            after[:] = np.nan
            room, wider = old["vectors"].shape[1], new["vectors"].shape[1]
            after.reshape(rows, wider)[:, :room] = before.reshape(rows, room)

    def _layout(self, room: int) -> tuple[np.dtype[Any], list[int]]:
        if room not in self._layouts:
            dtype = entity_dtype(self._rules, room)
            self._layouts[room] = dtype, field_offsets(dtype)
        return self._layouts[room]
