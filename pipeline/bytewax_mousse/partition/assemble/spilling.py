"""Spills an idle entity's series and tallies out of memory. Its row of `entities` stays.

A spilled record holds, in order: a header, the keys of the series, how many tallies each series
has, the series, and the tallies. Linked lists are written from their end, so that they are restored
by putting each member in front of the last.
"""

import struct
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.series_index import create_twin, new_tally
from bytewax_mousse.partition.assemble.store import SeriesStore
from bytewax_mousse.partition.assemble.tables import SERIES, TALLY, Tables, from_saved
from bytewax_mousse.partition.compiled import allocating, compiled, inner
from bytewax_mousse.partition.read.series import Key
from bytewax_mousse.settings.input import InputSettings
from mousse_core import StateError
from mousse_core.state.spill import Spill, SpillReader

# The layout, the length of the keys, and the numbers of series and tallies.
_HEADER = struct.Struct("<4I")
_LAYOUT = SERIES.dtype, TALLY.dtype
_COUNT = np.dtype("<i4")
_COLUMNS: tuple[np.dtype[Any], ...] = np.dtype(np.int64), _COUNT, *_LAYOUT
_KEYS = msgspec.msgpack.Decoder(list[Key])

Indices = NDArray[np.int32]


@allocating
def _members(
    next_series: Indices, first_tally: Indices, next_tally: Indices, series: int, bucket: int
) -> tuple[Indices, Indices, Indices]:
    """An entity's series, how many tallies each has, and those tallies followed by its buckets."""
    found, counts, tallies = [series][:0], [0][:0], [bucket][:0]
    while bucket:
        tallies.append(bucket)
        bucket = next_tally[bucket]
    while series:
        before, tally = len(tallies), first_tally[series]
        while tally:
            tallies.append(tally)
            tally = next_tally[tally]
        found.append(series)
        counts.append(len(tallies) - before)
        series = next_series[series]
    return (
        np.array(found[::-1], np.int32),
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
def _restore_entities(
    tables: Tables,
    slots: NDArray[np.int64],
    ends: NDArray[np.int64],
    counts: Indices,
    series_table: NDArray[Any],
    tallies: NDArray[Any],
) -> None:
    """Put spilled entities back into the tables.

    Entity i has the series below `ends[i, 0]`, and the tallies below `ends[i, 1]`.
    """
    series = tally = 0
    for at, slot in enumerate(slots):
        entity = tables.entities[slot]
        entity["width"] = 0
        while series < ends[at, 0]:
            following = entity["tracks"]
            saved = series_table[series]
            number = create_twin(tables, slot, saved["key"], saved["twin"], False)
            tables.series_table[number] = series_table[series]
            tables.series_table[number]["next"] = following
            tables.series_table[number]["tallies"] = _chain(
                tables, tallies[tally:][: counts[series]]
            )
            series, tally = series + 1, tally + counts[series]
        entity["buckets"], tally = _chain(tables, tallies[tally : ends[at, 1]]), ends[at, 1]


class SpillingSeriesStore(SeriesStore):
    """A `SeriesStore` that is `Spillable`. `admit` loads spilled entities back."""

    def __init__(self, settings: InputSettings, rules: dict[str, int]) -> None:
        super().__init__(settings, rules)
        self._spill_reader: SpillReader | None = None
        self._spilled = np.zeros(0, bool)
        self._has_record = np.zeros(0, bool)  # Whether a record was spilled, even an outdated one.
        # The dtypes of series and tallies, in every release that wrote a record.
        self._layouts = [_LAYOUT]

    @property
    def nbytes(self) -> int:
        tallies = len(self._tallies) - 1 - int(self.head["spare_tallies"])
        return (int(self.head["series"]) - 1) * SERIES.itemsize + tallies * TALLY.itemsize

    def use_spill_reader(self, reader: SpillReader) -> None:
        self._spill_reader = reader

    def admit(self, slots: NDArray[np.int64]) -> None:
        if len(slots):
            super().admit(slots)
        slots = slots[slots < len(self._spilled)]
        if len(spilled := np.unique(slots[self._spilled[slots]])):
            self._load_spilled(spilled)

    def forget(self, slots: NDArray[np.int64]) -> None:
        super().forget(slots)
        self._spilled[slots[slots < len(self._spilled)]] = False

    def spill(self) -> Spill:
        self._spilled = np.pad(self._spilled, (0, len(self.entities) - len(self._spilled)))
        firsts, buckets = self.entities["tracks"].copy(), self.entities["buckets"].copy()
        here = (firsts | buckets) > 0
        has_record = np.pad(self._has_record, (0, len(here) - len(self._has_record)))
        slots = np.flatnonzero(here | (has_record & ~self._spilled))
        self._spilled |= here
        self._has_record = self._spilled.copy()

        keys, layout = self.keys.keys, self._layouts.index(_LAYOUT)
        links = self._series_table["next"], self._series_table["tallies"], self._tallies["next"]
        numbers, old = self._series_table["key"], (_raw(self._series_table), _raw(self._tallies))
        self.entities["tracks"] = self.entities["buckets"] = 0
        self._series_table, self._tallies = SERIES.copy(), TALLY.copy()
        self.head["series"], self.head["free_tally"], self.head["spare_tallies"] = 1, 0, 0
        self._reindex()

        @cache  # Most entities have the series of many others.
        def named(numbers: bytes) -> bytes:
            return msgspec.msgpack.encode([keys[each] for each in np.frombuffer(numbers, _COUNT)])

        def record(slot: int) -> bytes | None:
            if not here[slot]:
                return None
            series, counts, tallies = _members(*links, int(firsts[slot]), int(buckets[slot]))
            names = named(numbers[series].tobytes())
            header = _HEADER.pack(layout, len(names), len(series), len(tallies))
            columns = counts.astype(_COUNT), old[0][series], old[1][tallies]
            return b"".join([header, names, *(column.tobytes() for column in columns)])

        return Spill(slots.tolist(), record)

    def _load_spilled(self, slots: NDArray[np.int64]) -> None:
        if self._spill_reader is None:
            raise StateError("these entities' series were spilled, and no spill reader is set")
        numbered = cache(lambda names: self.keys.numbers(_KEYS.decode(names)).tobytes())
        columns, sizes = [], []
        for record in map(bytes, self._spill_reader(slots.tolist())):
            layout, length, series_count, tally_count = _HEADER.unpack_from(record)
            series_kind, tally_kind = self._layouts[layout]
            counts_at = _HEADER.size + length
            series_at = counts_at + series_count * _COUNT.itemsize
            tallies_at = series_at + series_count * series_kind.itemsize
            own = record[series_at:tallies_at], record[tallies_at:]
            if self._layouts[layout] is not _LAYOUT:
                own = (
                    from_saved(np.frombuffer(own[0], series_kind), SERIES).tobytes(),
                    from_saved(np.frombuffer(own[1], tally_kind), TALLY).tobytes(),
                )
            keys = numbered(record[_HEADER.size : counts_at])
            columns.append((keys, record[counts_at:series_at], *own))
            sizes.append((series_count, tally_count))
        joined = map(bytearray().join, zip(*columns, strict=True))
        arrays = [np.frombuffer(data, kind) for data, kind in zip(joined, _COLUMNS, strict=True)]
        self._insert(slots, np.cumsum(sizes, 0), arrays)

    def _insert(self, slots: NDArray[np.int64], ends: Any, columns: list[NDArray[Any]]) -> None:
        keys, counts, series_table, tallies = columns
        series_table["key"] = keys
        self.head["wanted_series"] = max(len(series_table), len(tallies))
        self.make_room()
        _restore_entities(self.tables(), slots, ends, counts, series_table, tallies)
        self._spilled[slots] = False

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = super().save()
        if self._has_record.any():
            meta["series_layouts"] = [[*map(dtype_to_descr, each)] for each in self._layouts]
            # These are the saved names of the two arrays.
            arrays |= {"series_away": self._spilled, "series_shelved": self._has_record}
        return meta, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        super().restore(meta, arrays)
        if "series_layouts" in meta:
            self._spilled = arrays["series_away"].copy()
            self._has_record = arrays["series_shelved"].copy()
            saved = [(descr_to_dtype(a), descr_to_dtype(b)) for a, b in meta["series_layouts"]]
            self._layouts = [_LAYOUT if each == _LAYOUT else each for each in saved]
            self._layouts += [_LAYOUT] * (_LAYOUT not in saved)


def _raw(table: NDArray[Any]) -> NDArray[Any]:
    """View rows as plain bytes, since NumPy copies rows with fields one field at a time."""
    return table.view(f"V{table.itemsize}")
