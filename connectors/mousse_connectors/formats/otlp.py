"""OpenTelemetry metrics, as the collector's Kafka exporter writes them in either encoding.

A resource is an entity. A sum that only rises becomes a rate, and a histogram the rate of its count
and of its bins, from which quantiles are taken later. Both encodings are read through attributes of
the same names: Protobuf's classes, or the structs of `otlp_json`.
"""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from operator import attrgetter
from typing import Any

import msgspec

from mousse_connectors.formats import otlp_json
from mousse_connectors.formats.record import (
    BEGAN,
    BOUND,
    CUMULATIVE,
    ENTITY,
    MEASUREMENT,
    MOST_VALUES,
    RESOURCE,
    TAGS,
    TYPE,
    Point,
    Record,
    Refused,
    to_label,
)

MARKS = ()
RAW = ("resourceMetrics",)
FIRST_BYTE = b"\n"  # Of the Protobuf encoding.

# The entity's name has a part from each of these lists: the first attribute that is there.
_NAMING = (
    ("service.namespace",),
    ("service.name",),
    ("k8s.namespace.name",),
    ("k8s.pod.name", "service.instance.id", "host.name", "k8s.node.name", "host.id"),
    ("k8s.container.name", "container.name"),
)
_NAMING_ANY = {name for names in _NAMING for name in names}
# Any other attribute of a resource, such as a database's name, tells series apart as a tag.
_DESCRIPTIVE = (
    *("service.", "host.", "k8s.", "container.", "telemetry.", "os.", "cloud.", "deployment."),
    *("process.", "server.", "url.", "net.host.", "http.scheme", "faas.", "webengine."),
)
_OF_A_PROCESS = ("process.executable.name", "process.pid")  # Tags too, where no service is named.

_DELTA, _NO_VALUE = (1, "AGGREGATION_TEMPORALITY_DELTA"), 1
_ONE_SCRAPE = 10**9  # The scrapers of one receiver date their points some milliseconds apart.
_SCALE, _MOST_BINS = 2, 400  # Exponential bins are merged to this scale: each is 19% wider.


def unwrap(document: Record) -> list[Point] | None:
    if not isinstance(document.get("resourceMetrics"), list):
        return None
    try:
        return _points(msgspec.convert(document, otlp_json.Request, strict=False))
    except msgspec.ValidationError as error:
        raise Refused("not OTLP", error) from None


def parse(message: bytes) -> list[Point]:
    """The Protobuf encoding. Other bytes can pass for a request, but not for one with a metric."""
    kind, damaged = _protobuf()
    try:
        request = kind.FromString(message)
    except damaged as error:
        raise Refused("not OTLP", error) from None
    scopes = (scope for each in request.resource_metrics for scope in each.scope_metrics)
    if not any(metric.WhichOneof("data") for scope in scopes for metric in scope.metrics):
        raise Refused("not OTLP", "it holds no metric")
    return _points(request)


@cache
def _protobuf() -> tuple[Any, type[Exception]]:
    """They are slow to import."""
    from google.protobuf.message import DecodeError
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    return MetricsData, DecodeError


def _points(request: Any) -> list[Point]:
    found: list[Point] = []
    room = MOST_VALUES
    for each in request.resource_metrics:
        resource, own = _resource(_attributes(each.resource.attributes, "")), []
        for scope in each.scope_metrics:
            for metric in scope.metrics:
                for point in _of_metric(metric, resource):
                    own.append(point)
                    room -= len(point.head) // 4 + len(point.fields)
                    if room < 0:
                        raise Refused("too large", f"the limit is {MOST_VALUES:,} values")
        found += _by_scrape(own)
    return found


def _by_scrape(points: list[Point]) -> Iterator[Point]:
    """In order of time, with those of one scrape dated alike, so that they make one observation."""
    scrape = 0
    for point in sorted(points, key=attrgetter("stamp")):
        if point.stamp > scrape + _ONE_SCRAPE:
            scrape = point.stamp
        yield Point(point.head, point.fields, scrape or None)


def _resource(attributes: Record) -> Record:
    parts = (
        next(filter(None, (to_label(attributes.get(n)) for n in names)), None) for names in _NAMING
    )
    found = {ENTITY: "/".join(filter(None, parts)) or None}
    for name, value in attributes.items():
        workload = name.startswith("k8s.") and name.endswith(".name") and name not in _NAMING_ANY
        process = name in _OF_A_PROCESS and "service.name" not in attributes
        is_tag = workload or process or not name.startswith(_DESCRIPTIVE)
        found[(TAGS if is_tag else RESOURCE) + name] = value
    return found


def _attributes(pairs: Any, prefix: str) -> Record:
    return {prefix + pair.key: pair.value.string_value or _other(pair.value) for pair in pairs}


def _other(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(str(each.string_value or _other(each)) for each in value.array_value.values)
    return getattr(value, kind) if kind in ("int_value", "bool_value", "double_value") else None


def _of_metric(metric: Any, resource: Record) -> Iterator[Point]:
    if not (kind := metric.WhichOneof("data")):
        return
    name, data = metric.name, getattr(metric, kind)
    delta = getattr(data, "aggregation_temporality", 0) in _DELTA
    counts = kind != "gauge" and (kind != "sum" or data.is_monotonic or delta)
    shared = resource | {MEASUREMENT: name}
    for point in data.data_points:
        if point.flags & _NO_VALUE:
            continue
        head = shared | _attributes(point.attributes, TAGS)
        time, began = point.time_unix_nano, point.start_time_unix_nano
        fields = _FIELDS[kind](name, point)
        if kind == "summary":
            pairs = ((each.quantile, each.value) for each in point.quantile_values)
            yield Point(head, {f"{name}.p{100 * at:g}": x for at, x in pairs}, time)
        if counts and not delta:
            head = head | {TYPE: CUMULATIVE, BEGAN: began or None}
        elif counts and 0 < began < time:
            fields = {field: value / ((time - began) / 1e9) for field, value in fields.items()}
        yield Point(head, fields, time)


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
