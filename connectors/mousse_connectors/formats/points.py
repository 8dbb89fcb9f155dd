"""Points of tagged time series as columns. Tags are held once for each series."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, count, repeat
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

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


class PointColumns:
    """Point i has the tags `heads[series[i]]`. `stamps` are their times, as written."""

    def __init__(
        self,
        heads: list[Record],
        series: NDArray[Any],
        stamps: list[Any] | pa.Array,
        fields: Fields,
    ) -> None:
        self._heads, self._series, self._stamps, self._fields = heads, series, stamps, fields
        self._tags = set().union(*heads)
        self._labels: dict[str, pa.Array] = {}
        self.names = tuple(sorted({STAMP, *self._tags, *fields.names}))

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
        return len(self._series)

    def alike(self, names: Sequence[str]) -> NDArray[np.int64] | None:
        """Numbers that points share only if they agree in these fields, if those are all tags."""
        return self._series.astype(np.int64) if self._tags.issuperset(names) else None

    def cells(self, names: Sequence[str]) -> Cells:
        cells = self._chosen(names)
        return cells.only((cells.columns >= 0) & np.isfinite(cells.values))

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        return self.cells(names).table(len(names))

    def labels(self, name: str) -> pa.Array:
        if name in self._tags:
            if name not in self._labels:
                own = list(map(dict.get, self._heads, repeat(name)))
                self._labels[name] = to_labels(own).take(self._series)
            return self._labels[name]
        return to_labels(self._values(name))

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        if name == STAMP and not isinstance(self._stamps, list):
            return parse_times(self._stamps, unit, day_first)
        return to_times(self._values(name), unit, day_first)

    def record(self, row: int) -> Record:
        names, cells, written = self._fields
        own = np.arange(cells.starts[row], cells.starts[row + 1])
        pairs = zip(cells.columns[own], written(own), strict=True)
        fields = {names[column]: value for column, value in pairs if value is not ABSENT}
        stamp = self._stamps[row] if isinstance(self._stamps, list) else self._stamps[row].as_py()
        return Point(self._heads[self._series[row]], fields, stamp).record()

    def _chosen(self, names: Sequence[str]) -> Cells:
        """All cells, with their places in `names` or -1."""
        places = {name: place for place, name in enumerate(names)}
        place_of = np.array([places.get(name, -1) for name in self._fields.names], np.int64)
        return self._fields.cells.renumbered(place_of[self._fields.cells.columns])

    def _values(self, name: str) -> list[Any]:
        if name == STAMP:
            return self._stamps if isinstance(self._stamps, list) else self._stamps.to_pylist()
        if name in self._tags:
            return [self._heads[series].get(name) for series in self._series.tolist()]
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
