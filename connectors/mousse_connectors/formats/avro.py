"""Avro, by the writer's schema."""

import io
import json
from collections.abc import Mapping
from typing import Any

import fastavro

from mousse_connectors.formats.record import Refused


class Reader:
    def __init__(self, schema: str, references: Mapping[str, str]) -> None:
        self._texts = [*references.values(), schema]
        self._schema: Any = None

    def __call__(self, payload: bytes) -> Any:
        try:
            if self._schema is None:
                named: dict[str, Any] = {}
                parsed = [fastavro.parse_schema(json.loads(text), named) for text in self._texts]
                self._schema = parsed[-1]
            return fastavro.schemaless_reader(io.BytesIO(payload), self._schema, None)
        except Exception as error:  # Damaged bytes surface as nearly any kind of exception.
            raise Refused("not Avro", repr(error)) from None
