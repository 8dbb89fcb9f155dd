"""Which feature each column of an entity's detector stands for.

A feature joins an entity with its first finite value, in the first vacant column or a new one.
Those that join together do so in order of name. So neither the order of fields nor the batch that a
record is in can matter.

Names are held once per partition. An entity holds a run of 4-byte ids in one shared pool.
"""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inner
from bytewax_mousse.partition.detect import absences
from bytewax_mousse.partition.detect.absences import ABSENCE, SEEN_ONCE
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import natural_order

_SPAN = np.dtype([("start", "<i8"), ("width", "<i8"), ("is_counting", "<i8")])
_TOTALS = np.dtype(
    [(name, "<i8") for name in ("used", "live", "refused", "each", "together", "sparse", "vacated")]
)

_CHUNK_VALUES = 1_000_000  # Per call of the detector: one wide entity must not inflate a batch.
_MOST_SPARE_IDS = 1_000_000  # The most that the pool grows by in advance.
_SPARE_NAMES = 10_000  # So many unused names may pile up before they are dropped.


class Arranged(NamedTuple):
    """Rows from `begin` on, as `Bank.update` takes them."""

    begin: int
    values: NDArray[np.float64]
    starts: NDArray[np.int64]


class DroppedFeatures(NamedTuple):
    """An entity's features that are dead. New ones may take their columns."""

    slot: int
    columns: NDArray[np.int64]


class _FeaturePool(NamedTuple):
    pool: NDArray[np.int32]
    absences: NDArray[Any]  # Laid out like `pool`.
    spans: NDArray[Any]
    totals: NDArray[Any]
    cell_of: NDArray[np.int64]  # Scratch space, with a place for each feature.
    vacated: NDArray[np.int64]


class _ArrangeInput(NamedTuple):
    """Row i is `values[starts[i]:starts[i + 1]]`."""

    slots: NDArray[np.int64]
    starts: NDArray[np.int64]
    values: NDArray[np.float64]
    features: NDArray[np.int32]  # Of each value; or, if every row has the same, of one row's.
    in_order: bool  # Whether each row's are in order of name, which only new features need.
    keeps_all: NDArray[np.bool_]  # By row: whether dead features must stay.


@compiled
def _arrange(store: _FeaturePool, given: _ArrangeInput, out: Arranged) -> int:
    """Copy rows into `out`, each in the order of its entity's features.

    It stops when `out` or the pool may run out of room, at a row whose new features must first be
    sorted by name, and at one for which it has `vacated` columns. Returns the number of rows done.
    """
    pool, totals, values, starts = store.pool, store.totals[0], out.values, out.starts
    alike, cell_of = len(given.features) < len(given.values), store.cell_of
    for done in range(len(starts) - 1):
        row = out.begin + done
        span, start = store.spans[given.slots[row]], starts[done]
        first, last, width = given.starts[row], given.starts[row + 1], span["width"]
        most = width + last - first
        if start + most > len(values) or totals["used"] + most > len(pool):
            return done
        shift, placed, known, new = first * alike, 0, 0, 0
        for cell in range(first, last):
            cell_of[given.features[cell - shift]] = cell
        for place in range(width):
            feature = pool[span["start"] + place]
            cell, cell_of[feature] = cell_of[feature], -1
            value = given.values[cell] if cell >= first else np.nan
            values[start + place] = value
            placed, known = placed + (cell >= first), known + np.isfinite(value)
        for cell in range(first, last if placed < last - first else first):
            new += cell_of[given.features[cell - shift]] == cell and np.isfinite(given.values[cell])
        if new:
            if not (given.in_order and _admit(store, given, row, new, values[start:])):
                return done
        elif known < width or span["is_counting"]:
            own, placed_row = store.absences[span["start"] :], values[start : start + width]
            if 0 < known <= totals["sparse"] and not given.keeps_all[row]:
                totals["vacated"] = absences.vacate(own, placed_row, False, store.vacated)
                if totals["vacated"]:
                    return done
            span["is_counting"] = absences.count(own, placed_row)
        starts[done + 1] = start + span["width"]
    return len(starts) - 1


@inner
def _admit(
    store: _FeaturePool, given: _ArrangeInput, row: int, new: int, values: NDArray[np.float64]
) -> bool:
    """Add a row's `new` features to its entity and to `values`. False if it first vacated some."""
    span, totals = store.spans[given.slots[row]], store.totals[0]
    own, old = store.absences[span["start"] :], values[: span["width"]]
    vacant = absences.next_vacant(own, old, 0)
    while new and vacant < len(old):
        new, vacant = new - 1, absences.next_vacant(own, old, vacant + 1)
    if new and not given.keeps_all[row]:
        is_urgent = len(old) + new > totals["each"] or totals["live"] + new > totals["together"]
        totals["vacated"] = absences.vacate(own, old, is_urgent, store.vacated)
        if totals["vacated"]:
            return False
    absences.count(own, old)
    first, column = given.starts[row], 0
    shift = first * (len(given.features) < len(given.values))
    for cell in range(first, given.starts[row + 1]):
        feature = given.features[cell - shift]
        if store.cell_of[feature] == cell and np.isfinite(given.values[cell]):
            column = absences.next_vacant(own, old, column)
            at = column if column < len(old) else span["width"]
            if at < span["width"] or _add_column(store, span):
                store.pool[span["start"] + at], values[at] = feature, given.values[cell]
                absence = store.absences[span["start"] + at]
                absence["rows"], absence["longest"], absence["is_vacant"] = 0, SEEN_ONCE, False
    span["is_counting"] = True
    return True


