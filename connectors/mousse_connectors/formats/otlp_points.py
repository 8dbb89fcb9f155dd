"""OTLP's metrics and data points as columns, whichever encoding they came in."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.record import Record

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

NUMBER, HISTOGRAM, EXPONENTIAL, SUMMARY = range(4)
TYPES = {
    "gauge": NUMBER,
    "sum": NUMBER,
    "histogram": HISTOGRAM,
    "exponential_histogram": EXPONENTIAL,
    "summary": SUMMARY,
}


class Bins(NamedTuple):
    """Point i has the next `lengths[i]` of `counts`, and the bounds `bounds[bounds_of[i]]`."""

    bounds: list[tuple[float, ...]]
    bounds_of: Ints
    lengths: Ints
    counts: Floats


class DataPoints(NamedTuple):
    """Point i has the tags `tags[tags_of[i]]`. A number that a point lacks is NaN, and a time 0."""

    tags: list[Record]
    tags_of: Ints
    times: Ints
    began: Ints
    flags: Ints
    values: Floats  # Of any type but `NUMBER`, the count.
    sums: Floats
    bins: Bins | None  # Of a `HISTOGRAM`.
    objects: Callable[[], Sequence[Any]]  # With the attributes of Protobuf's classes.


class MetricKind(NamedTuple):
    name: str
    what: str  # A key of `TYPES`, or "" if it holds no data.
    is_delta: bool
    is_monotonic: bool


class Metrics(NamedTuple):
    """Metric i is `kinds[kind_of[i]]`, and has the next `sizes[i]` of the points of its type."""

    kinds: list[MetricKind]
    kind_of: Ints
    sizes: Ints
    points: Callable[[int], DataPoints]


class Requests(NamedTuple):
    """Some messages as a tree, in which each `..._of` gives a child's place in a list above it."""

    resources: list[tuple[Record, int]]  # The distinct ones, as `otlp_series.resource` gives them.
    resource_of: Ints  # For each resource of each message.
    message_of: Ints
    names: list[str]  # The distinct ones, of scopes.
    name_of: Ints  # For each scope of each resource.
    instance_of: Ints  # Its resource, among those of all messages.
    scope_of: Ints  # For each metric.
    metrics: Metrics
