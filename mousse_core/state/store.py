"""The memory of a bank's entities: one block each, found by slot through a directory.

An entity with a calendar has a second block. One that is pending has none, and no room.
"""

import numpy as np
from numpy.typing import NDArray

from mousse_core.simd import OPTIONAL, SAVED, Record
from mousse_core.simd.structs import Field
from mousse_core.state.layout import Layout
from mousse_core.state.pending import PendingRows

Block = NDArray[np.uint8]

_COLUMNS = ("room", "judged", "size", "saved", "optional", "table")
ENTRY = np.dtype([(name, "i8") for name in _COLUMNS])
"""How many features an entity has room for, whether it is past its warm-up, the size of its first
block, and the addresses of its blocks (0 for none) and of its offset table."""

_ALIGNMENT = 64  # A cache line, so that no load of eight floats straddles two.


def aligned_zeros(size: int) -> tuple[Block, int]:
    """Zeroed memory and its address."""
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    address = memory.ctypes.data
    skip = -address % _ALIGNMENT
    return memory[skip : skip + size], address + skip


class EntityStore:
    """Owns the memory that `directory` points kernels at. Zeroed memory is a new entity."""

    def __init__(self, layout: Layout, fields: tuple[Field, ...], warmup: int) -> None:
        self._layout, self._fields = layout, fields
        self._tables: dict[int, NDArray[np.int64]] = {}  # By room.
        self.blocks: dict[int, Block] = {}
        self.optional: dict[int, Block] = {}
        self.directory, self.pending, self.nbytes = np.zeros(1, ENTRY), PendingRows(warmup), 0

    def __contains__(self, slot: int) -> bool:
        return slot in self.blocks or slot in self.pending.entities

    def slots(self) -> list[int]:
        return [*self.blocks, *self.pending.entities]

    def room(self, slot: int) -> int:
        return int(self.directory[slot]["room"])

    def pieces(self, slot: int) -> list[Block]:
        """All of an entity's memory. With its room and its layout, that is the entity as saved."""
        if slot in self.blocks:
            return [blocks[slot] for blocks in (self.blocks, self.optional) if slot in blocks]
        return [np.frombuffer(self.pending.entities[slot], np.uint8)]

    def records(self, slot: int) -> dict[int, Record]:
        """Live views of an entity's regions."""
        return self._layout.records(self.room(slot), self.pieces(slot))

    def reserve(self, slots: int) -> None:
        """Make the directory at least this long."""
        if slots > len(self.directory):
            directory = np.zeros(max(slots, 2 * len(self.directory)), ENTRY)
            directory[: len(self.directory)] = self.directory
            self.directory = directory

    def create(self, slot: int, room: int) -> None:
        """Give the slot fresh memory, in place of any it had."""
        if room not in self._tables:
            self._tables[room] = self._layout.offset_table(self._fields, room)
        block, address = aligned_zeros(self._layout.dtype(SAVED, room).itemsize)
        self.release(slot)
        self.reserve(slot + 1)
        self.blocks[slot] = block
        self.directory[slot] = (room, 0, len(block), address, 0, self._tables[room].ctypes.data)
        self.nbytes += len(block)

    def add_optional(self, slot: int) -> None:
        block, address = aligned_zeros(self._layout.dtype(OPTIONAL, self.room(slot)).itemsize)
        self.optional[slot], self.directory["optional"][slot] = block, address
        self.nbytes += len(block)

    def put(self, slot: int, room: int, layout: Layout, old_room: int, pieces: list[Block]) -> None:
        """Fill the slot with a copy of an entity that may have another layout, or less room."""
        self.create(slot, room)
        pieces = [piece for piece in pieces if len(piece)]
        if len(pieces) > 1:
            self.add_optional(slot)
        if layout.key == self._layout.key and room == old_room:
            for block, piece in zip(self.pieces(slot), pieces, strict=True):
                block[:] = piece
            return
        new = self.records(slot)
        for region, old in layout.records(old_room, pieces).items():
            self._layout.copy(region, old, layout, new[region])

    def release(self, slot: int) -> None:
        self.pending.pop(slot)
        block = self.blocks.pop(slot, None)
        if block is not None:
            self.directory[slot] = 0
            self.nbytes -= len(block) + len(self.optional.pop(slot, b""))
