"""OpenTelemetry metrics, as the collector's Kafka exporter writes them in either encoding.

A resource is an entity. A sum that only rises becomes a rate, and a histogram the rate of its count
and of its bins, from which quantiles are taken later. Both encodings are read through attributes of
the same names: Protobuf's classes, or the structs of `otlp_json`.
"""

from collections.abc import Iterator
from itertools import accumulate
from operator import itemgetter
from typing import Any

import msgspec

from mousse_connectors.formats import otlp_json, otlp_proto
from mousse_connectors.formats.otlp_series import Heads, heads_of
from mousse_connectors.formats.record import BOUND, MOST_VALUES, FlatPoint, Point, Record, Refused

MARKS = ()
RAW = ("resourceMetrics",)
FIRST_BYTE = b"\n"  # Of the Protobuf encoding.

_DELTA, _NO_VALUE = (1, "AGGREGATION_TEMPORALITY_DELTA"), 1
_ONE_SCRAPE = 10**9  # The scrapers of one receiver date their points some milliseconds apart.
_SCALE, _MOST_BINS = 2, 400  # Exponential bins are merged to this scale: each is 19% wider.

_Point = tuple[Record, Record, int]


def unwrap(document: Record) -> list[Point] | None:
    if not isinstance(document.get("resourceMetrics"), list):
        return None
    try:
        return _points(msgspec.convert(document, otlp_json.Request, strict=False))
    except msgspec.ValidationError as error:
        raise Refused("not OTLP", error) from None


def parse(message: bytes) -> list[Point]:
    """Read the Protobuf encoding.

    Other bytes can pass for an empty request, so a request must hold a metric.
    """
    request = otlp_proto.request(message)
    scopes = (scope for each in request.resource_metrics for scope in each.scope_metrics)
    if not any(metric.WhichOneof("data") for scope in scopes for metric in scope.metrics):
        raise Refused("not OTLP", "it holds no metric")
    return _points(request)


def _points(request: Any) -> list[Point]:
    found: list[Point] = []
    room = MOST_VALUES
    for each in request.resource_metrics:
        heads, own = heads_of(each.resource), []
        for scope in each.scope_metrics:
            for metric in scope.metrics:
                for head, fields, time in _of_metric(metric, heads):
                    own.append((head, fields, time))
                    room -= len(head) // 4 + len(fields)
                    if room < 0:
                        raise Refused("too large", f"the limit is {MOST_VALUES:,} values")
        found += _by_scrape(own)
    return found


def _by_scrape(points: list[_Point]) -> Iterator[Point]:
    """Sort points by time, and give those of one scrape the same time to make one observation."""
    scrape = 0
    for head, fields, time in sorted(points, key=itemgetter(2)):
        if time > scrape + _ONE_SCRAPE:
            scrape = time
        yield FlatPoint(head, fields, scrape or None)


def _of_metric(metric: Any, heads: Heads) -> Iterator[_Point]:
    if not (kind := metric.WhichOneof("data")):
        return
    name, data, fields_of = metric.name, getattr(metric, kind), _FIELDS[kind]
    delta = getattr(data, "aggregation_temporality", 0) in _DELTA
    counts = kind != "gauge" and (kind != "sum" or data.is_monotonic or delta)
    for point in data.data_points:
        if point.flags & _NO_VALUE:
            continue
        attributes, fields = tuple(point.attributes[:]), fields_of(name, point)
        time, began = point.time_unix_nano, point.start_time_unix_nano
        if kind == "summary":
            pairs = ((each.quantile, each.value) for each in point.quantile_values)
            quantiles = {f"{name}.p{100 * at:g}": x for at, x in pairs}
            yield heads[name, attributes, None], quantiles, time
        if counts and delta and 0 < began < time:
            fields = {field: value / ((time - began) / 1e9) for field, value in fields.items()}
        yield heads[name, attributes, began if counts and not delta else None], fields, time


def _number(name: str, point: Any) -> Record:
    kind = point.WhichOneof("value")
    return {name: getattr(point, kind)} if kind else {}


def _histogram(name: str, point: Any) -> Record:
    if not point.explicit_bounds:
        return _totals(name, point)
    return _bins(name, point.count, point.explicit_bounds, accumulate(point.bucket_counts))


def _exponential(name: str, point: Any) -> Record:
    """Values at or below 0 count as lying in the lowest bin."""
    counts, offset = point.positive.bucket_counts, point.positive.offset
    if not counts or not -10 <= point.scale <= 30:
        return _totals(name, point)
    merged = max(point.scale - _SCALE, 0)
    sums = enumerate(accumulate(counts, initial=point.count - sum(counts)), offset - 1)
    below = {index >> merged: total for index, total in sums}
    below = {min(below) - 1: point.count - sum(counts)} | below
    if len(below) > _MOST_BINS:
        return _totals(name, point)
    exponents = ((index + 1) / 2.0 ** (point.scale - merged) for index in below)
    return _bins(name, point.count, [2.0 ** min(x, 1023) for x in exponents], below.values())


def _bins(name: str, count: int, bounds: Any, below: Any) -> Record:
    bins = {f"{name}{BOUND}{bound}": total for bound, total in zip(bounds, below, strict=False)}
    return bins | {f"{name}{BOUND}inf": count, f"{name}.count": count}


def _totals(name: str, point: Any) -> Record:
    return {f"{name}.count": point.count, f"{name}.sum": point.sum}


_FIELDS = {
    "gauge": _number,
    "sum": _number,
    "histogram": _histogram,
    "exponential_histogram": _exponential,
    "summary": _totals,
}
