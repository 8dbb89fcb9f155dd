"""The heat map: how far each feature strays from its usual level, bin by bin of rows."""

import warnings

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import stride_for

# The distance from usual, in spreads, that gets the full colour.
_FULL_COLOUR = 12
_FARTHEST = 999


class HeatMap:
    """Keeps each bin's extremes and not its mean, so that a spike of one row stays visible."""

    def __init__(self, names: list[str], rows: int, bins: int) -> None:
        self.names = names
        self._stride = stride_for(rows, bins)
        shape = ((rows - 1) // self._stride + 1, len(names))
        self._highs = np.full(shape, np.nan)
        self._lows = np.full(shape, np.nan)

    def add(self, rows: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        """`rows` ascend, and `values` has shape (rows, names)."""
        values = np.where(np.isfinite(values), values, np.nan)
        bins, firsts = np.unique(rows // self._stride, return_index=True)
        self._highs[bins] = np.fmax(self._highs[bins], np.fmax.reduceat(values, firsts))
        self._lows[bins] = np.fmin(self._lows[bins], np.fmin.reduceat(values, firsts))

    def json(self, first_onset: int) -> Json:
        """The map as the page takes it.

        The baseline is taken from the rows before the first change, or from the first quarter of
        the rows if that is more.
        """
        usual_bins = max(first_onset // self._stride, len(self._highs) // 4, 1)
        highs, lows = _in_spreads(self._highs, usual_bins), _in_spreads(self._lows, usual_bins)
        levels = np.where(np.abs(highs) >= np.abs(lows), highs, lows)
        return {
            "names": self.names,
            "stride": self._stride,
            "limit": _FULL_COLOUR,
            "levels": np.clip(levels, -_FARTHEST, _FARTHEST).round(1).T.tolist(),
        }


def _in_spreads(values: NDArray[np.float64], usual_bins: int) -> NDArray[np.float64]:
    """Robust z-scores by column. A constant that moves is infinitely far from usual."""
    # Gaps go last, so that a feature which joined late is judged by its own first bins.
    present_first = np.argsort(np.isnan(values), axis=0, stable=True)
    usual = np.take_along_axis(values, present_first[:usual_bins], axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        centre = np.nanmedian(usual, axis=0)
        # Nine in ten normal values lie within 1.645 deviations; the median would be 0 for counts.
        spread = np.nanquantile(np.abs(usual - centre), 0.9, axis=0) / 1.645
        return np.where(values == centre, 0.0, (values - centre) / spread)
