"""Finds series that come too seldom to warm up, as those that are sent only on change do."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells

_ROWS, _LEAST_ROWS = 1000, 200  # Rows of the first entity, the only one looked at.
_SHARE = 0.01


class SparseSeriesFinder:
    """Counts how often each series of the first observation comes again.

    Only those series count, because a subscription opens with every value.
    """

    def __init__(self) -> None:
        self._rows = 0
        self._seen: Counter[str] = Counter()
        self._seen_early: Counter[str] = Counter()  # It may come often only once it is broken.
        self._first: list[str] = []

    def see(
        self, slots: NDArray[np.int64], names: list[str], numbers: NDArray[np.float64] | Cells
    ) -> None:
        own = slots == 0
        if self._rows >= _ROWS or not isinstance(numbers, Cells) or not own.any():
            return
        cells = numbers.only_rows(own)[: _ROWS - self._rows]
        self._first = self._first or [names[column] for column in cells[:1].columns.tolist()]
        early = cells[: max(_LEAST_ROWS - self._rows, 0)]
        for seen, part in ((self._seen, cells), (self._seen_early, early)):
            counts = np.bincount(part.columns)
            seen.update({names[at]: int(counts[at]) for at in np.flatnonzero(counts).tolist()})
        self._rows += len(cells)

    def names(self, finished: bool) -> list[str]:
        if self._rows < (_LEAST_ROWS if finished else _ROWS):
            return []
        first, self._first = self._first, []
        seldom = _SHARE * self._rows
        return sorted(it for it in first if self._seen[it] <= seldom or self._seen_early[it] == 1)