@inner
def _add_column(store: _FeaturePool, span: Any) -> bool:
    """Make an entity's run of ids one longer. Returns False at a limit on features.

    The run first moves to the end of the pool, if it is not there.
    """
    totals = store.totals[0]
    if span["width"] >= totals["each"] or totals["live"] >= totals["together"]:
        totals["refused"] += 1
        return False
    if span["start"] + span["width"] != totals["used"]:
        for place in range(span["width"]):
            store.pool[totals["used"] + place] = store.pool[span["start"] + place]
            store.absences[totals["used"] + place] = store.absences[span["start"] + place]
        span["start"] = totals["used"]
        totals["used"] += span["width"]
    totals["used"] += 1
    totals["live"] += 1
    span["width"] += 1
    return True


class Features:
    """The feature names of every entity.

    Beyond `max_features` for one entity or `max_total` for all, new features are left out, unless
    dead ones can make room. The dead also go when a row has only `sparse` values or fewer, because
    the detector cannot judge that while it expects more.
    """

    def __init__(self, max_features: int, max_total: int, sparse: int = 0) -> None:
        self._pool, self._absences = np.empty(0, np.int32), np.zeros(0, ABSENCE)
        self._spans = np.zeros(1, _SPAN)
        self._totals = np.zeros(1, _TOTALS)
        self._totals["each"], self._totals["together"] = max_features, max_total
        self._totals["sparse"] = sparse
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
        self,
        slots: NDArray[np.int64],
        names: Sequence[str],
        numbers: NDArray[np.float64] | Cells,
        keeps_all: NDArray[np.bool_],
    ) -> Iterator[Arranged | DroppedFeatures]:
        """Put each row in its entity's order. `names` are the columns of `numbers`.

        Those of a table are in natural order, and those of cells in any. A row of `keeps_all`
        drops no features.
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
            given = _ArrangeInput(
                slots, starts, values, self._last_ids[columns], in_order, keeps_all
            )
            room = np.empty(most + min(rows * most, _CHUNK_VALUES))
            out = Arranged(begin, room, np.zeros(rows + 1, np.int64))
            scratch = np.full(len(self._names), -1), np.empty(len(room) + 1, np.int64)
            store = _FeaturePool(self._pool, self._absences, self._spans, self._totals, *scratch)
            done = _arrange(store, given, out)
            vacated, self._totals["vacated"] = int(self._totals["vacated"][0]), 0
            if done:
                yield Arranged(begin, room[: out.starts[done]], out.starts[: done + 1])
            if vacated:
                yield DroppedFeatures(int(slots[begin + done]), store.vacated[:vacated].copy())
            if not done and isinstance(numbers, Cells) and not in_order:
                ordered, in_order = numbers.sorted_by(list(map(natural_order, names))), True
                columns, values = ordered.columns, ordered.values
            begin += done

    def without_any(self, slots: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which of these entities have no feature yet."""
        widths = self._spans["width"].take(slots, mode="clip")
        return np.asarray((slots >= len(self._spans)) | (widths == 0))

    def assign(self, slot: int, names: Sequence[str]) -> None:
        """Give an entity with no features these, in this order, as far as the limits allow."""
        for _ in self.arrange(np.array([slot]), names, np.zeros((1, len(names))), np.ones(1, bool)):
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
        places = np.repeat(self._spans["start"] - starts, widths) + np.arange(live)
        ids, counts = self._pool[places], self._absences[places]
        used = np.zeros(len(self._names), bool)
        used[ids] = True
        self._pool = np.empty(2 * live + spare, np.int32)
        self._absences = np.zeros(len(self._pool), ABSENCE)
        self._absences[:live] = counts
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
        absent = np.flatnonzero(self._absences[: len(ids)] != np.zeros(1, ABSENCE))
        return meta, {
            "feature_ids": ids,
            "widths": self._spans["width"],
            "absent_features": absent.astype(np.int32),
            "absences": self._absences[absent],
        }

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        widths = arrays["widths"]
        self._pool, self._spans = arrays["feature_ids"].copy(), np.zeros(len(widths), _SPAN)
        self._spans["start"], self._spans["width"] = np.cumsum(widths) - widths, widths
        self._absences, self._spans["is_counting"] = np.zeros(len(self._pool), ABSENCE), widths > 0
        if "absences" in arrays:  # Format 2 had none.
            self._absences[arrays["absent_features"]] = arrays["absences"]
        self._totals["used"] = self._totals["live"] = len(self._pool)
        self._totals["refused"] = meta["refused_values"]
        self._index(meta["features"])
