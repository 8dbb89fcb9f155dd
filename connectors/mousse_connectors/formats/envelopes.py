"""Takes the records out of a decoded document, whichever producer wrapped them."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, TypeAlias

from mousse_connectors.formats import (
    connect,
    debezium,
    gnmic,
    otlp,
    prometheus,
    telegraf,
    time_objects,
)
from mousse_connectors.formats.record import Point, Record, Refused, to_number
from mousse_connectors.times import TIME_NAMES

FIRST_NAMING, NAMING = 1, 2
"""Versions of the rules by which formats are detected and entities and features are named.

Detecting more would rename them, so saved state keeps the version that it started with.
"""


Item: TypeAlias = Record | Point | otlp.OtlpMessage


class _Envelope(NamedTuple):
    format: str
    unwrap: Callable[[Record], Sequence[Item] | None]
    marks: tuple[str, ...]
    since: int = FIRST_NAMING
    # If a setting names a path that starts or ends with one of these, it was written for the raw
    # document. The envelope is then not opened unless `input.format` asks for it.
    raw: tuple[str, ...] = ()


_ENVELOPES = (
    _Envelope("telegraf", telegraf.unwrap, telegraf.MARKS),
    _Envelope("gnmic", gnmic.unwrap, gnmic.MARKS),
    _Envelope("debezium", debezium.unwrap_fully, debezium.MARKS, NAMING, (".value",)),
    _Envelope("debezium", debezium.unwrap, debezium.MARKS),
    _Envelope("otlp_json", otlp.unwrap, otlp.MARKS, NAMING, otlp.RAW),
    _Envelope("prometheus", prometheus.unwrap, prometheus.MARKS, NAMING, prometheus.RAW),
)


class Unwrapper:
    """Takes records out of their envelopes.

    `named` are the fields that the settings mention. `marks` are as `TypedJsonReader` takes them.
    """

    def __init__(
        self, format: str, records: str | None, named: Collection[str], naming: int, most: int
    ) -> None:
        self._format, self._records_field, self._max_features = format, records, most
        ends = {name.partition(".")[0] for name in named}
        ends |= {"." + name.rpartition(".")[2] for name in named if "." in name}
        unasked = [
            each for each in _ENVELOPES if each.since <= naming and ends.isdisjoint(each.raw)
        ]
        asked = [each for each in _ENVELOPES if each.format == format]
        # Where a format has two versions, choose between them as automatic detection would.
        self._envelopes = [each for each in asked if each in unasked] or asked
        if format in ("auto", "avro", "protobuf"):
            self._envelopes = unasked
        self._decimals = naming > FIRST_NAMING
        self._strict = bool(asked)
        self._time_names = {*TIME_NAMES, *named} if naming > FIRST_NAMING else set()
        self.marks = [*connect.MARKS, *(mark for each in self._envelopes for mark in each.marks)]
        self.marks += [
            f"{name}.{part}" for name in self._time_names for part in time_objects.MARKER_FIELDS
        ]

    def opens(self, format: str) -> bool:
        return any(each.format == format for each in self._envelopes)

    def open(self, document: Any) -> list[Item]:
        is_number = isinstance(document, int | float) or (
            isinstance(document, str) and math.isfinite(to_number(document))
        )
        if is_number and not self._strict:
            return [{"value": document}]
        found: list[Item] = []
        for item in objects(document):
            inner: Any = item
            if connect.is_wrapped(item) and isinstance(item["payload"], dict | int | float):
                inner = connect.payload(item) if self._decimals else item["payload"]
            found += self._unwrap(inner if isinstance(inner, dict) else {"value": inner})
        if name := self._records_field:
            plain = (each.record() if isinstance(each, Point) else each for each in found)
            found = [each for record in plain for each in self._inner(record, name)]
        for record in found:
            if isinstance(record, dict):
                for name in self._time_names.intersection(record):
                    record[name] = time_objects.as_scalar(record[name])
        return found

    def _unwrap(self, item: Record) -> Sequence[Item]:
        for envelope in self._envelopes:
            records = envelope.unwrap(item)
            if records is not None:
                return records
        if self._strict:
            raise Refused("wrong format", f"it is not laid out as {self._format} writes it")
        return [item]

    def _inner(self, record: Record | otlp.OtlpMessage, name: str) -> list[Record]:
        if not isinstance(record, dict) or not isinstance(record.get(name), list):
            raise Refused("no records", f"there is no array {name!r} (input.records)")
        inner = objects(record.pop(name))
        if len(inner) * len(record) > 10 * self._max_features:
            raise Refused.too_wide(self._max_features)
        return [record | each for each in inner]


def objects(document: Any) -> list[Record]:
    if isinstance(document, dict):
        return [document]
    if isinstance(document, list) and all(isinstance(item, dict) for item in document):
        return document
    raise Refused("not an object", "it is not an object, an array of objects or a number")
