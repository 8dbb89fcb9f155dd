"""Many records by field name, whether they came one by one or as an Arrow batch."""

import math
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import chain, starmap
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import NUMBER_LIKE, Record, to_label, to_number
from mousse_connectors.times import parse_each, parse_times

ABSENT = float("nan")
"""Fills the cell of a field that a record lacks. Unlike a null, it is told by identity."""

NO_TEXT = pa.scalar("", pa.string())
"""For an untyped scalar, Arrow tries to import dateutil: 0.1 ms a call where that is absent."""

# A table may hold this many empty cells, and beyond that at most 7 for each full one.
_FREE_CELLS, _CELLS_PER_VALUE = 8192, 8
_TIME_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string()}


class Columns(Protocol):
    """A table in which a field that a record lacks reads as missing."""

    names: tuple[str, ...]

    def __len__(self) -> int: ...

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Shape (rows, names), not finite wherever there is no number."""

    def cells(self, names: Sequence[str]) -> Cells:
        """The same numbers as `numbers` gives, without the gaps."""

    def labels(self, name: str) -> pa.Array:
        """Text, null where there is none."""

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        """Nanoseconds since the epoch, or `NO_TIME`."""

    def record(self, row: int) -> Record:
        """One row, slowly."""


class ObjectColumns:
    """Columns over rows of Python scalars."""

    def __init__(self, names: tuple[str, ...], rows: Iterator[Any]) -> None:
        self.names = names
        self._index = {name: column for column, name in enumerate(names)}
        self._rows = list(rows)
        self._added: dict[str, list[Any]] = {}
        self._labels: dict[str, pa.Array] = {}

    def add(self, name: str, values: list[Any]) -> None:
        self._added[name], self.names = values, (*self.names, name)

    def __len__(self) -> int:
        return len(self._rows)

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        shape = len(self), len(names)
        if len(names) < 2:  # Then `itemgetter` gives no tuples.
            return to_numbers(self._column(names[0]) if names else []).reshape(shape)
        if not self._added.keys().isdisjoint(names):
            return np.column_stack([to_numbers(self._column(name)) for name in names])
        pick = itemgetter(*(self._index[name] for name in names))
        with suppress(struct.error, OverflowError):
            packed = starmap(
                struct.Struct(f"{len(names)}d").pack, map(pick, self._tuples(self._rows))
            )
            return np.frombuffer(bytearray().join(packed)).reshape(shape)
        cells = np.fromiter(
            chain.from_iterable(map(pick, self._tuples(self._rows))), object
        ).reshape(shape)
        try:
            return cells.astype(np.float64)
        except (ValueError, OverflowError):
            return np.column_stack([to_numbers(column.tolist()) for column in cells.T])

    def cells(self, names: Sequence[str]) -> Cells:
        return Cells.of_table(self.numbers(names))

    def labels(self, name: str) -> pa.Array:
        if name not in self._labels:
            self._labels[name] = to_labels(self._column(name))
        return self._labels[name]

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        return to_times(self._column(name), unit, day_first)

    def record(self, row: int) -> Record:
        (values,) = self._tuples([self._rows[row]])
        added = (column[row] for column in self._added.values())
        cells = zip(self.names, (*values, *added), strict=True)
        return {name: value for name, value in cells if value is not ABSENT}

    def _column(self, name: str) -> list[Any]:
        return self._added.get(name) or list(map(self._getter(self._index[name]), self._rows))

    def _tuples(self, rows: list[Any]) -> Iterable[tuple[Any, ...]]:
        return rows

    def _getter(self, column: int) -> Callable[[Any], Any]:
        return itemgetter(column)


class StructColumns(ObjectColumns):
    """Columns over decoded structs. `paths` gives each field's name by its attribute.

    Unlike tuples, they cost the garbage collector nothing.
    """

    def __init__(self, paths: dict[str, str], structs: Iterator[Any]) -> None:
        super().__init__(tuple(paths.values()), structs)
        self._paths = list(paths)
        # An empty nested object is a field of the struct, but has no path.
        is_flat = bool(self._rows) and self._rows[0].__struct_fields__ == tuple(paths)
        self._as_tuple: Any = msgspec.structs.astuple if is_flat else attrgetter(*paths)

    def _tuples(self, rows: list[Any]) -> Iterable[tuple[Any, ...]]:
        return map(self._as_tuple, rows)

    def _getter(self, column: int) -> Callable[[Any], Any]:
        return attrgetter(self._paths[column])


def is_too_sparse(cells: int, values: int) -> bool:
    return cells > _FREE_CELLS + _CELLS_PER_VALUE * values


def tabulate(records: Sequence[Record]) -> Iterator[ObjectColumns]:
    """Flat records as tables, in order: one, unless they have few fields in common."""
    blank = dict.fromkeys(set().union(*records), ABSENT)
    if is_too_sparse(len(records) * len(blank), sum(map(len, records))):
        yield from tabulate(records[: len(records) // 2])
        yield from tabulate(records[len(records) // 2 :])
    elif records:
        rows = (tuple((blank | record).values()) for record in records)
        yield ObjectColumns(tuple(blank), rows)


def to_numbers(values: list[Any]) -> NDArray[np.float64]:
    with suppress(struct.error, OverflowError):  # The quickest, and it takes nothing but numbers.
        return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values)))
    try:
        return np.array(values, object).astype(np.float64)
    except (ValueError, OverflowError):
        texts = {value: to_number(value) for value in set(values)}
        return np.fromiter(map(texts.__getitem__, values), np.float64, len(values))


def to_labels(values: list[Any] | NDArray[np.object_]) -> pa.Array:
    try:
        return _without_empty(pa.array(values, pa.string()))
    except (pa.ArrowException, OverflowError):
        return pa.array(list(map(to_label, values)), pa.string())


def to_times(values: list[Any], unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 and (kind := _TIME_TYPES.get(kinds.pop())):
        with suppress(OverflowError):
            return parse_times(pa.array(values, kind), unit, day_first)
    return parse_each(values, unit, day_first)


def _without_empty(texts: pa.Array) -> pa.Array:
    empty = pc.equal(texts, NO_TEXT)
    return pc.if_else(empty, None, texts) if empty.true_count else texts


class ArrowColumns:
    """Columns over what `arrow.flatten` gives. Python sees at most a column's distinct values."""

    def __init__(self, batch: pa.RecordBatch, clock: str | None = None) -> None:
        """`clock` is the column of times. By default it is the first of a date type, if any."""
        self.batch = batch
        kinds = zip(batch.schema.names, batch.schema.types, strict=True)
        dated = (name for name, kind in kinds if _is_dated(kind))
        self.clock = clock if clock in batch.schema.names else next(dated, None)
        self._sizes = [getattr(kind, "list_size", 0) for kind in batch.schema.types]
        self.names, self._places = _unrolled(tuple(batch.schema.names), tuple(self._sizes))

    def __len__(self) -> int:
        return len(self.batch)

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        if not names:
            return np.empty((len(self), 0))
        if any(self._sizes):
            every = np.hstack(list(map(_as_block, self.batch.columns)))
            return every.take([self._places[name].scalar for name in names], axis=1)
        chosen = self.batch.select(names)
        if not set(chosen.schema.types) <= {pa.float32(), pa.float64()}:
            chosen = pa.record_batch(list(map(as_float, chosen.columns)), list(names))
        return np.asarray(chosen.to_tensor(null_to_nan=True).to_numpy(), np.float64)

    def cells(self, names: Sequence[str]) -> Cells:
        return Cells.of_table(self.numbers(names))

    def labels(self, name: str) -> pa.Array:
        column = self._column(name)
        if _is_text(column.type):
            return _without_empty(column.cast(pa.string()))
        coded = _readable(column).dictionary_encode()
        return to_labels(coded.dictionary.to_pylist()).take(coded.indices)

    def times(self, name: str, unit: str | None, day_first: bool | None) -> NDArray[np.int64]:
        column = self._column(name)
        return parse_times(column if _is_dated(column.type) else _readable(column), unit, day_first)

    def record(self, row: int) -> Record:
        cells: list[Any] = []
        for column, size in zip(self._readable, self._sizes, strict=True):
            value = column[row].as_py()
            cells += (value or [None] * size) if size else [value]
        return {name: cells[place] for name, (place, _, _) in self._places.items()}

    @cached_property
    def _readable(self) -> list[pa.Array]:
        columns = zip(self.batch.columns, self._sizes, strict=True)
        return [column if size else _readable(column) for column, size in columns]

    def _column(self, name: str) -> pa.Array:
        _, column, item = self._places[name]
        return pc.list_element(self.batch[column], item) if item >= 0 else self.batch[column]


