"""One entity's charts, built up from its rows in the second pass."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import POINT, Points, rounded, stride_for, thin, trace_json
from bytewax_mousse.pages.report.heat import HeatMap
from bytewax_mousse.pages.report.ranking import RankedEntity, strength
from bytewax_mousse.pages.report.spool import SpooledRows

# What all of a report's entities share between them, which bounds the size of the file.
_ALL_TRACE_BINS = 60_000
_ALL_HEAT_BINS = 30_000
_ALL_CLOSE_UPS = 900
# More than this for one entity would be finer than a screen.
_TRACE_BINS = 2_000
_HEAT_BINS = 600

_HEAT_FEATURES = 48
_CLOSE_UP_FEATURES = 3
_ROWS_BEFORE, _ROWS_AFTER, _LONGEST_RUN_UP = 60, 30, 200


class EntityCharts:
    def __init__(self, entity: RankedEntity, entity_count: int) -> None:
        """`entity_count` is how many entities share the report's budget of points."""
        self._entity = entity
        self._stride = stride_for(entity.rows, min(_TRACE_BINS, _ALL_TRACE_BINS // entity_count))
        self._points: Points = np.empty(0, POINT)
        self._heat_bins = min(_HEAT_BINS, _ALL_HEAT_BINS // entity_count)
        self._heat: HeatMap | None = None
        self._width = 0
        explained = [
            change
            for change in entity.changes
            if change["features"] and change["features"][0]["observed"] is not None
        ]
        explained.sort(key=strength, reverse=True)
        self._close_ups = [
            _CloseUp(change, entity.rows) for change in explained[: _ALL_CLOSE_UPS // entity_count]
        ]

    def add(self, rows: SpooledRows, places: NDArray[np.intp]) -> None:
        """Take in the entity's next rows, which stand at these places."""
        points = rows.points[places]
        self._points = thin(np.concatenate([self._points, points]), self._stride)
        names = rows.names[places[-1]]
        if not names:
            return
        self._width = max(self._width, len(names))
        if self._heat is None:
            chosen = _heat_features(names, self._entity.changes)
            self._heat = HeatMap(chosen, self._entity.rows, self._heat_bins)
        self._heat.add(points["row"], rows.pick(places, self._heat.names))
        for close_up in self._close_ups:
            close_up.add(rows, places, first_row=int(points["row"][0]))

    def json(self) -> Json:
        """The charts. Each close-up is put into its change."""
        charts = {"trace": trace_json(self._points)}
        if self._heat is not None:
            onsets = [change["onset_row"] for change in self._entity.changes]
            heat = self._heat.json(min(onsets, default=self._entity.rows))
            charts["heat"] = heat | {"width": self._width}
            for close_up in self._close_ups:
                close_up.change["close_up"] = close_up.json()
        return charts


def _heat_features(names: Sequence[str], changes: list[Json]) -> list[str]:
    """The features that the changes blame most, and then the others in the entity's own order."""
    blame: defaultdict[str, float] = defaultdict(float)
    for change in changes:
        for feature in change["features"]:
            blame[feature["name"]] += feature["share"]
    return sorted(dict.fromkeys([*names, *blame]), key=lambda name: -blame[name])[:_HEAT_FEATURES]


class _CloseUp:
    """A change's leading features, row by row, from before its onset until after its alarm."""

    def __init__(self, change: Json, entity_rows: int) -> None:
        self.change = change
        self._names = [feature["name"] for feature in change["features"][:_CLOSE_UP_FEATURES]]
        self._start = max(0, change["onset_row"] - _ROWS_BEFORE, change["row"] - _LONGEST_RUN_UP)
        self._stop = min(entity_rows, change["row"] + 1 + _ROWS_AFTER)
        self._times = np.full(self._stop - self._start, np.nan)
        self._values = np.full((self._stop - self._start, len(self._names)), np.nan)
        self._expected_range = np.full((2, *self._values.shape), np.nan)

    def add(self, rows: SpooledRows, places: NDArray[np.intp], first_row: int) -> None:
        inside = places[max(0, self._start - first_row) : max(0, self._stop - first_row)]
        if len(inside):
            points = rows.points[inside]
            self._times[points["row"] - self._start] = points["time"]
            self._values[points["row"] - self._start] = rows.pick(inside, self._names)
            if (expected_range := rows.expected_range(inside, self._names)) is not None:
                self._expected_range[:, points["row"] - self._start] = expected_range

    def json(self) -> Json:
        digits = [_digits_for(values) for values in self._values.T]
        lows, highs = (
            [
                rounded(*pair) if np.isfinite(pair[0]).any() else []
                for pair in zip(edge.T, digits, strict=True)
            ]
            for edge in self._expected_range
        )
        return {
            "row": list(range(self._start, self._stop)),
            "time": self._times.tolist(),
            "values": list(map(rounded, self._values.T, digits)),
            "lows": lows,
            "highs": highs,
        }


def _digits_for(values: NDArray[np.float64]) -> int:
    """Enough to draw small movements of a large value."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if low <= 0 <= high or low == high:
        return 6
    return 5 + int(np.log10(max(1.0, abs(high) / (high - low))))
