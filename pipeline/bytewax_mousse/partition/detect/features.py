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

from bytewax_mousse.partition.compiled import compiled, inner
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import natural_order

_SPAN = np.dtype([("start", "<i8"), ("width", "<i8")])
_TOTALS = np.dtype([(name, "<i8") for name in ("used", "live", "refused", "each", "together")])

_CHUNK_VALUES = 1_000_000  # Per call of the detector: one wide entity must not inflate a batch.
_MOST_SPARE_IDS = 1_000_000  # The most that the pool grows by in advance.
_SPARE_NAMES = 10_000  # So many unused names may pile up before they are dropped.


class Arranged(NamedTuple):
    """Rows from `begin` on, as `Bank.update` takes them."""

    begin: int
    values: NDArray[np.float64]
    starts: NDArray[np.int64]


class _FeaturePool(NamedTuple):
    pool: NDArray[np.int32]
    spans: NDArray[Any]
    totals: NDArray[Any]


class _ArrangeInput(NamedTuple):
    """Row i is `values[starts[i]:starts[i + 1]]`."""

    slots: NDArray[np.int64]
    starts: NDArray[np.int64]
    values: NDArray[np.float64]
    features: NDArray[np.int32]  # Of each value; or, if every row has the same, of one row's.
    in_order: bool  # Whether each row's are in order of name, which only new features need.


@compiled
def _arrange(
    store: _FeaturePool, given: _ArrangeInput, cell_of: NDArray[np.int64], out: Arranged
) -> int:
    """Copy rows into `out`, each in the order of its entity's features.

    It stops when `out` or the pool may run out of room, or at a row whose new features must first
    be sorted by name. Returns the number of rows done. `cell_of` is scratch space, with a place for
    each feature.
    """
    pool, totals, values, starts = store.pool, store.totals[0], out.values, out.starts
    alike = len(given.features) < len(given.values)
    for done in range(len(starts) - 1):
        row = out.begin + done
        span, start = store.spans[given.slots[row]], starts[done]
        first, last = given.starts[row], given.starts[row + 1]
        most = span["width"] + last - first
        if start + most > len(values) or totals["used"] + most > len(pool):
            return done
        shift, placed = first * alike, 0
        for cell in range(first, last):
            cell_of[given.features[cell - shift]] = cell
        for place in range(span["width"]):
            feature = pool[span["start"] + place]
            cell, cell_of[feature] = cell_of[feature], -1
            values[start + place] = given.values[cell] if cell >= first else np.nan
            placed += cell >= first
        for cell in range(first, last if placed < last - first else first):
            feature = given.features[cell - shift]
            if cell_of[feature] == cell and np.isfinite(given.values[cell]):
                if not given.in_order:
                    return done
                if _add_feature(pool, span, totals, feature):
                    values[start + span["width"] - 1] = given.values[cell]
        starts[done + 1] = start + span["width"]
    return len(starts) - 1


@inner
def _add_feature(pool: NDArray[np.int32], span: Any, totals: Any, feature: int) -> bool:
    """Append a feature to an entity's run of ids. Returns False at a limit on features.

    The run first moves to the end of the pool, if it is not there.
    """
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
    """The feature names of every entity.

    Beyond `max_features` for one entity or `max_total` for all, new features are left out.
    """

    def __init__(self, max_features: int, max_total: int) -> None:
        self._pool = np.empty(0, np.int32)
        self._spans = np.zeros(1, _SPAN)
        self._totals = np.zeros(1, _TOTALS)
        self._totals["each"], self._totals["together"] = max_features, max_total
        self._last_names: Sequence[str] = []  # Most tables have the columns of the one before.
        self._last_ids = np.empty(0, np.int32)
        self._index([])

    @property
    def refused(self) -> int:
        """How many values were left out at a limit."""
        return int(self._totals["refused"][0])

    def names(self, slot: int) -> list[str]:
        start, width = self._spans["start"][slot], self._spans["width"][slot]
        return [self._names[feature] for feature in self._pool[start : start + width].tolist()]

    def arrange(
        self, slots: NDArray[np.int64], names: Sequence[str], numbers: NDArray[np.float64] | Cells
    ) -> Iterator[Arranged]:
        """Put each row in its entity's order. `names` are the columns of `numbers`.

        Those of a table are in natural order, and those of cells in any.
        """
        while slots.max() >= len(self._spans):
            self._spans = np.concatenate([self._spans, np.zeros_like(self._spans)])
        columns: Any = slice(None)
        if isinstance(numbers, Cells):
            starts, columns, values = numbers.starts, numbers.columns, numbers.values
        else:
            starts, values = np.arange(len(slots) + 1) * len(names), numbers.ravel()
        values, widest = np.require(values, requirements=["C", "W"]), int(np.diff(starts).max())
        begin, in_order = 0, not isinstance(numbers, Cells)
        while begin < len(slots):
            rows, most = len(slots) - begin, int(self._spans["width"][slots[begin]]) + widest
            if self._totals["used"][0] + most > len(self._pool):
                self._compact(spare=most + min(widest * rows, _MOST_SPARE_IDS))
            elif len(self._names) > self._most_names + len(names):
                self._compact(spare=most)
            if names != self._last_names:
                self._last_ids = np.fromiter(map(self._id, names), np.int32, len(names))
            self._last_names = names
            given = _ArrangeInput(slots, starts, values, self._last_ids[columns], in_order)
            room = np.empty(most + min(rows * most, _CHUNK_VALUES))
            out = Arranged(begin, room, np.zeros(rows + 1, np.int64))
            store = _FeaturePool(self._pool, self._spans, self._totals)
            done = _arrange(store, given, np.full(len(self._names), -1), out)
            if done:
                yield Arranged(begin, room[: out.starts[done]], out.starts[: done + 1])
            elif isinstance(numbers, Cells) and not in_order:
                ordered, in_order = numbers.sorted_by(list(map(natural_order, names))), True
                columns, values = ordered.columns, ordered.values
            begin += done

    def without_any(self, slots: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which of these entities have no feature yet."""
        widths = self._spans["width"].take(slots, mode="clip")
        return np.asarray((slots >= len(self._spans)) | (widths == 0))

    def assign(self, slot: int, names: Sequence[str]) -> None:
        """Give an entity with no features these, in this order, as far as the limits allow."""
        for _ in self.arrange(np.array([slot]), names, np.zeros((1, len(names)))):
            pass

    def forget(self, slots: NDArray[np.int64]) -> None:
        slots = slots[slots < len(self._spans)]
        self._totals["live"] -= self._spans["width"][slots].sum()
        self._spans[slots] = 0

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
