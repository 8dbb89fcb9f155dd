"""Points of tagged time series as columns. Tags are held once for each series."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count, repeat
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.batches import NO_TIME
from mousse_connectors.formats.cells import Cells, starts_of
from mousse_connectors.formats.columns import ABSENT, to_labels, to_numbers, to_times
from mousse_connectors.formats.record import STAMP, Point, Record
from mousse_connectors.times import parse_times

T = TypeVar("T")


class Fields(NamedTuple):
    """The points' fields. `cells` has text too, as NaN; `written` gives cells as they came."""

    names: list[str]
    cells: Cells
    written: Callable[[NDArray[np.int64]], list[Any]]

    @classmethod
    def of(cls, names: list[str], cells: Cells, values: Callable[[], list[Any]]) -> "Fields":
        return cls(names, cells, lambda places: list(map(values().__getitem__, places.tolist())))


class _Layer(NamedTuple):
    heads: list[Record]
    series: NDArray[Any]
    names: set[str]


class PointColumns:
    """Point i has the tags `heads[series[i]]`. `stamps` are their times, as written.

    `more` are further pairs of heads and series, whose tags prevail over those before. `whole` are
    fields that have a whole number for each point, or 0 for none.
    """

    def __init__(
        self,
        heads: list[Record],
        series: NDArray[Any],
        stamps: list[Any] | pa.Array,
        fields: Fields,
        more: Sequence[tuple[list[Record], NDArray[Any]]] = (),
        whole: Mapping[str, NDArray[np.int64]] | None = None,
    ) -> None:
        self._stamps, self._fields, self.whole = stamps, fields, whole or {}
        self._layers = [
            _Layer(own, places, set().union(*own)) for own, places in ((heads, series), *more)
        ]
        self._tags = set().union(*(layer.names for layer in self._layers))
        self._labels: dict[str, pa.Array] = {}
        self.names = tuple(sorted({STAMP, *self._tags, *self.whole, *fields.names}))

    @classmethod
    def of(cls, points: Sequence[Point]) -> "PointColumns":
        """Points that have the same object for a head share a series."""
        heads, fields, stamps = (list(map(itemgetter(part), points)) for part in range(3))
        names, columns = numbered(chain.from_iterable(fields))
        _, firsts, series = np.unique(_each(id, heads), return_index=True, return_inverse=True)
        distinct = [heads[first] for first in firsts.tolist()]
        starts = starts_of(_each(len, fields))
        values = list(chain.from_iterable(map(dict.values, fields)))
        cells = Cells(starts, columns, to_numbers(values))
        return cls(distinct, series, stamps, Fields.of(names, cells, lambda: values))

    def __len__(self) -> int:
        return len(self._fields.cells)

    def alike(self, names: Sequence[str]) -> NDArray[np.int64] | None:
        """Numbers that points share only if they agree in these fields, if those are all tags."""
        if not self._tags.issuperset(names):
            return None
        numbers = np.zeros(len(self), np.int64)
        for heads, series, own in self._layers:
            if not own.isdisjoint(names):
                numbers = numbers * len(heads) + series
        return numbers

    def cells(self, names: Sequence[str]) -> Cells:
        cells = self._chosen(names)
        return cells.only((cells.columns >= 0) & np.isfinite(cells.values))

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        return self.cells(names).table(len(names))

    def labels(self, name: str) -> pa.Array:
        if name in self._tags:
            if name not in self._labels:
                found = [
                    to_labels(list(map(dict.get, heads, repeat(name)))).take(series)
                    for heads, series, own in reversed(self._layers)
                    if name in own
                ]
                self._labels[name] = found[0] if len(found) == 1 else pc.coalesce(*found)
            return self._labels[name]
        return to_labels(self._values(name))

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        if name == STAMP and not isinstance(self._stamps, list):
            return parse_times(self._stamps, unit, day_first)
        if name in self.whole:
            return np.where(self.whole[name] == 0, NO_TIME, self.whole[name])
        return to_times(self._values(name), unit, day_first)

    def record(self, row: int) -> Record:
        names, cells, written = self._fields
        own = np.arange(cells.starts[row], cells.starts[row + 1])
        pairs = zip(cells.columns[own], written(own), strict=True)
        fields = {names[column]: value for column, value in pairs if value is not ABSENT}
        stamp = self._stamps[row] if isinstance(self._stamps, list) else self._stamps[row].as_py()
        return Point(self._head(row), fields, stamp).record()

    def _head(self, row: int) -> Record:
        head: Record = {name: int(own[row]) for name, own in self.whole.items() if own[row]}
        for heads, series, _ in self._layers:
            head |= heads[series[row]]
        return head

    def _chosen(self, names: Sequence[str]) -> Cells:
        """All cells, with their places in `names` or -1."""
        places = {name: place for place, name in enumerate(names)}
        place_of = np.array([places.get(name, -1) for name in self._fields.names], np.int64)
        return self._fields.cells.renumbered(place_of[self._fields.cells.columns])

    def _values(self, name: str) -> list[Any]:
        if name == STAMP:
            return self._stamps if isinstance(self._stamps, list) else self._stamps.to_pylist()
        if name in self._tags or name in self.whole:
            return [self._head(row).get(name) for row in range(len(self))]
        cells, values = self._chosen([name]), np.full(len(self), None)
        own = np.flatnonzero(cells.columns == 0)
        values[cells.rows()[own]] = self._fields.written(own)
        return list(values)


class Texts:
    """Gathers the text that tells each point's series, to find the distinct ones all at once."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._lengths: list[NDArray[np.int64]] = []

    def add(self, texts: Sequence[Any]) -> None:
        self._parts.append(b"".join(texts))
        self._lengths.append(_each(len, texts))

    def numbered(self) -> tuple[list[bytes], NDArray[np.int64]]:
        ends = starts_of(np.concatenate(self._lengths))
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(self._parts))]
        coded = pa.Array.from_buffers(pa.large_binary(), len(ends) - 1, buffers).dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def numbered(items: Iterable[T]) -> tuple[list[T], NDArray[np.int64]]:
    """The distinct items, and each one's place among them."""
    numbers: dict[T, int] = defaultdict(count().__next__)
    places = np.fromiter(map(numbers.__getitem__, items), np.int64)
    return list(numbers), places


def _each(measure: Callable[[Any], int], items: Sequence[Any]) -> NDArray[np.int64]:
    return np.fromiter(map(measure, items), np.int64, len(items))
