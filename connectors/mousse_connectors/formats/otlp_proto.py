"""OTLP's Protobuf encoding. Protobuf's classes read only what is distinct, such as attributes."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from mousse_connectors.formats import otlp_series
from mousse_connectors.formats.cells import distinct_numbers, starts_of
from mousse_connectors.formats.otlp_points import (
    HISTOGRAM,
    NUMBER,
    TYPES,
    Bins,
    DataPoints,
    Ints,
    MetricKind,
    Metrics,
    Requests,
)
from mousse_connectors.formats.record import TAGS, Record, Refused
from mousse_connectors.formats.wire import BYTES, FIXED64, VARINT, Wire, WireField, in_order

# By the type of a point: its class, and the numbers of its fields `attributes` and `flags`.
_CLASSES = (
    ("NumberDataPoint", 7, 8),
    ("HistogramDataPoint", 9, 10),
    ("ExponentialHistogramDataPoint", 1, 10),
    ("SummaryDataPoint", 7, 8),
)
_DATA = {5: "gauge", 7: "sum", 9: "histogram", 10: "exponential_histogram", 11: "summary"}
_NAME, _POINTS, _TEMPORALITY, _MONOTONIC = 1, 1, 2, 3
_BEGAN, _TIME, _COUNTS, _BOUNDS = 2, 3, 6, 7
_OF_NUMBERS = {4: ("values", "<f8"), 6: ("values", "<i8")}
_OF_OTHERS = {4: ("values", "<u8"), 5: ("sums", "<f8")}


def requests(messages: Sequence[bytes]) -> Requests:
    """Raises `ValueError` for a damaged message, and so may its metrics' `points`.

    Other bytes can pass for an empty request, so a request must hold a metric.
    """
    wire = Wire(messages)
    _, instances, message_of = wire.children(np.array([wire.starts[:-1], wire.starts[1:]]), 0, 1)
    resources, scopes, instance_of = wire.children(instances, 1, 2)
    names, spans, scope_of = wire.children(scopes, 1, 2)
    metrics = _metrics(wire, spans)
    with_data = np.array([bool(kind.what) for kind in metrics.kinds], bool)[metrics.kind_of]
    if not np.bincount(message_of[instance_of[scope_of[with_data]]], minlength=len(messages)).all():
        raise ValueError("it holds no metric")
    (texts, resource_of), (named, name_of) = wire.distinct(*resources), wire.distinct(*names)
    return Requests(
        list(map(_resource, texts)),
        resource_of,
        message_of,
        [_parsed("common.v1.InstrumentationScope", each).name for each in named],
        name_of,
        instance_of,
        scope_of,
        metrics,
    )


def _metrics(wire: Wire, spans: Ints) -> Metrics:
    names, data = np.tile(spans[0], (2, 2, 1))
    what, temporality, monotonic = np.zeros((3, spans.shape[1]), np.int64)
    for field in wire.fields(*spans):
        if field.kind == BYTES and field.number == _NAME:
            names[:, field.rows] = field.begin, field.end
        elif field.kind == BYTES and field.number in _DATA:
            last = field.begin > data[0, field.rows]
            what[field.rows[last]] = field.number
            data[:, field.rows[last]] = field.begin[last], field.end[last]
    found = []
    for field in wire.fields(*data):
        if (field.number, field.kind) == (_POINTS, BYTES):
            found.append(field)
        elif field.kind == VARINT and field.number in (_TEMPORALITY, _MONOTONIC):
            column = temporality if field.number == _TEMPORALITY else monotonic
            column[field.rows] = wire.varints(field.begin)[0]
    (begins, ends), owners = in_order(found)
    texts, named = wire.distinct(*names)
    distinct, kind_of = distinct_numbers(
        64 * named + 4 * what + 2 * (temporality == 1) + (monotonic != 0)
    )
    kinds = [
        MetricKind(
            texts[it // 64].decode(), _DATA.get(it // 4 % 16, ""), bool(it & 2), bool(it & 1)
        )
        for it in distinct
    ]
    types = np.array([TYPES.get(each.what, -1) for each in kinds], int)[kind_of][owners]

    def points(kind: int) -> DataPoints:
        own = types == kind
        return _data_points(kind, wire, begins[own], ends[own])

    return Metrics(kinds, kind_of, np.bincount(owners, minlength=len(what)), points)


def _data_points(kind: int, wire: Wire, begins: Ints, ends: Ints) -> DataPoints:
    name, attributes, flags_field = _CLASSES[kind]
    count = len(begins)
    times, began, flags = np.zeros((3, count), np.int64)
    numbers = {"values": np.full(count, np.nan if kind == NUMBER else 0.0)}
    numbers["sums"] = np.full(count, np.nan)
    wanted = _OF_NUMBERS if kind == NUMBER else _OF_OTHERS
    firsts, lasts = ends.copy(), np.zeros(count, np.int64)  # Of the attributes.
    lists: list[WireField] = []
    for field in wire.fields(begins, ends):
        number, rows = field.number, field.rows
        if (number, field.kind) == (attributes, BYTES):
            np.minimum.at(firsts, rows, field.first)
            lasts[rows] = field.end
        elif (number, field.kind) == (flags_field, VARINT):
            flags[rows] = wire.varints(field.begin)[0]
        elif kind == HISTOGRAM and number in (_COUNTS, _BOUNDS):
            lists.append(field)
        elif field.kind == FIXED64 and number in (_BEGAN, _TIME):
            (times if number == _TIME else began)[rows] = wire.fixed(field.begin, "<i8")
        elif field.kind == FIXED64 and number in wanted:
            numbers[wanted[number][0]][rows] = wire.fixed(field.begin, wanted[number][1])

    def objects() -> list[Any]:
        return [_parsed(f"metrics.v1.{name}", point) for point in wire.cut(begins, ends)]

    bins = _bins(wire, begins, lists) if kind == HISTOGRAM else None
    if kind == HISTOGRAM and bins is None:  # Written again, each list is in one piece.
        again = objects()
        for point in again:
            point.DiscardUnknownFields()
        wire = Wire([point.SerializeToString() for point in again])
        return _data_points(kind, wire, wire.starts[:-1], wire.starts[1:])
    spans, tags_of = wire.distinct(firsts, np.maximum(firsts, lasts))
    tags = [_tags(span, name) for span in spans]
    values, sums = numbers.values()
    return DataPoints(tags, tags_of, times, began, flags, values, sums, bins, objects)


def _bins(wire: Wire, points: Ints, lists: list[WireField]) -> Bins | None:
    """None unless each list is packed in one field, as all known writers have it."""
    spans: dict[int, Ints] = {each: np.tile(points, (2, 1)) for each in (_COUNTS, _BOUNDS)}
    for field in lists:
        begins, ends = spans[field.number]
        repeated = (ends > begins)[field.rows].any() or not np.diff(field.rows).all()
        if field.kind != BYTES or repeated:
            return None
        if ((field.end - field.begin) % 8).any():
            raise ValueError("a list of a histogram is cut short")
        begins[field.rows], ends[field.rows] = field.begin, field.end
    texts, bounds_of = wire.distinct(*spans[_BOUNDS])
    begins, ends = spans[_COUNTS]
    starts = starts_of(lengths := (ends - begins) // 8)
    places = np.repeat(begins - 8 * starts[:-1], lengths) + 8 * np.arange(starts[-1])
    bounds = [tuple(np.frombuffer(text, "<f8").tolist()) for text in texts]
    return Bins(bounds, bounds_of, lengths, wire.fixed(places, "<u8").astype(np.float64))


@otlp_series.cached
def _resource(text: bytes) -> tuple[Record, int]:
    return otlp_series.resource(_parsed("resource.v1.Resource", text).attributes)


@otlp_series.cached
def _tags(span: bytes, name: str) -> Record:
    return otlp_series.attributes(_parsed(f"metrics.v1.{name}", span).attributes, TAGS)


def _parsed(name: str, data: bytes) -> Any:
    kind, damaged = _class(name)
    try:
        return kind.FromString(data)
    except damaged as error:
        raise Refused("not OTLP", error) from None


@cache
def _class(name: str) -> tuple[Any, type[Exception]]:
    """They are slow to import, so that waits for the first use."""
    from google.protobuf.message import DecodeError

    package, version, kind = name.split(".")
    module = import_module(f"opentelemetry.proto.{package}.{version}.{package}_pb2")
    return getattr(module, kind), DecodeError
