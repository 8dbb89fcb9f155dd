"""Lets an idle entity's tracks and tallies leave memory. Its row of the entities stays.

A record is a header, the tracks' keys, how many tallies each track has, the tracks and the tallies.
Lists are written from their end, so that putting each member in front of the last restores them.
"""

import struct
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.store import Store
from bytewax_mousse.partition.assemble.tables import TALLY, TRACK, Tables, adopted
from bytewax_mousse.partition.assemble.tracks import create, new_tally
from bytewax_mousse.partition.compiled import compiled, inner
from bytewax_mousse.partition.read.series import Key
from bytewax_mousse.settings.patterns import Patterns
from mousse_core import StateError
from mousse_core.state.spill import Spill, SpillReader

_HEADER = struct.Struct("<4I")  # The layout, the keys' bytes, and how many tracks and tallies.
_LAYOUT = TRACK.dtype, TALLY.dtype
_COUNT = np.dtype("<i4")
_COLUMNS: tuple[np.dtype[Any], ...] = np.dtype(np.int64), _COUNT, *_LAYOUT
_KEYS = msgspec.msgpack.Decoder(list[Key])

Indices = NDArray[np.int32]


@compiled
def _members(
    next_track: Indices, first_tally: Indices, next_tally: Indices, track: int, bucket: int
) -> tuple[Indices, Indices, Indices]:
    """An entity's tracks, how many tallies each has, and those tallies and its buckets."""
    tracks, counts, tallies = [track][:0], [0][:0], [bucket][:0]
    while bucket:
        tallies.append(bucket)
        bucket = next_tally[bucket]
    while track:
        before, tally = len(tallies), first_tally[track]
        while tally:
            tallies.append(tally)
            tally = next_tally[tally]
        tracks.append(track)
        counts.append(len(tallies) - before)
        track = next_track[track]
    return (
        np.array(tracks[::-1], np.int32),
        np.array(counts[::-1], np.int32),
        np.array(tallies[::-1], np.int32),
    )


@inner
def _chain(tables: Tables, tallies: NDArray[Any]) -> int:
    first = 0
    for at in range(len(tallies)):
        number = new_tally(tables.head[0], tables.tallies, 0, 0)
        tables.tallies[number] = tallies[at]
        tables.tallies[number]["next"], first = first, number
    return first


@compiled
def _put_back(
    tables: Tables,
    slots: NDArray[np.int64],
    ends: NDArray[np.int64],
    counts: Indices,
    tracks: NDArray[Any],
    tallies: NDArray[Any],
) -> None:
    """Entity i has the tracks below `ends[i, 0]`, and the tallies below `ends[i, 1]`."""
    track = tally = 0
    for at, slot in enumerate(slots):
        entity = tables.entities[slot]
        entity["width"] = 0
        while track < ends[at, 0]:
            following = entity["tracks"]
            number = create(tables, slot, tracks[track]["key"], False)
            tables.tracks[number] = tracks[track]
            tables.tracks[number]["next"] = following
            tables.tracks[number]["tallies"] = _chain(tables, tallies[tally:][: counts[track]])
            track, tally = track + 1, tally + counts[track]
        entity["buckets"], tally = _chain(tables, tallies[tally : ends[at, 1]]), ends[at, 1]