class _Place(NamedTuple):
    scalar: int
    column: int
    item: int  # Of a vector, or -1.


@lru_cache(maxsize=4)
def _unrolled(
    names: tuple[str, ...], sizes: tuple[int, ...]
) -> tuple[tuple[str, ...], dict[str, _Place]]:
    """The scalars' names, and their places."""
    scalars = (
        (f"{name}.{item}" if size else name, column, item)
        for column, (name, size) in enumerate(zip(names, sizes, strict=True))
        for item in range(size) or [-1]
    )
    places = {
        name: _Place(place, column, item) for place, (name, column, item) in enumerate(scalars)
    }
    return tuple(places), places


def _as_block(column: pa.Array) -> NDArray[np.float64]:
    """Shape (rows, 1), or (rows, items) for a vector."""
    size = getattr(column.type, "list_size", 0)
    block = np.full((len(column), size or 1), np.nan)
    rows = np.asarray(column.is_valid()) if size else slice(None)
    numbers = as_float(column.flatten() if size else column).to_numpy(zero_copy_only=False)
    block[rows] = numbers.reshape(-1, size or 1)
    return block


def _is_dated(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def _is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def _readable(column: pa.Array) -> pa.Array:
    """The column in one of the types that JSON has."""
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        return column
    if _is_number(column.type):
        return column.cast(pa.float64())
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.nulls(len(column), pa.string())


def as_float(column: pa.Array) -> pa.Array:
    """Null or NaN where there is no number."""
    if _is_number(column.type):
        return column.cast(pa.float64(), safe=False)
    if not _is_text(column.type):
        return pa.repeat(math.nan, len(column))
    text = column.cast(pa.string())
    text = pc.if_else(pc.match_substring_regex(text, NUMBER_LIKE, ignore_case=True), text, None)
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        coded = text.dictionary_encode()
        numbers = list(map(to_number, coded.dictionary.to_pylist()))
        return pa.array(numbers, pa.float64()).take(coded.indices)
