"""A bank's entities as state: how many there are, saving and loading them, and shelving them."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mousse_core.config import Config
from mousse_core.kernels.model import LEAF, padded
from mousse_core.kernels.row import scratch_dtype
from mousse_core.kernels.step import BANK
from mousse_core.migration import first_dtype, migrate
from mousse_core.results import Subset, Summary
from mousse_core.rules import write_rules
from mousse_core.state.container import Pieces, Saved, StateError, pack_in_pieces, unpack
from mousse_core.state.spill import Away, Spill, SpillReader
from mousse_core.store import Block, Store, aligned_zeros, field_offsets
from mousse_core.young import rows_of

STATE_VERSION = 2

_RECORD = struct.Struct("<II")  # Before an entity on a shelf: its format version, and its room.


class Holdings(ABC):
    """All of `Bank` but the judging of rows."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._shared = np.zeros(1, BANK)
        self._rules = self._shared[0]["rules"]
        write_rules(self.config, self._rules)
        self._store = Store(self._rules)
        self._scratch_room = 0
        self._shelf: SpillReader | None = None
        self._away = Away()
        self._forgotten: set[int] = set()  # Since the last `spill`.

    @abstractmethod
    def _grow_up(self, slot: int) -> None:
        """Make a young entity's model from its rows."""

    def _reserve_scratch(self, room: int) -> None:
        if room > self._scratch_room:
            dtype = scratch_dtype(self._rules, room)
            memory, address = aligned_zeros(dtype.itemsize)
            self._scratch, self._scratch_room = memory.view(dtype)[0], room
            self._shared["scratch"] = tuple(address + offset for offset in field_offsets(dtype))

    def __len__(self) -> int:
        return len(self._store.blocks) + len(self._store.young.entities) + len(self._away)

    @property
    def nbytes(self) -> int:
        """The size of all entities' state, but for those on a shelf."""
        return self._store.nbytes + self._store.young.nbytes

    def entity_nbytes(self, width: int) -> int:
        """The size of one entity with that many features, and no calendar."""
        return self._store.dtype(padded(width)).itemsize

    def forget(self, slots: Iterable[int]) -> None:
        """Drop these entities. Their slots start afresh when next used."""
        for slot in map(int, slots):
            self._store.release(slot)
            self._away.discard(slot)
            if self._shelf:
                self._forgotten.add(slot)

    def warming(self) -> int:
        """How many entities are not judged yet."""
        here = len(self) - len(self._away)
        return here - int(self._store.directory["judged"].sum()) + self._away.warming()

    def describe(self, slot: int) -> Summary:
        """One entity's progress and size."""
        needed = int(self._rules["first_judged"])
        if slot in self._away:  # A look changes nothing, so the entity need not stay.
            mark = self._away.marks[slot]
            self._recall([slot])
            summary = self.describe(slot)
            self._store.release(slot)
            self._away.marks[slot] = mark
            return summary
        if slot not in self._store.blocks:
            rows = self._store.young.entities.get(slot, b"")
            values, starts, _ = rows_of(rows)
            columns = np.arange(len(values)) - np.repeat(starts[:-1], np.diff(starts))
            features = len(set(columns[np.isfinite(values)].tolist()))
            return Summary(len(starts) - 1, True, needed, features, 0, len(rows))
        head, size = self._store.entity(slot)["head"], sum(map(len, self._store.pieces(slot)))
        warming = bool(head["used"] <= needed)
        return Summary(
            int(head["seen"]), warming, needed, int(head["features"]), int(head["leaves"]), size
        )

    def subsets(self, slot: int) -> list[Subset]:
        """Copies of one entity's leaves."""
        self._recall(self._away.among(np.array([slot])))
        if slot not in self._store.blocks:
            return []
        entity = self._store.entity(slot)
        width, rank = entity["head"]["width"], entity["head"]["rank"]
        leaves = []
        for index in np.flatnonzero(entity["nodes"]["role"] == LEAF):
            vectors = entity["vectors"][index * self._rules["subset_vectors"] :][: 1 + rank, :width]
            spread, noise = entity["spreads"][index, :rank], entity["nodes"]["noise"][index]
            leaves.append(
                Subset(vectors[0].copy(), vectors[1:].T.copy(), spread.copy(), float(noise))
            )
        return leaves

    def to_bytes(self) -> bytes:
        """All state, versioned and checksummed."""
        pieces: list[Any] = self.to_pieces()
        return b"".join(pieces)

    def to_pieces(self) -> Pieces:
        """`to_bytes` before it is joined: views of the live state, valid until the next update."""
        away = {"away": self._away.marks} if len(self._away) else {}
        return self._pack(sorted(self._store.slots()), away)

    def save(self, slots: Iterable[int]) -> bytes:
        """Some of the entities, in the format of `to_bytes`. Slots without one are left out."""
        asked = np.fromiter(slots, np.int64)
        self._recall(self._away.among(asked))
        pieces: list[Any] = self._pack([slot for slot in asked.tolist() if slot in self._store], {})
        return b"".join(pieces)

    def load(self, data: bytes | memoryview | NDArray[np.uint8], keep_seq: bool = False) -> None:
        """Put saved entities back in their slots, in place of any that are there.

        With `keep_seq` they go on counting rows from where the replaced ones stood, so that the
        rows in between are unlearnt but keep their numbers.
        """
        self._take(unpack("bank", STATE_VERSION, data), keep_seq)

    def load_as(self, slot: int, data: bytes) -> None:
        """Put the one entity that `save` gave, if it gave any, in another slot."""
        saved = unpack("bank", STATE_VERSION, data)
        saved.arrays["slots"] = np.full(len(saved.arrays["slots"]), slot)
        self._take(saved)

    def use_spill_reader(self, shelf: SpillReader) -> None:
        """Find the entities that `spill` hands over there. `to_bytes` leaves them out."""
        self._shelf = shelf

    def spill(self) -> Spill:
        """Hand over every entity in memory, without copying any."""
        store, self._store = self._store, Store(self._rules)
        slots, forgotten, self._forgotten = store.slots(), self._forgotten, set()
        self._away.leave(slots, store.directory["judged"][slots])

        def record(slot: int) -> bytes | None:
            if slot not in store:
                return None
            pieces: list[Any] = store.pieces(slot)
            return b"".join([_RECORD.pack(STATE_VERSION, store.room(slot)), *pieces])

        return Spill(slots + [slot for slot in forgotten if slot not in store], record)

    def _recall(self, slots: list[int]) -> None:
        if not slots:
            return
        if self._shelf is None:
            raise StateError("these entities were saved apart from the bank, and it has no shelf")
        for slot, record in zip(slots, self._shelf(slots), strict=True):
            version, room = _RECORD.unpack_from(record)
            self._admit(version, slot, room, np.frombuffer(record, np.uint8, offset=_RECORD.size))

    def _pack(self, slots: list[int], more: dict[str, Any]) -> Pieces:
        entities = [self._store.pieces(slot) for slot in slots]
        arrays: dict[str, Any] = {
            "slots": np.array(slots, "<i8"),
            "rooms": self._store.directory["room"][slots].astype("<i8"),
            "sizes": np.array([sum(map(len, pieces)) for pieces in entities], "<i8"),
            "entities": [piece for pieces in entities for piece in pieces],
            **more,
        }
        # Every value is written out, so that a later change of defaults cannot alter this state.
        return pack_in_pieces(
            "bank", STATE_VERSION, {"config": asdict(self.config.resolved())}, arrays
        )

    @classmethod
    def from_bytes(
        cls, data: bytes | memoryview | NDArray[np.uint8], config: Config | None = None
    ) -> Self:
        """Carry on from `to_bytes`, with the saved settings or with a `config` that fits them.

        Raises `StateError` if the state is damaged, newer, or learnt under other settings.
        """
        saved = unpack("bank", STATE_VERSION, data)
        before = Config(**saved.meta["config"])
        for name in config.model_differences(before) if config else ():
            raise StateError(
                f"the saved models were learnt with detector.{name} = {getattr(before, name)!r}, "
                f"and cannot carry on with {getattr((config or before).resolved(), name)!r}"
            )
        bank = cls(config or before)
        bank._away.marks = saved.arrays.get("away", bank._away.marks).copy()
        bank._take(saved)
        return bank

    def _take(self, saved: Saved, keep_seq: bool = False) -> None:
        slots, rooms = saved.arrays["slots"].tolist(), saved.arrays["rooms"].tolist()
        sizes = saved.arrays.get("sizes")
        if sizes is None:  # The first release saved whole blocks alone.
            sizes = np.array([first_dtype(self._rules, room).itemsize for room in rooms])
        position = 0
        for slot, room, size in zip(slots, rooms, sizes, strict=True):
            seen = self.describe(slot).seen if keep_seq else 0
            self._admit(saved.version, slot, room, saved.arrays["entities"][position:][:size])
            position += size
            if seen > 0:
                if slot in self._store.young.entities:
                    self._grow_up(slot)
                head = self._store.entity(slot)["head"]
                head["seen"] = max(head["seen"], seen)

    def _admit(self, version: int, slot: int, room: int, entity: Block) -> None:
        """Put one entity, saved in the format `version`, in its slot. All loading comes here."""
        store = self._store
        self._away.discard(slot)
        if not room:
            store.reserve(slot + 1)
            store.release(slot)
            store.young.put(slot, entity.tobytes())
            return
        self._reserve_scratch(room)
        block = store.create(slot, room)
        if version == 1:
            old = entity.view(first_dtype(self._rules, room))[0]
            migrate(old, store.entity(slot), self._rules["paper"])
        else:
            block[:] = entity[: len(block)]
            if len(entity) > len(block):
                store.add_calendar(slot)[:] = entity[len(block) :]
        used = store.entity(slot)["head"]["used"]
        store.directory["judged"][slot] = used > self._rules["first_judged"]

    def __reduce__(self) -> tuple[Any, ...]:
        # The directory holds addresses, so copies and pickles must go through the state format.
        return self.from_bytes, (self.to_bytes(),)