class ShelvingStore(Store):
    """It is `Spillable`. `admit` brings entities back."""

    def __init__(self, held: Patterns, rules: dict[str, int]) -> None:
        super().__init__(held, rules)
        self._shelf: SpillReader | None = None
        self._away = np.zeros(0, bool)
        self._shelved = np.zeros(0, bool)  # Whether the shelf has a record, be it outdated.
        self._layouts = [_LAYOUT]  # Of tracks and tallies, in every release that wrote a record.

    @property
    def nbytes(self) -> int:
        tallies = len(self._tallies) - 1 - int(self.head["spare_tallies"])
        return (int(self.head["tracks"]) - 1) * TRACK.itemsize + tallies * TALLY.itemsize

    def use_spill_reader(self, shelf: SpillReader) -> None:
        self._shelf = shelf

    def admit(self, slots: NDArray[np.int64]) -> None:
        if len(slots):
            super().admit(slots)
        slots = slots[slots < len(self._away)]
        if len(away := np.unique(slots[self._away[slots]])):
            self._recall(away)

    def forget(self, slots: NDArray[np.int64]) -> None:
        super().forget(slots)
        self._away[slots[slots < len(self._away)]] = False

    def spill(self) -> Spill:
        self._away = np.pad(self._away, (0, len(self.entities) - len(self._away)))
        firsts, buckets = self.entities["tracks"].copy(), self.entities["buckets"].copy()
        here = (firsts | buckets) > 0
        shelved = np.pad(self._shelved, (0, len(here) - len(self._shelved)))
        slots = np.flatnonzero(here | (shelved & ~self._away))
        self._away |= here
        self._shelved = self._away.copy()

        keys, layout = self.keys.keys, self._layouts.index(_LAYOUT)
        links = self._tracks["next"], self._tracks["tallies"], self._tallies["next"]
        numbers, old = self._tracks["key"], (_raw(self._tracks), _raw(self._tallies))
        self.entities["tracks"] = self.entities["buckets"] = 0
        self._tracks, self._tallies = TRACK.copy(), TALLY.copy()
        self.head["tracks"], self.head["free_tally"], self.head["spare_tallies"] = 1, 0, 0
        self._reindex()

        @cache  # Most entities have the series of many others.
        def named(numbers: bytes) -> bytes:
            return msgspec.msgpack.encode([keys[each] for each in np.frombuffer(numbers, _COUNT)])

        def record(slot: int) -> bytes | None:
            if not here[slot]:
                return None
            tracks, counts, tallies = _members(*links, int(firsts[slot]), int(buckets[slot]))
            names = named(numbers[tracks].tobytes())
            header = _HEADER.pack(layout, len(names), len(tracks), len(tallies))
            columns = counts.astype(_COUNT), old[0][tracks], old[1][tallies]
            return b"".join([header, names, *(column.tobytes() for column in columns)])

        return Spill(slots.tolist(), record)

    def _recall(self, slots: NDArray[np.int64]) -> None:
        if self._shelf is None:
            raise StateError("these entities' series were saved apart, and there is no shelf")
        numbered = cache(lambda names: self.keys.numbers(_KEYS.decode(names)).tobytes())
        columns, sizes = [], []
        for record in map(bytes, self._shelf(slots.tolist())):
            layout, length, tracks, tallies = _HEADER.unpack_from(record)
            track_kind, tally_kind = self._layouts[layout]
            counts_at = _HEADER.size + length
            tracks_at = counts_at + tracks * _COUNT.itemsize
            tallies_at = tracks_at + tracks * track_kind.itemsize
            own = record[tracks_at:tallies_at], record[tallies_at:]
            if self._layouts[layout] is not _LAYOUT:
                own = (
                    adopted(np.frombuffer(own[0], track_kind), TRACK).tobytes(),
                    adopted(np.frombuffer(own[1], tally_kind), TALLY).tobytes(),
                )
            keys = numbered(record[_HEADER.size : counts_at])
            columns.append((keys, record[counts_at:tracks_at], *own))
            sizes.append((tracks, tallies))
        joined = map(bytearray().join, zip(*columns, strict=True))
        arrays = [np.frombuffer(data, kind) for data, kind in zip(joined, _COLUMNS, strict=True)]
        self._insert(slots, np.cumsum(sizes, 0), arrays)

    def _insert(self, slots: NDArray[np.int64], ends: Any, columns: list[NDArray[Any]]) -> None:
        keys, counts, tracks, tallies = columns
        tracks["key"] = keys
        self.head["wanted_tracks"] = max(len(tracks), len(tallies))
        self.make_room()
        _put_back(self.tables(), slots, ends, counts, tracks, tallies)
        self._away[slots] = False

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = super().save()
        if self._shelved.any():
            meta["series_layouts"] = [[*map(dtype_to_descr, each)] for each in self._layouts]
            arrays |= {"series_away": self._away, "series_shelved": self._shelved}
        return meta, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        super().restore(meta, arrays)
        if "series_layouts" in meta:
            self._away, self._shelved = (arrays[f"series_{x}"].copy() for x in ("away", "shelved"))
            saved = [(descr_to_dtype(a), descr_to_dtype(b)) for a, b in meta["series_layouts"]]
            self._layouts = [_LAYOUT if each == _LAYOUT else each for each in saved]
            self._layouts += [_LAYOUT] * (_LAYOUT not in saved)


def _raw(table: NDArray[Any]) -> NDArray[Any]:
    """NumPy copies rows with fields one field at a time."""
    return table.view(f"V{table.itemsize}")
