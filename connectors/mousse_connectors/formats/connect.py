"""Kafka Connect's JSON converter: `{"schema": ..., "payload": ...}`, and its Base64 decimals."""

import binascii
from base64 import b64decode
from typing import Any

from mousse_connectors.formats.record import MAX_DEPTH, Record

MARKS = ("payload.",)

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST = 128  # In bytes or digits. No float is larger.


def is_wrapped(document: Any) -> bool:
    return isinstance(document, dict) and document.keys() == {"schema", "payload"}


def payload(document: Record) -> Any:
    """The payload, with the decimals that its schema names turned into numbers."""
    return _typed(document["payload"], document["schema"], 0)


def _typed(value: Any, schema: Any, depth: int) -> Any:
    if not isinstance(schema, dict) or depth > MAX_DEPTH:
        return value
    if schema.get("name") == _DECIMAL and isinstance(parameters := schema.get("parameters"), dict):
        return decimal(value, parameters.get("scale"))
    if isinstance(value, list):
        return [_typed(item, schema.get("items"), depth + 1) for item in value]
    if isinstance(value, dict) and isinstance(schema.get("fields"), list):
        for part in schema["fields"]:
            name = part.get("field") if isinstance(part, dict) else None
            if isinstance(name, str) and isinstance(value.get(name), str | list | dict):
                value[name] = _typed(value[name], part, depth + 1)
    return value


def decimal(unscaled: Any, scale: Any) -> Any:
    """A number from its digits, as bytes or their Base64. Anything else stays as it is."""
    try:
        digits = b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
        if isinstance(digits, bytes) and 0 < len(digits) <= _LONGEST:
            return float(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}")
    except (binascii.Error, ValueError, TypeError, OverflowError):
        pass
    return unscaled
