"""Avro, by the writer's schema."""

import io
import json
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import fastavro

from mousse_connectors.formats.record import Refused

# fastavro refuses a whole record for one date beyond the year 9999, as "infinity" often is, or for
# one bad UUID. Under these names, which only this module gives them, such a value is null instead.
_MICROSECONDS = {
    f"{zone}timestamp-{unit}": length
    for zone in ("", "local-")
    for unit, length in (("millis", 1000), ("micros", 1))
}
_MICROSECONDS["date"] = 86_400 * 10**6
_LEFT_PLAIN = ("uuid", "time-millis", "time-micros", "decimal")
_OWN = "mousse-"


def _instant(count: int, schema: Any, _: Any) -> str | None:
    kind = schema["logicalType"].removeprefix(_OWN)
    epoch = datetime(1970, 1, 1, tzinfo=UTC if kind.startswith("timestamp") else None)
    try:
        moment = epoch + timedelta(microseconds=count * _MICROSECONDS[kind])
    except OverflowError:
        return None
    return (moment.date() if kind == "date" else moment).isoformat()


def _time_of_day(count: int, schema: Any, _: Any) -> str:
    per_second = 1000 if schema["logicalType"].endswith("millis") else 10**6
    minutes, seconds = divmod(count // per_second, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _decimal(digits: bytes, schema: Any, _: Any) -> float:
    return float(f"{int.from_bytes(digits, signed=True)}e{-schema.get('scale', 0)}")


_READERS: dict[str, Any] = fastavro.read.LOGICAL_READERS
for _kind in _MICROSECONDS:
    _READERS[f"{'int' if _kind == 'date' else 'long'}-{_OWN}{_kind}"] = _instant
_READERS[f"int-{_OWN}time-millis"] = _READERS[f"long-{_OWN}time-micros"] = _time_of_day
_READERS[f"bytes-{_OWN}decimal"] = _READERS[f"fixed-{_OWN}decimal"] = _decimal


class AvroReader:
    def __init__(self, schema: str, references: Mapping[str, str]) -> None:
        self._texts = [*references.values(), schema]
        self._schema: Any = None

    def __call__(self, payload: bytes, exactly: bool) -> Any:
        source = io.BytesIO(payload)
        try:
            if self._schema is None:
                self._schema = self._parsed()
            record: Any = fastavro.schemaless_reader(source, self._schema, None)
        except Exception as error:  # Damaged bytes surface as nearly any kind of exception.
            raise Refused("not Avro", repr(error)) from None
        if exactly and source.tell() < len(payload):
            raise Refused("not Avro", "bytes are left over")
        return record["all"]

    def _parsed(self) -> Any:
        """Parse the schema as the only field of a record, which has the same encoding as that
        field.

        fastavro keeps the referenced types only with a record, and the schema itself may be a
        union.
        """
        named: dict[str, Any] = {}
        *references, own = (json.loads(text, object_hook=_lenient) for text in self._texts)
        for reference in references:
            fastavro.parse_schema(reference, named)
        record = {"type": "record", "name": "_Whole", "fields": [{"name": "all", "type": own}]}
        return fastavro.parse_schema(record, named)


def _lenient(part: dict[str, Any]) -> dict[str, Any]:
    if part.get("logicalType") in (*_MICROSECONDS, *_LEFT_PLAIN):
        part["logicalType"] = _OWN + part["logicalType"]
    return part
