"""OTLP's JSON encoding: the parts that are read, with the attributes of Protobuf's classes.

Those classes' own JSON parser is many times slower. Any field may be null, which means its default.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from operator import attrgetter
from typing import Annotated, Any, ClassVar

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from mousse_connectors.formats import otlp_series
from mousse_connectors.formats.otlp_points import (
    HISTOGRAM,
    NUMBER,
    SUMMARY,
    TYPES,
    Bins,
    DataPoints,
    Ints,
    MetricKind,
    Metrics,
    Requests,
)
from mousse_connectors.formats.points import Texts, numbered
from mousse_connectors.formats.record import TAGS, Record, Refused

_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_NO_ATTRIBUTES = Raw(b"[]")


class _Message(Struct, rename="camel", frozen=True, gc=False):
    choices: ClassVar[tuple[str, ...]] = ()

    def WhichOneof(self, _: str) -> str | None:
        for name in self.choices:
            if getattr(self, name) is not None:
                return name
        return None


class _Array(_Message, frozen=True):
    values: tuple["_Value", ...] | None = None


class _Value(_Message, frozen=True):
    choices = ("int_value", "bool_value", "double_value", "array_value")
    string_value: str | None = None
    int_value: _Integer | None = None
    bool_value: bool | None = None
    double_value: float | None = None
    array_value: _Array | None = None


class _Attribute(_Message, frozen=True):
    key: str | None = None
    value: _Value | None = None


class _Bins(_Message, frozen=True):
    offset: _Integer | None = None
    bucket_counts: tuple[_Count, ...] | None = None


class _Quantile(_Message, frozen=True):
    quantile: float | None = None
    value: float | None = None


class _Point(_Message, frozen=True):
    """A data point of any type of metric."""

    attributes: Raw = _NO_ATTRIBUTES
    start_time_unix_nano: _Count | None = 0
    time_unix_nano: _Count | None = 0
    flags: _Integer | None = 0
    as_double: float | None = None
    as_int: _Integer | None = None
    count: _Count | None = 0
    sum: float | None = None
    bucket_counts: tuple[_Count, ...] | None = None
    explicit_bounds: tuple[float, ...] | None = None
    scale: int | None = None
    positive: _Bins | None = None
    quantile_values: tuple[_Quantile, ...] | None = None


class _Data(_Message, frozen=True):
    data_points: list[_Point] | None = None
    aggregation_temporality: int | str | None = 0  # As some libraries write it, a name.
    is_monotonic: bool | None = False


class _Metric(_Message, frozen=True):
    choices = ("sum", "gauge", "histogram", "exponential_histogram", "summary")
    name: str | None = None
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Scope(_Message, frozen=True):
    name: str | None = None


class _ScopeMetrics(_Message, frozen=True):
    scope: _Scope | None = None
    metrics: list[_Metric] | None = None


class _Resource(_Message, frozen=True):
    attributes: Raw = _NO_ATTRIBUTES


class _ResourceMetrics(_Message, frozen=True):
    resource: _Resource | None = None
    scope_metrics: list[_ScopeMetrics] | None = None


class _Request(_Message, frozen=True):
    resource_metrics: list[_ResourceMetrics]


_NO_DATA, _DELTA = _Data(), (1, "1", "AGGREGATION_TEMPORALITY_DELTA")
_decode = msgspec.json.Decoder(_Request, strict=False).decode
_decode_attributes = msgspec.json.Decoder(list[_Attribute] | None, strict=False).decode


def request(message: bytes) -> Any:
    return _parsed(_decode, message)


def requests(parsed: Sequence[_Request]) -> Requests:
    instances, message_of = _children([each.resource_metrics for each in parsed])
    scopes, instance_of = _children([each.scope_metrics or () for each in instances])
    metrics, scope_of = _children([each.metrics or () for each in scopes])
    texts, resource_of = numbered(
        bytes((it.resource or _Resource()).attributes) for it in instances
    )
    return Requests(
        list(map(_resource, texts)),
        resource_of,
        message_of,
        *numbered((each.scope and each.scope.name) or "" for each in scopes),
        instance_of,
        scope_of,
        _metrics(metrics),
    )


def _children(lists: Sequence[Sequence[Any]]) -> tuple[list[Any], Ints]:
    """All the items of these lists, and the list of each."""
    return [*chain.from_iterable(lists)], np.repeat(np.arange(len(lists)), [*map(len, lists)])


def _metrics(given: Sequence[_Metric]) -> Metrics:
    kinds, sizes = [], []
    points: list[list[_Point]] = [[] for _ in range(SUMMARY + 1)]
    for metric in given:
        what = metric.WhichOneof("data") or ""
        data = getattr(metric, what, _NO_DATA)
        is_delta = data.aggregation_temporality in _DELTA
        kinds.append((metric.name or "", what, is_delta, bool(data.is_monotonic)))
        sizes.append(len(own := data.data_points or ()))
        points[TYPES.get(what, 0)] += own
    distinct, kind_of = numbered(kinds)
    return Metrics(
        [MetricKind(*each) for each in distinct],
        kind_of,
        np.array(sizes, np.int64),
        lambda kind: _data_points(kind, points[kind]),
    )


def _data_points(kind: int, points: Sequence[_Point]) -> DataPoints:
    def column(name: str) -> list[Any]:
        return list(map(attrgetter(name), points))

    def whole(name: str) -> Ints:
        try:
            return np.array(column(name), np.int64)
        except TypeError:
            return np.array([each or 0 for each in column(name)], np.int64)

    texts = Texts()
    texts.add(column("attributes"))
    spans, tags_of = texts.numbered()
    tags = list(map(_tags, spans))
    values, sums, bins = np.empty(0), np.empty(0), None
    if kind == NUMBER:
        given = [it.as_int if it.as_double is None else it.as_double for it in points]
        values = np.array(given, np.float64)
    else:
        values, sums = whole("count").astype(np.float64), np.array(column("sum"), np.float64)
    if kind == HISTOGRAM:
        counts = [each or () for each in column("bucket_counts")]
        bins = Bins(
            *numbered(each or () for each in column("explicit_bounds")),
            np.fromiter(map(len, counts), np.int64, len(counts)),
            np.fromiter(chain.from_iterable(counts), np.float64),
        )
    times, began, flags = map(whole, ("time_unix_nano", "start_time_unix_nano", "flags"))
    return DataPoints(tags, tags_of, times, began, flags, values, sums, bins, lambda: points)


@otlp_series.cached
def _resource(text: bytes) -> tuple[Record, int]:
    return otlp_series.resource(_parsed(_decode_attributes, text) or ())


@otlp_series.cached
def _tags(text: bytes) -> Record:
    return otlp_series.attributes(_parsed(_decode_attributes, text) or (), TAGS)


def _parsed(decode: Callable[[bytes], Any], text: bytes) -> Any:
    try:
        return decode(text)
    except ValueError as error:
        raise Refused("not OTLP", error) from None
    except RecursionError:
        raise Refused.too_deep() from None
