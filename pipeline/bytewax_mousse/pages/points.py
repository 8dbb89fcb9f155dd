"""Residuals as the score chart needs them, and thinning that keeps every peak."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bytewax_mousse.display.read_back import milliseconds
from mousse_core.results import OK, SPARSE, STATUSES

POINT = np.dtype(
    [
        ("entity", np.int64),  # A number that stands for the entity's name.
        ("row", np.int64),  # Counts the entity's observations.
        ("time", np.float64),  # Milliseconds since the epoch, or NaN.
        ("score", np.float32),
        ("threshold", np.float32),  # 0 while warming.
        ("status", np.uint8),  # These two are as in the detector's `Result`.
        ("withheld", np.uint8),
    ]
)
Points: TypeAlias = NDArray[np.void]


def points_of(residuals: pa.RecordBatch, entities: NDArray[np.int64]) -> Points:
    points = np.zeros(len(residuals), POINT)
    points["entity"] = entities
    points["row"] = residuals["seq"].to_numpy()
    points["time"] = milliseconds(residuals["time"]).to_numpy(zero_copy_only=False)
    points["score"] = residuals["score"].to_numpy(zero_copy_only=False)
    points["threshold"] = residuals["threshold"].to_numpy(zero_copy_only=False)
    points["status"] = pc.index_in(residuals["status"], pa.array(STATUSES)).fill_null(OK)
    return points


def usable(points: Points) -> NDArray[np.bool_]:
    """Whether each row had enough values to be judged, or to be learnt from."""
    return np.asarray(points["status"] != SPARSE)


def closeness(points: Points) -> NDArray[np.float32]:
    """Each score as a multiple of its threshold, or 0 where there is no threshold yet."""
    ratio = np.zeros(len(points), np.float32)
    np.divide(points["score"], points["threshold"], out=ratio, where=points["threshold"] > 0)
    return ratio


def by_entity(points: Points) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each entity, with the places of its points in their order."""
    order = np.argsort(points["entity"], kind="stable")
    entities, firsts = np.unique(points["entity"][order], return_index=True)
    return zip(entities.tolist(), np.split(order, firsts)[1:], strict=True)


def stride_for(rows: int, bins: int) -> int:
    """How many rows a bin must take, for so many bins to be enough."""
    return max(1, -(-rows // bins))


def thin(points: Points, stride: int) -> Points:
    """Downsample one entity's points.

    Of each `stride` rows it keeps the highest score, and the one nearest to its threshold. It also
    keeps the first and the last point. Thinning a stream piece by piece keeps the same points as
    thinning it whole.
    """
    if not len(points):
        return points
    bins = points["row"] // stride
    last_of_bin = np.append(bins[1:] != bins[:-1], True)
    keep = np.zeros(len(points), bool)
    keep[[0, -1]] = True
    for height in (points["score"], closeness(points)):
        keep[np.lexsort((height, bins))[last_of_bin]] = True
    return points[keep]


def trace_json(points: Points) -> dict[str, Any]:
    return {
        "row": points["row"].tolist(),
        "time": points["time"].tolist(),
        "score": rounded(points["score"], 4),
        "threshold": rounded(points["threshold"], 4),
    }


def rounded(values: NDArray[np.floating[Any]], digits: int) -> list[float]:
    """Numbers that are short when written out."""
    return [float(f"{value:.{digits}g}") for value in values.tolist()]
