"""An incident's plot: a few of its rows, chosen so that lines through them look like the data.

Every row is added. A full plot then drops the point that changes its lines least, so it keeps both
sides of a step. It always keeps its first and last rows, and each feature's farthest.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inlined, inner
from bytewax_mousse.partition.incidents.tables import PLOT_POINTS, IncidentTables, RowValues, cell

# Errors are parts of a feature's first move.
_LEAST_ERROR = 0.02  # So the points of a straight line are spread evenly.
_GAP_ERROR = 0.25  # Of dropping the value next to a gap.


@compiled
def add_rows(
    table: IncidentTables,
    place: int,
    seqs: NDArray[np.int64],
    times: NDArray[np.int64],
    rows: NDArray[np.float64],
) -> None:
    """`rows` has shape (rows, 3, features): values, lows and highs."""
    for row in range(len(seqs)):
        add_row(table, place, seqs[row], times[row], (rows[row, 0], rows[row, 1], rows[row, 2]))


@inner
def add_row(table: IncidentTables, place: int, seq: int, time: int, row: RowValues) -> None:
    """Put a row in its place. If the plot has it already, only its gaps are filled."""
    incident = table.incidents[place]
    seqs, at = incident["plot_seq"], incident["points"]
    while at and seqs[at - 1] >= seq:
        at -= 1
    is_new = at == incident["points"] or seqs[at] != seq
    if is_new:
        spare = _least_missed(table, place) if incident["points"] == PLOT_POINTS else -1
        if spare < 0:
            spare, incident["points"] = incident["points"], incident["points"] + 1
        at -= spare < at
        _shift(table, place, spare, at)
        seqs[at], incident["plot_time"][at] = seq, time
    for index in range(incident["features"]):
        feature = table.features[place, index]
        if is_new or np.isnan(feature["line"][at]):
            value, low, high = cell(row, feature["column"])
            feature["line"][at] = value - feature["origin"]
            if len(table.bands):
                table.bands[place, index, at, 0] = low - feature["origin"]
                table.bands[place, index, at, 1] = high - feature["origin"]


@inner
def _shift(table: IncidentTables, place: int, spare: int, wanted: int) -> None:
    """Move the points between two places by one, so that `wanted` is spare."""
    incident, step = table.incidents[place], 1 if wanted > spare else -1
    for point in range(spare, wanted, step):
        incident["plot_seq"][point] = incident["plot_seq"][point + step]
        incident["plot_time"][point] = incident["plot_time"][point + step]
        for index in range(incident["features"]):
            line = table.features[place, index]["line"]
            line[point] = line[point + step]
            for end in range(2 if len(table.bands) else 0):
                table.bands[place, index, point, end] = table.bands[place, index, point + step, end]


@inner
def _least_missed(table: IncidentTables, place: int) -> int:
    incident = table.incidents[place]
    seqs, best, least = incident["plot_seq"], 1, np.inf
    for point in range(PLOT_POINTS - 2, 0, -1):
        width = seqs[point + 1] - seqs[point - 1]
        if _LEAST_ERROR * _LEAST_ERROR * width >= least:
            continue
        share, error = (seqs[point] - seqs[point - 1]) / width, 0.0
        for index in range(incident["features"]):
            feature = table.features[place, index]
            unit = abs(feature["move"]) + feature["spread"]
            error = max(error, _error(feature["line"], point, share, unit))
            if len(table.bands):
                error = max(error, _error(table.bands[place, index, :, 1], point, share, unit))
            if feature["farthest_seq"] == seqs[point]:
                error = np.inf
        cost = (error + _LEAST_ERROR) * (error + _LEAST_ERROR) * width
        if cost < least:
            best, least = point, cost
    return best


@inlined
def _error(line: Any, point: int, share: float, unit: float) -> float:
    if np.isnan(line[point]):
        return 0.0
    error = abs(line[point - 1] + share * (line[point + 1] - line[point - 1]) - line[point]) / unit
    return _GAP_ERROR if np.isnan(error) else float(error)
