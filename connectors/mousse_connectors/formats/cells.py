"""A sparse table of finite numbers, in compressed sparse row (CSR) form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Cells:
    """Row i has the `columns` and `values` from `starts[i]` to `starts[i + 1]`, in any order."""

    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[np.float64]

    @classmethod
    def of_table(cls, numbers: NDArray[np.float64]) -> "Cells":
        count, width = numbers.shape
        columns = np.tile(np.arange(width), count)
        every = cls(np.arange(count + 1) * width, columns, numbers.ravel())
        return every.only(np.isfinite(every.values))

    @classmethod
    def of_rows(
        cls, rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], count: int
    ) -> "Cells":
        """Build it from each cell's row, column and value, in any order."""
        order = np.argsort(rows, kind="stable")
        return cls(starts_of(np.bincount(rows, minlength=count)), columns[order], values[order])

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        """The rows of one part after those of another."""
        if len(parts) == 1:
            return parts[0]
        lengths, columns, values = zip(
            *((np.diff(it.starts), it.columns, it.values) for it in parts), strict=True
        )
        return cls(starts_of(np.concatenate(lengths)), *map(np.concatenate, (columns, values)))

    def take(self, rows: NDArray[np.int64]) -> "Cells":
        lengths = np.diff(self.starts)[rows]
        starts = starts_of(lengths)
        cells = np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
        return Cells(starts, self.columns[cells], self.values[cells])

    def rows(self) -> NDArray[np.int64]:
        """Each cell's row."""
        return self.spread(np.arange(len(self)))

    def spread(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """Each row's item, once for each of its cells."""
        return np.repeat(by_row, np.diff(self.starts))

    def only(self, cells: NDArray[np.bool_]) -> "Cells":
        if cells.all():
            return self
        return Cells(starts_of(cells)[self.starts], self.columns[cells], self.values[cells])

    def only_rows(self, rows: NDArray[np.bool_]) -> "Cells":
        cells = self.spread(rows)
        return Cells(starts_of(np.diff(self.starts)[rows]), self.columns[cells], self.values[cells])

    def renumbered(self, columns: NDArray[np.int64]) -> "Cells":
        return Cells(self.starts, columns, self.values)

    def sorted_by(self, keys: Sequence[Any]) -> "Cells":
        """A copy with each row's cells in the order of their columns' keys."""
        ranks = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
        moved = np.argsort(self.rows() * len(keys) + ranks[self.columns], kind="stable")
        return Cells(self.starts, self.columns[moved], self.values[moved])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: slice) -> "Cells":
        begin, end, _ = rows.indices(len(self))
        starts = self.starts[begin : end + 1]
        own = slice(starts[0], starts[-1])
        return Cells(starts - starts[0], self.columns[own], self.values[own])

    def table(self, width: int) -> NDArray[np.float64]:
        """Shape (rows, width), with NaN in the gaps."""
        numbers = np.full((len(self), width), np.nan)
        numbers[self.rows(), self.columns] = self.values
        return numbers


def starts_of(lengths: NDArray[Any]) -> NDArray[np.int64]:
    """Where each run of these lengths starts, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def distinct_numbers(numbers: NDArray[np.int64]) -> tuple[list[int], NDArray[np.int64]]:
    """The distinct ones among numbers from 0 up, and each one's place among them."""
    if (size := int(numbers.max(initial=0)) + 1) > 4 * len(numbers):
        coded = pa.array(numbers).dictionary_encode()
        return coded.dictionary.to_numpy().tolist(), coded.indices.to_numpy().astype(np.int64)
    used = np.zeros(size, bool)
    used[numbers] = True
    return np.flatnonzero(used).tolist(), numbers if used.all() else (np.cumsum(used) - 1)[numbers]
