"""All rows of one entity, on disk by column, so that any stretch of any feature can be read."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bytewax_mousse.pages.points import POINT, Points
from bytewax_mousse.pages.report.spool import SpooledRows

Table = NDArray[np.float64]  # Of shape (rows, features), with NaN where there is no value.

_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 50_000, 256
_FILL = np.full(8192, np.nan).tobytes()


class ColumnFile:
    """A nameless temporary file. A column is known by its position in it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (see `close`)
        self._size = 0

    def new_column(self, nbytes: int) -> int:
        """It is filled with NaN."""
        column, self._size = self._size, self._size + nbytes
        for position in range(column, self._size, len(_FILL)):
            os.pwrite(self._file.fileno(), _FILL[: self._size - position], position)
        return column

    def write(self, column: int, row: int, values: NDArray[Any]) -> None:
        if (
            os.pwrite(self._file.fileno(), values.tobytes(), column + row * values.itemsize)
            < values.nbytes
        ):
            raise OSError(f"there is no room left in {tempfile.gettempdir()}; set TMPDIR")

    def read(self, column: int, rows: range, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        size = np.dtype(dtype).itemsize
        data = os.pread(self._file.fileno(), size * len(rows), column + size * rows.start)
        return np.frombuffer(data, dtype)

    def close(self) -> None:
        self._file.close()


class History:
    def __init__(self, file: ColumnFile, rows: int) -> None:
        self.rows = rows
        self._file = file
        self._points = file.new_column(rows * POINT.itemsize)
        self._values: dict[str, int] = {}
        self._lows: dict[str, int] = {}
        self._highs: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        """Every feature that has had a value."""
        return list(self._values)

    def add(self, rows: SpooledRows, places: NDArray[np.intp]) -> None:
        """Take in the entity's next rows, which stand at these places."""
        points, names = rows.points[places], rows.names_at(places)
        first = int(points["row"][0])
        self._file.write(self._points, first, points)
        tables = rows.pick(places, names) if names else ()
        for columns, table in zip((self._values, self._lows, self._highs), tables, strict=False):
            table[np.isinf(table)] = np.nan
            for index in np.flatnonzero(~np.isnan(table).all(axis=0)).tolist():
                if names[index] not in columns:
                    columns[names[index]] = self._file.new_column(8 * self.rows)
                self._file.write(columns[names[index]], first, table[:, index])

    def within(self, start: int, stop: int) -> range:
        """Those of these rows that the entity has."""
        return range(self.rows)[max(start, 0) : max(stop, 0)]

    def blocks(self, width: int, stride: int = 1, rows: range | None = None) -> Iterator[range]:
        """The rows in runs that fit in memory at that width. Each is a multiple of `stride`."""
        rows = range(self.rows) if rows is None else rows
        length = stride * max(max(_BLOCK_CELLS // max(width, 1), _LEAST_BLOCK_ROWS) // stride, 1)
        return (rows[start : start + length] for start in range(0, len(rows), length))

    def points(self, rows: range) -> Points:
        return self._file.read(self._points, rows, POINT)

    def values(self, names: Sequence[str], rows: range) -> Table:
        return self._table(self._values, names, rows)

    def expected_range(self, names: Sequence[str], rows: range) -> tuple[Table, Table]:
        return self._table(self._lows, names, rows), self._table(self._highs, names, rows)

    def _table(self, columns: dict[str, int], names: Sequence[str], rows: range) -> Table:
        table = np.full((len(names), len(rows)), np.nan)
        for index, name in enumerate(names):
            if name in columns:
                table[index] = self._file.read(columns[name], rows)
        return table.T
