"""Adds each rate to the observations, and turns counts of categories into shares."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.read.series import Kind
from bytewax_mousse.settings.rates import Operand, Rate
from mousse_connectors.formats.cells import Cells, starts_of

has_series = lru_cache(65_536)(Operand.has_series)
_SHARES = (Kind.CATEGORY, Kind.NOVELTY, Kind.MATCHES)


class Sums(NamedTuple):
    """Observations as their buckets added them up. Each column has a name and a `Kind`."""

    names: list[str]
    kinds: NDArray[np.int64]
    cells: Cells

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        if len(parts) == 1:
            return parts[0]
        places: dict[tuple[str, int], int] = {}
        columns = [np.zeros(0, np.int64)]
        for part in parts:
            keys = zip(part.names, part.kinds.tolist(), strict=True)
            own = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
            columns.append(own[part.cells.columns])
        widths = np.concatenate([columns[0], *(np.diff(part.cells.starts) for part in parts)])
        values = np.concatenate([[], *(part.cells.values for part in parts)])
        names, kinds = (
            [name for name, _ in places],
            np.array([kind for _, kind in places], np.int64),
        )
        return cls(names, kinds, Cells(starts_of(widths), np.concatenate(columns), values))

    def columns_of(self, operand: Operand) -> NDArray[np.bool_]:
        summed = map(_summed_series, self.names, self.kinds.tolist())
        return np.array([bool(name) and has_series(operand, name) for name in summed], bool)

    def total(self, columns: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Each row's sum of these columns. It is NaN for a row that has none of them."""
        cells = self.cells.only(columns[self.cells.columns])
        if np.count_nonzero(columns) > 2:  # The order of adding must not depend on the batch.
            cells = cells.sorted_by(self.names)
        sums = np.bincount(cells.rows(), cells.values, len(cells))
        return np.where(np.diff(cells.starts) > 0, sums, np.nan)


def _summed_series(name: str, kind: int) -> str:
    """The series of which a column holds the sum, or "" if it holds something else."""
    if kind != Kind.AMOUNT:
        return name if kind in (Kind.GAUGE, Kind.COUNTER, Kind.TOTAL) else ""
    stem, brace, tags = name.partition("{")
    return stem.removesuffix(".sum") + brace + tags if stem.endswith(".sum") else ""


def with_rates(sums: Sums, rates: Sequence[Rate]) -> tuple[list[str], Cells]:
    """The names and cells that the detector is given."""
    names, cells = list(sums.names), sums.cells
    is_share = np.isin(sums.kinds, _SHARES)[cells.columns]
    events = cells.spread(sums.total(sums.kinds == Kind.EVENTS))
    with np.errstate(all="ignore"):
        values = np.where(is_share, cells.values / events, cells.values)
        found: list[tuple[NDArray[Any], ...]] = [(cells.rows(), cells.columns, values)]
        for rate in (each for each in rates if each.operands):
            above, below = (sums.total(sums.columns_of(each)) for each in rate.operands)
            found.append((np.arange(len(cells)), np.full(len(cells), len(names)), above / below))
            names.append(rate.name)
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    cells = Cells.of_rows(rows, columns, values, len(cells))
    return names, cells.only(np.isfinite(cells.values))
