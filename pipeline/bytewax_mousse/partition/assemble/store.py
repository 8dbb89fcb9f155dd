"""Owns the tables of `tables.py`: grows them, removes what is no longer used, and saves them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import tables as layout
from bytewax_mousse.partition.assemble.days import NO_MIDNIGHTS
from bytewax_mousse.partition.assemble.keys import Keys
from bytewax_mousse.partition.assemble.series_index import fill_index
from bytewax_mousse.partition.assemble.tables import (
    ENTITY,
    SERIES,
    TALLY,
    Tables,
    from_saved,
    grown,
)
from bytewax_mousse.partition.read.series import Key
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.cells import distinct_numbers

_SPARE_KEYS = 10_000  # So many unused keys may pile up before they are dropped.
_LEAST_ROOM = 256


class SeriesStore:
    """The tables of one partition. An entity with no bucket and no counter costs nothing here."""

    def __init__(self, settings: InputSettings, rules: dict[str, int]) -> None:
        self._settings, self._head = settings, np.zeros(1, layout.HEAD)
        for name, value in rules.items():
            self._head[name] = value
        self.head = self._head[0]
        self.head["series"] = 1
        self.keys = Keys(settings)
        self.midnights = NO_MIDNIGHTS
        self._most_keys = _SPARE_KEYS
        self.entities = ENTITY[:0].copy()
        self._series_table = SERIES.copy()
        self._tallies = TALLY.copy()
        self._index = np.zeros(2, np.int32)
        self.rows, self.cells, self.series_events = (
            np.empty(0, kind) for kind in (layout.ROW, layout.CELL, layout.SERIES_EVENT)
        )

    def tables(self) -> Tables:
        return Tables(
            head=self._head,
            entities=self.entities,
            series_table=self._series_table,
            lookup=self._index,
            tallies=self._tallies,
            keys=self.keys.table,
            midnights=self.midnights,
            rows=self.rows,
            cells=self.cells,
            series_events=self.series_events,
        )

    def admit(self, slots: NDArray[np.int64]) -> None:
        self.entities = grown(self.entities, int(slots.max()) + 1, ENTITY)

    def make_room(self) -> None:
        """Grow the tables by what the compiled code asked for in `head` when it stopped."""
        head = self.head
        wanted = int(head["wanted_series"])
        if head["series"] + wanted > len(self._series_table):
            self._compact_series(wanted + _LEAST_ROOM)
        if wanted > head["spare_tallies"]:
            known = len(self._tallies)
            self._tallies = grown(self._tallies, known + wanted + _LEAST_ROOM, TALLY)
            self._free(np.arange(known, len(self._tallies)))
        self.rows = grown(self.rows, head["rows"] + head["wanted_rows"] + _LEAST_ROOM)
        self.cells = grown(self.cells, head["cells"] + head["wanted_cells"] + _LEAST_ROOM)
        self.series_events = grown(self.series_events, head["series_events"] + head["wanted_cells"])

    def forget(self, slots: NDArray[np.int64]) -> None:
        """Drop the entities' series, and any buckets that they still have open."""
        slots = slots[slots < len(self.entities)]
        gone = self.entities[slots]
        series_table = _chained(self._series_table, gone["tracks"])
        tallies = np.concatenate([gone["buckets"], self._series_table["tallies"][series_table]])
        self._free(_chained(self._tallies, tallies))
        self._series_table["slot"][series_table] = -1
        self.head["known"] -= gone["known"].sum()
        self.entities[slots] = ENTITY

    def reset_outputs(self) -> None:
        """Empty the output tables once their rows have been taken, and drop unused keys."""
        for name in ("rows", "cells", "series_events"):
            self.head[name] = 0
        if len(self.keys.keys) > self._most_keys:
            self._compact_series(0)
            self._renumber(self.keys.keys)

    def _free(self, tallies: NDArray[Any]) -> None:
        if len(tallies):
            self._tallies["next"][tallies] = np.append(tallies[1:], self.head["free_tally"])
            self.head["free_tally"] = tallies[0]
            self.head["spare_tallies"] += len(tallies)

    def _compact_series(self, spare: int) -> None:
        """Close the gaps that forgotten entities and dead series left in the table of series."""
        series_table = self._series_table[: self.head["series"]]
        kept = series_table["slot"] >= 0
        kept[0] = True
        if not kept.all():
            moved = np.cumsum(kept) - 1
            series_table = series_table[kept]
            series_table["next"] = moved[series_table["next"]]
            self.entities["tracks"] = moved[self.entities["tracks"]]
        self.head["series"] = len(series_table)
        self._series_table = grown(series_table, len(series_table) + max(spare, 1), SERIES)
        self._reindex()

    def _renumber(self, keys: list[Key]) -> None:
        """Number the keys afresh, keeping only those in use. The series now index into `keys`."""
        numbers = self._series_table["key"][1 : self.head["series"]]
        used, places = np.unique(numbers, return_inverse=True)
        self.keys = Keys(self._settings)
        numbers[:] = self.keys.numbers([keys[number] for number in used.tolist()])[places]
        self._most_keys = 2 * len(used) + _SPARE_KEYS
        self._reindex()

    def _reindex(self) -> None:
        self._index = np.zeros(1 << (3 * len(self._series_table) // 2).bit_length(), np.int32)
        if self.head["series"] > 1:
            fill_index(self._index, self._series_table, self.head["series"])

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        totals = {name: int(self.head[name]) for name in ("refused", "free_tally", "spare_tallies")}
        series_table, keys = self._series_table[: self.head["series"]], self.keys.keys
        live = series_table["slot"] >= 0
        used, places = distinct_numbers(series_table["key"][live].astype(np.int64))
        if 2 * len(used) < len(keys):  # Most are of series that are dead, or spilled.
            series_table, keys = series_table.copy(), [keys[number] for number in used]
            series_table["key"][live] = places
        arrays = {
            "bucket_entities": self.entities,
            "tracks": series_table,  # Its saved name.
            "tallies": self._tallies,
        }
        return {"series": keys, "assembled": totals}, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self.entities = from_saved(arrays["bucket_entities"], ENTITY)
        self._series_table = from_saved(arrays["tracks"], SERIES)
        self._tallies = from_saved(arrays["tallies"], TALLY)
        totals = {"series": len(self._series_table), "known": self.entities["known"].sum()}
        for name, value in (meta["assembled"] | totals).items():
            self.head[name] = value
        self._compact_series(0)
        self._renumber([Key(*key) for key in meta["series"]])


def _chained(table: NDArray[Any], firsts: NDArray[Any]) -> NDArray[Any]:
    """The members of all these lists."""
    found = [firsts[firsts > 0]]
    while len(found[-1]):
        following = table["next"][found[-1]]
        found.append(following[following > 0])
    return np.concatenate(found)
