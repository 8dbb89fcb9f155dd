"""Holds a backtest's rows in a nameless temporary file, to be read once more at the end."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.pages.points import Points
from bytewax_mousse.partition.events import ExpectedRange, Observations

# Large enough that each entity's turn in a chunk is worth its Python overhead.
_CHUNK_BYTES = 32 << 20


@dataclass(frozen=True, slots=True)
class Chunk:
    """Rows of many entities. Row i has `widths[i]` of the flat `values`, called `names[i]`."""

    points: Points
    values: NDArray[np.float64]
    widths: NDArray[np.int64]
    names: Sequence[Sequence[str]]
    expected_range: ExpectedRange | None = None

    @classmethod
    def of(cls, points: Points, observations: Observations | None) -> Self:
        if observations is None:
            return cls(points, np.empty(0), np.zeros(len(points), np.int64), [()] * len(points))
        if observations.withheld is not None:
            points["withheld"] = observations.withheld
        widths, names = np.diff(observations.starts), observations.names
        return cls(points, observations.values, widths, names, observations.expected_range)


class SpooledRows:
    """Consecutive chunks joined into one, from which features can be picked by name."""

    def __init__(self, chunks: list[Chunk]) -> None:
        self.points: Points = np.concatenate([chunk.points for chunk in chunks])
        self.names = [names for chunk in chunks for names in chunk.names]
        # The NaN at the end is what a missing feature points at.
        self._values = np.concatenate([*(chunk.values for chunk in chunks), [np.nan]])
        self._expected_range = None
        if any(chunk.expected_range for chunk in chunks):
            ranges = [chunk.expected_range or [np.nan * chunk.values] * 2 for chunk in chunks]
            self._expected_range = np.hstack([*ranges, np.full((2, 1), np.nan)])
        self._widths = np.concatenate([chunk.widths for chunk in chunks])
        self._starts = np.cumsum(self._widths) - self._widths

    def names_at(self, places: NDArray[np.intp]) -> list[str]:
        """The features of any of these rows."""
        layouts = groupby(self.names[place] for place in places.tolist())
        return list(dict.fromkeys(name for names, _ in layouts for name in names))

    def pick(self, places: NDArray[np.intp], features: Sequence[str]) -> list[NDArray[np.float64]]:
        """The values, and then both ends of their expected range if there is one.

        Each has shape (places, features), with NaN where a row lacks a feature.
        """
        cells = self._cells(places, features)
        if self._expected_range is None:
            return [self._values[cells]]
        return [self._values[cells], *self._expected_range[:, cells]]

    def _cells(self, places: NDArray[np.intp], features: Sequence[str]) -> NDArray[np.int64]:
        layouts, lengths = [], []
        for names, run in groupby(self.names[place] for place in places.tolist()):
            column_of = {name: column for column, name in enumerate(names)}
            layouts.append([column_of.get(name, -1) for name in features])
            lengths.append(len(list(run)))
        columns = np.repeat(np.array(layouts, np.int64), lengths, axis=0)
        present = (columns >= 0) & (columns < self._widths[places, None])
        return np.where(present, self._starts[places, None] + columns, -1)


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (see `close`)

    def append(self, chunk: Chunk) -> None:
        pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[SpooledRows]:
        end = self._file.tell()
        self._file.seek(0)
        while (start := self._file.tell()) < end:
            chunks = []
            while self._file.tell() < min(end, start + _CHUNK_BYTES):
                chunks.append(pickle.load(self._file))
            yield SpooledRows(chunks)

    def close(self) -> None:
        self._file.close()
