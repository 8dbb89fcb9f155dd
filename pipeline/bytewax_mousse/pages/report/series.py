"""Every feature of an entity over all its rows, packed for the page, so that any can be plotted."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import stride_for
from bytewax_mousse.pages.report.history import History, Table

LEAST_POINTS, MOST_POINTS = 200, 30_000
_LARGEST = float(np.finfo(np.float32).max)


def series(history: History, most_points: int) -> Json:
    """With more rows than `most_points`, each `stride` rows become their lowest and their highest.

    `values` are float32, feature after feature, and less each feature's `origin`. `rows` and
    `times` are float64.
    """
    names = history.names
    stride = 1 if history.rows <= most_points else stride_for(history.rows, most_points // 2)
    point_parts, value_parts = [], []
    for block in history.blocks(len(names), stride):
        points, values = history.points(block), history.values(names, block)
        if stride > 1:
            firsts = np.arange(0, len(block), stride)
            lasts = np.minimum(firsts + stride, len(block)) - 1
            points, values = (
                points[np.column_stack([firsts, lasts]).ravel()],
                _extremes(values, stride),
            )
        point_parts.append(points)
        value_parts.append(values)
    points, values = np.concatenate(point_parts), np.concatenate(value_parts)
    origins = _origins(values)
    return {
        "names": names,
        "stride": stride,
        "origins": origins.tolist(),
        "rows": _packed(points["row"].astype("<f8")),
        "times": _packed(points["time"].astype("<f8")),
        "values": _packed((values - origins).T.clip(-_LARGEST, _LARGEST).astype("<f4")),
    }


def _extremes(values: Table, stride: int) -> Table:
    """Each bin's lowest and highest value, in the order in which they came."""
    padded = np.pad(values, ((0, -len(values) % stride), (0, 0)), constant_values=np.nan)
    bins = padded.reshape(-1, stride, values.shape[1])
    missing = np.isnan(bins)
    lowest = np.where(missing, np.inf, bins).argmin(axis=1)
    highest = np.where(missing, -np.inf, bins).argmax(axis=1)
    places = np.sort(np.stack([lowest, highest], axis=1), axis=1)
    return np.take_along_axis(bins, places, axis=1).reshape(-1, values.shape[1])


def _origins(values: Table) -> NDArray[np.float64]:
    """The value nearest to 0, so that a large offset does not use up a float32."""
    nearest = np.where(np.isnan(values), np.inf, np.abs(values)).argmin(axis=0)
    return np.asarray(np.nan_to_num(values[nearest, np.arange(values.shape[1])]))


def _packed(array: NDArray[Any]) -> str:
    """All first bytes come first, then all second bytes, and so on, which compresses far better."""
    planes = np.frombuffer(array.tobytes(), np.uint8).reshape(-1, array.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
