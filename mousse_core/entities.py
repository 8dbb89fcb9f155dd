"""A bank's entities as state: how many there are, and saving, loading and spilling them."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline.row import Counts
from mousse_core.compile import CONTROL
from mousse_core.config import Config
from mousse_core.entity import Entity, layout_of
from mousse_core.results import Subset, Summary
from mousse_core.simd import SAVED, SCRATCH
from mousse_core.simd.ops import live
from mousse_core.simd.structs import fields_of
from mousse_core.simd.types import padded
from mousse_core.state.container import Pieces, Saved, StateError, join, pack_in_pieces, unpack
from mousse_core.state.format_1 import first_dtype, migrate
from mousse_core.state.format_2 import second_layout
from mousse_core.state.layout import Layout
from mousse_core.state.parameters import Parameters, parameters_of
from mousse_core.state.pending import rows_of
from mousse_core.state.spill import Spill, SpilledSlots, SpillReader
from mousse_core.state.store import Block, EntityStore, aligned_zeros
from mousse_core.subspace.tree import LEAF, Tree

# Format 4 dropped some of the calendar's arrays, which a reader of format 3 would take for zeros.
STATE_VERSION = 4

_PREFIX = struct.Struct("<III")  # Of a spilled entity: its format, its room and its layout's key.
_LAYOUT = "layout "  # With a key, the name of a saved layout.


class Entities(ABC):
    """All of `Bank` but the judging of rows."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._parameters = values = parameters_of(self.config)
        self._sizes = {name: values[name] for name in ("nodes", "rank", "tree_vectors", "window")}
        self._layout = layout_of(values["paper"], warmup=values["warmup"], **self._sizes)
        self._layouts = {self._layout.key: self._layout}  # Spilled entities may have older ones.
        self._store = self._new_store()
        self._control, self._scratch_room = np.zeros(1, CONTROL), 0
        self._spill_reader: SpillReader | None = None
        self._spilled = SpilledSlots()
        self._forgotten: set[int] = set()  # Since the last `spill`.

    @abstractmethod
    def _replay_pending(self, slot: int) -> None:
        """Make a pending entity's model from its rows."""

    def _new_store(self) -> EntityStore:
        return EntityStore(self._layout, fields_of(Entity), self._parameters["warmup"])

    def _reserve_scratch(self, room: int) -> None:
        if room > self._scratch_room:
            dtype, self._scratch_room = self._layout.dtype(SCRATCH, room), room
            self._scratch, self._control["scratch"] = aligned_zeros(dtype.itemsize)
            shared = Entity({SCRATCH: self._scratch.view(dtype)[0]})
            shared.decision.configure(self.config)
            for name in Parameters.fields:
                setattr(shared.parameters, name, self._parameters[name])

    def _entity(self, slot: int) -> Entity:
        """A live view."""
        dtype = self._layout.dtype(SCRATCH, self._store.room(slot))
        records = self._store.records(slot)
        records[SCRATCH] = np.frombuffer(self._scratch, dtype, 1)[0]
        return Entity(records, Counts(records).width)

    def _with_model(self, slot: int) -> Entity:
        if slot in self._store.pending.entities:
            self._replay_pending(slot)
        return self._entity(slot)

    def _widen(self, slot: int, width: int) -> None:
        """Make room for `width` features, keeping what the entity has learnt."""
        store, room = self._store, padded(width)
        self._reserve_scratch(room)
        if slot not in store.blocks:
            store.create(slot, room)
            return
        old = Tree(store.records(slot))
        store.put(slot, room, self._layout, store.room(slot), store.pieces(slot))
        Tree(store.records(slot)).move_kept_rows(old)

    def __len__(self) -> int:
        return len(self._store.blocks) + len(self._store.pending.entities) + len(self._spilled)

    @property
    def nbytes(self) -> int:
        """The size of all entities' state, but for those that are spilled."""
        return self._store.nbytes + self._store.pending.nbytes

    def entity_nbytes(self, width: int) -> int:
        """The size of one entity with that many features, and no calendar."""
        return self._layout.dtype(SAVED, padded(width)).itemsize

    def forget(self, slots: Iterable[int]) -> None:
        """Drop these entities. Their slots start afresh when next used."""
        for slot in map(int, slots):
            self._store.release(slot)
            self._spilled.discard(slot)
            if self._spill_reader:
                self._forgotten.add(slot)

    def warming(self) -> int:
        """How many entities are not judged yet."""
        here = len(self) - len(self._spilled)
        return here - int(self._store.directory["judged"].sum()) + self._spilled.warming()

    def describe(self, slot: int) -> Summary:
        """One entity's progress and size."""
        needed = self._parameters["first_judged"]
        if slot in self._spilled:  # A look changes nothing, so the entity need not stay.
            mark = self._spilled.marks[slot]
            self._fetch([slot])
            summary = self.describe(slot)
            self._store.release(slot)
            self._spilled.marks[slot] = mark
            return summary
        if slot not in self._store.blocks:
            rows = self._store.pending.entities.get(slot, b"")
            values, starts, _ = rows_of(rows)
            columns = np.arange(len(values)) - np.repeat(starts[:-1], np.diff(starts))
            features = len(set(columns[np.isfinite(values)].tolist()))
            return Summary(len(starts) - 1, True, needed, features, 0, len(rows))
        records, size = self._store.records(slot), sum(map(len, self._store.pieces(slot)))
        counts, leaves = Counts(records), int(Tree(records).leaves)
        warming = bool(counts.used <= needed)
        return Summary(int(counts.seq), warming, needed, int(counts.features), leaves, size)

    def subsets(self, slot: int) -> list[Subset]:
        """Copies of one entity's leaves."""
        self._fetch(self._spilled.among(np.array([slot])))
        if slot not in self._store.blocks:
            return []
        tree = self._entity(slot).model.tree
        return list(map(tree.subset, np.flatnonzero(live(tree.nodes)["role"] == LEAF).tolist()))

    def to_bytes(self) -> bytes:
        """All state, versioned and checksummed."""
        return join(self.to_pieces())

    def to_pieces(self) -> Pieces:
        """`to_bytes` before it is joined: views of the live state, valid until the next update."""
        return self._pack(sorted(self._store.slots()), with_spilled=len(self._spilled) > 0)

    def save(self, slots: Iterable[int]) -> bytes:
        """Some of the entities, in the format of `to_bytes`. Slots without one are left out."""
        asked = np.fromiter(slots, np.int64)
        self._fetch(self._spilled.among(asked))
        return join(self._pack([slot for slot in asked.tolist() if slot in self._store]))

    def load(self, data: bytes | memoryview | NDArray[np.uint8], keep_seq: bool = False) -> None:
        """Put saved entities back in their slots, in place of any that are there.

        With `keep_seq` they go on counting rows from where the replaced ones stood, so that the
        rows in between are unlearnt but keep their numbers.
        """
        self._take(unpack("bank", STATE_VERSION, data), keep_seq)

    def load_as(self, slot: int, data: bytes, first_time: int | None = None) -> None:
        """Put the one entity that `save` gave, if it gave any, in another slot.

        With `first_time` it becomes the model of a new entity, whose first row has that time.
        """
        saved = unpack("bank", STATE_VERSION, data)
        saved.arrays["slots"] = np.full(len(saved.arrays["slots"]), slot)
        self._take(saved)
        if first_time is not None and slot in self._store:
            entity = self._with_model(slot)
            entity.start_anew(first_time)
            if slot in self._store.optional:
                entity.template.start()

    def use_spill_reader(self, reader: SpillReader) -> None:
        """Find the entities that `spill` hands over there. `to_bytes` leaves them out."""
        self._spill_reader = reader

    def spill(self) -> Spill:
        """Hand over every entity in memory, without copying any."""
        store, self._store = self._store, self._new_store()
        slots, forgotten, self._forgotten = store.slots(), self._forgotten, set()
        self._spilled.add(slots, store.directory["judged"][slots])

        def record(slot: int) -> bytes | None:
            if slot not in store:
                return None
            prefix = _PREFIX.pack(STATE_VERSION, store.room(slot), self._layout.key)
            return join([prefix, *store.pieces(slot)])

        return Spill(slots + [slot for slot in forgotten if slot not in store], record)

    def use_shelf(self, shelf: SpillReader) -> None:  # This and the next are the names in 0.2.0.
        self.use_spill_reader(shelf)

    let_go = spill

    def _fetch(self, slots: list[int]) -> None:
        if not slots:
            return
        if self._spill_reader is None:
            raise StateError("these entities were spilled, and the bank has no spill reader")
        for slot, record in zip(slots, self._spill_reader(slots), strict=True):
            version, room, key = _PREFIX.unpack_from(record)
            start = _PREFIX.size - 4 * (version < 3)  # Earlier formats had no key.
            self._admit(version, key, slot, room, np.frombuffer(record, np.uint8, offset=start))

    def _pack(self, slots: list[int], with_spilled: bool = False) -> Pieces:
        entities, rooms = list(map(self._store.pieces, slots)), self._store.directory["room"][slots]
        arrays: dict[str, Any] = {
            "slots": np.array(slots, "<i8"),
            "rooms": rooms.astype("<i8"),
            "sizes": np.array([sum(map(len, pieces)) for pieces in entities], "<i8"),
            "entities": [piece for pieces in entities for piece in pieces],
        }
        if with_spilled:
            arrays["away"] = self._spilled.marks
        for key, layout in self._layouts.items():
            if with_spilled or (layout is self._layout and rooms.any()):
                arrays[f"{_LAYOUT}{key}"] = np.frombuffer(layout.description, np.uint8)
        # Every value is written out, so that a later change of defaults cannot alter this state.
        meta = {"config": asdict(self.config.resolved()), "layout": self._layout.key}
        return pack_in_pieces("bank", STATE_VERSION, meta, arrays)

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
        bank._spilled.marks = saved.arrays.get("away", bank._spilled.marks).copy()
        bank._take(saved)
        return bank

    def _take(self, saved: Saved, keep_seq: bool = False) -> None:
        for name, array in saved.arrays.items():
            if name.startswith(_LAYOUT) and (key := int(name[len(_LAYOUT) :])) not in self._layouts:
                self._layouts[key] = Layout.from_description(array.tobytes())
        slots, rooms = saved.arrays["slots"].tolist(), saved.arrays["rooms"].tolist()
        sizes, key, position = saved.arrays.get("sizes"), saved.meta.get("layout", 0), 0
        if sizes is None:  # Format 1 saved whole blocks alone.
            dtypes = (self._layout_of(1, 0).dtype(SAVED, room) for room in rooms)
            sizes = np.array([first_dtype(dtype).itemsize for dtype in dtypes])
        for slot, room, size in zip(slots, rooms, sizes, strict=True):
            seen = self.describe(slot).seen if keep_seq else 0
            self._admit(saved.version, key, slot, room, saved.arrays["entities"][position:][:size])
            position += size
            if seen > 0:
                counts = self._with_model(slot).counts
                counts.seq = max(counts.seq, seen)

    def _layout_of(self, version: int, key: int) -> Layout:
        if version < 3:
            return second_layout(self._parameters["paper"], **self._sizes)
        if version > STATE_VERSION or key not in self._layouts:
            raise StateError("a spilled entity was saved by a later release, or by another bank")
        return self._layouts[key]

    def _admit(self, version: int, key: int, slot: int, room: int, entity: Block) -> None:
        """Put one entity, saved in the format `version`, in its slot. All loading comes here."""
        store = self._store
        self._spilled.discard(slot)
        if not room:
            store.reserve(slot + 1)
            store.release(slot)
            store.pending.put(slot, entity.tobytes())
            return
        self._reserve_scratch(room)
        layout = self._layout_of(version, key)
        dtype = layout.dtype(SAVED, room)
        entity = migrate(entity, dtype) if version == 1 else entity
        store.put(slot, room, layout, room, [entity[: dtype.itemsize], entity[dtype.itemsize :]])
        used = Counts(store.records(slot)).used
        store.directory["judged"][slot] = used > self._parameters["first_judged"]

    def __reduce__(self) -> tuple[Any, ...]:
        # The directory holds addresses, so copies and pickles must go through the state format.
        return self.from_bytes, (self.to_bytes(),)
