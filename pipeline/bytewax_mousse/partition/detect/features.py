"""Which feature each column of an entity's detector stands for.

A feature joins an entity with its first finite value, as the next column; those that join together
do so in order of name. So neither the order of fields nor the batch a record is in can matter.
Names are held once per partition. An entity holds a run of 4-byte ids in one shared pool.
"""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled

_SPAN = np.dtype([("start", "<i8"), ("width", "<i8")])
_TOTALS = np.dtype([(name, "<i8") for name in ("used", "live", "refused", "each", "together")])

_CHUNK_VALUES = 1_000_000  # Per call of the detector: one wide entity must not inflate a batch.
_SPARE_NAMES = 10_000  # Names that no entity uses are let pile up this far.


class Arranged(NamedTuple):
    """Rows from `begin` on, as `Bank.update` takes them."""

    begin: int
    values: NDArray[np.float64]
    starts: NDArray[np.int64]


class _Store(NamedTuple):
    pool: NDArray[np.int32]
    spans: NDArray[Any]
    totals: NDArray[Any]


@compiled
def _arrange(
    store: _Store,
    slots: NDArray[np.int64],
    numbers: NDArray[np.float64],
    ids: NDArray[np.int32],
    column_of: NDArray[np.int32],
    out: Arranged,
) -> int:
    """Fill `out` until it or the pool may run out of room. Returns the number of rows done.

    `ids` gives the feature of each column of `numbers`, and `column_of` is its inverse, or -1.
    """
    pool, totals, values, starts = store.pool, store.totals[0], out.values, out.starts
    placed_by = np.full(len(ids), -1)
    for row in range(len(slots)):
        span, start = store.spans[slots[row]], starts[row]
        most = span["width"] + len(ids)
        if start + most > len(values) or totals["used"] + most > len(pool):
            return row
        first, placed = span["start"], 0
        for place in range(span["width"]):
            column = column_of[pool[first + place]]
            values[start + place] = np.nan
            if column >= 0:
                values[start + place], placed_by[column] = numbers[row, column], row
                placed += 1
        for column in range(len(ids) if placed < len(ids) else 0):
            is_new = placed_by[column] != row and np.isfinite(numbers[row, column])
            if is_new and _adopt(pool, span, totals, ids[column]):
                values[start + span["width"] - 1] = numbers[row, column]
        starts[row + 1] = start + span["width"]
    return len(slots)


@compiled
def _adopt(pool: NDArray[np.int32], span: Any, totals: Any, feature: int) -> bool:
    """Append to an entity's run, which first moves to the pool's end. False at a limit."""
    if span["width"] >= totals["each"] or totals["live"] >= totals["together"]:
        totals["refused"] += 1
        return False
    if span["start"] + span["width"] != totals["used"]:
        for place in range(span["width"]):
            pool[totals["used"] + place] = pool[span["start"] + place]
        span["start"] = totals["used"]
        totals["used"] += span["width"]
    pool[totals["used"]] = feature
    totals["used"] += 1
    totals["live"] += 1
    span["width"] += 1
    return True


class Features:
    """Beyond `max_features` for one entity or `max_total` for all, new features are left out."""

    def __init__(self, max_features: int, max_total: int) -> None:
        self._pool = np.empty(0, np.int32)
        self._spans = np.zeros(1, _SPAN)
        self._totals = np.array([(0, 0, 0, max_features, max_total)], _TOTALS)
        self._last_names: Sequence[str] = []  # Most tables have the columns of the one before.
        self._last_ids = np.empty(0, np.int32)
        self._index([])

    @property
    def refused(self) -> int:
        """How many values were left out at a limit."""
        return int(self._totals["refused"][0])

    def names(self, slot: int) -> list[str]:
        start, width = self._spans[slot].tolist()
        return [self._names[feature] for feature in self._pool[start : start + width].tolist()]

    def arrange(
        self, slots: NDArray[np.int64], names: Sequence[str], numbers: NDArray[np.float64]
    ) -> Iterator[Arranged]:
        """Put each row in its entity's order. `names`, sorted, are the columns of `numbers`."""
        while slots.max() >= len(self._spans):
            self._spans = np.concatenate([self._spans, np.zeros_like(self._spans)])
        begin = 0
        while begin < len(slots):
            most = int(self._spans["width"][slots[begin]]) + len(names)
            if self._totals["used"][0] + most > len(self._pool):
                self._compact(spare=most + min(len(names) * len(slots), _CHUNK_VALUES))
            elif len(self._names) > self._most_names + len(names):
                self._compact(spare=most)
            if names != self._last_names:
                self._last_ids = np.fromiter(map(self._id, names), np.int32, len(names))
            self._last_names, ids = names, self._last_ids
            column_of = np.full(len(self._names), -1, np.int32)
            column_of[ids] = np.arange(len(ids))
            rows = len(slots) - begin
            values = np.empty(most + min(rows * most, _CHUNK_VALUES))
            out = Arranged(begin, values, np.zeros(rows + 1, np.int64))
            store = _Store(self._pool, self._spans, self._totals)
            table = np.require(numbers[begin:], requirements=["C", "W"])
            done = _arrange(store, slots[begin:], table, ids, column_of, out)
            yield Arranged(begin, values[: out.starts[done]], out.starts[: done + 1])
            begin += done

    def forget(self, slots: NDArray[np.int64]) -> None:
        slots = slots[slots < len(self._spans)]
        self._totals["live"] -= self._spans["width"][slots].sum()
        self._spans[slots] = (0, 0)

    def _id(self, name: str) -> int:
        feature = self._ids.setdefault(name, len(self._names))
        if feature == len(self._names):
            self._names.append(name)
        return feature

    def _compact(self, spare: int) -> None:
        """Close the pool's gaps, and drop the names that no entity uses."""
        widths = self._spans["width"]
        starts, live = np.cumsum(widths) - widths, int(widths.sum())
        ids = self._pool[np.repeat(self._spans["start"] - starts, widths) + np.arange(live)]
        used = np.zeros(len(self._names), bool)
        used[ids] = True
        self._pool = np.empty(2 * live + spare, np.int32)
        self._pool[:live] = (np.cumsum(used, dtype=np.int32) - 1)[ids]
        self._spans["start"], self._totals["used"] = starts, live
        self._index(list(compress(self._names, used.tolist())))

    def _index(self, names: list[str]) -> None:
        self._names, self._ids = names, {name: feature for feature, name in enumerate(names)}
        self._most_names = 2 * len(names) + _SPARE_NAMES
        self._last_names = []

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        self._compact(spare=0)
        meta = {"features": self._names, "refused_values": self.refused}
        ids = self._pool[: self._totals["used"][0]]
        return meta, {"feature_ids": ids, "widths": self._spans["width"]}

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        widths = arrays["widths"]
        self._pool, self._spans = arrays["feature_ids"].copy(), np.zeros(len(widths), _SPAN)
        self._spans["start"], self._spans["width"] = np.cumsum(widths) - widths, widths
        self._totals["used"] = self._totals["live"] = len(self._pool)
        self._totals["refused"] = meta["refused_values"]
        self._index(meta["features"])
