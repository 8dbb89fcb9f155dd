"""Puts irregular telemetry on a regular grid. Times are seconds since the epoch, in order."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def rates(seconds: Floats, totals: Floats) -> Floats:
    """A counter's increase per second. The first sample has none, and a reset gives 0."""
    return np.concatenate([[np.nan], np.maximum(np.diff(totals), 0) / np.diff(seconds)])


def latest_at(grid: Floats, seconds: Floats, values: Floats) -> Floats:
    """The last sample at or before each time of the grid, or NaN before the first sample."""
    return np.concatenate([[np.nan], values])[np.searchsorted(seconds, grid, side="right")]
