"""A few features over a stretch of rows, as the input had them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import rounded, stride_for
from bytewax_mousse.pages.report.history import History, Table

MOST_FEATURES = 3
_ROWS_BEFORE, _ROWS_AFTER = 60, 30
_WHOLE_ROWS = 200  # A longer stretch is thinned...
_BINS = 40  # ...to a few rows of each of these.


def close_up(history: History, names: Sequence[str], onset: int, last: int) -> Json:
    """From before the row `onset` until after the row `last`."""
    names = [name for name in names if name in history.names][:MOST_FEATURES]
    rows = history.within(onset - _ROWS_BEFORE, last + 1 + _ROWS_AFTER)
    stride = 1 if len(rows) <= _WHOLE_ROWS else stride_for(len(rows), _BINS)
    parts = []
    for block in history.blocks(len(names), stride, rows):
        values, points = history.values(names, block), history.points(block)
        kept = shape_rows(values, stride)
        tables = (values, *history.expected_range(names, block))
        parts.append([each[kept] for each in (points["row"], points["time"], *tables)])
    if not (parts and names):
        return {"names": [], "row": [], "time": [], "values": [], "lows": [], "highs": []}
    numbers, times, values, *expected_range = map(np.concatenate, zip(*parts, strict=True))
    digits = [_digits_for(column) for column in values.T]
    lows, highs = (
        [
            rounded(*it) if np.isfinite(it[0]).any() else []
            for it in zip(edge.T, digits, strict=True)
        ]
        for edge in expected_range
    )
    return {
        "names": names,
        "row": numbers.tolist(),
        "time": times.tolist(),
        "values": list(map(rounded, values.T, digits)),
        "lows": lows,
        "highs": highs,
    }


def named_in(record: Json) -> list[str]:
    """What to plot for a change or an incident: its features, and the leader's first partner."""
    names = [each["name"] for each in record["features"]]
    relations = {each["feature"]: each["partners"] for each in record["relations"] or ()}
    partners = relations.get(names[0], [])[:1] if names else []
    return list(dict.fromkeys([*names[:1], *partners, *names]))


def shape_rows(values: Table, stride: int) -> NDArray[np.intp]:
    """The rows to keep so that a line through them looks like a line through all.

    Of each `stride` rows these are the first and the last. For each feature they are also its
    lowest and highest, both sides of its largest step, and its longest gap with both its sides.
    """
    if stride == 1:
        return np.arange(len(values))
    kept = []
    for start in range(0, len(values), stride):
        table = values[start : start + stride]
        own = [0, len(table) - 1]
        for column in table.T:
            present = np.flatnonzero(~np.isnan(column))
            own += [present[it(column[present])] for it in (np.argmin, np.argmax) if len(present)]
            if len(present) > 1:
                step = np.abs(np.diff(column[present] / 2)).argmax()
                own += [*present[step : step + 2]]
            edges = np.r_[-1, present, len(column)]
            before, after = edges[np.diff(edges).argmax() :][:2]
            own += [before, before + 1, after] if after > before + 1 else []
        kept.append(start + np.clip(own, 0, len(table) - 1))
    return np.unique(np.concatenate(kept))


def _digits_for(values: NDArray[np.float64]) -> int:
    """Enough to draw small movements of a large value."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if low <= 0 <= high or low == high:
        return 6
    return max(6, 5 + int(np.log10(max(1.0, abs(high) / (high - low)))))
