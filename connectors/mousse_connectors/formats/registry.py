"""Messages framed by a Schema Registry: a zero byte, a schema's id, then the payload."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from mousse_connectors.errors import InputError, TransportError
from mousse_connectors.formats import avro, json_text, protobuf
from mousse_connectors.formats.record import Refused

_HEADER = 5
_NO_SUCH_SCHEMA = 40403
_MOST_SCHEMAS = 1000  # Bad messages can name any number of ids.

Reader = Callable[[bytes], Any]


class Registry:
    """Decodes with the writer's schema.

    A registry that cannot answer raises `TransportError`, and the caller tries again later: an
    outage never turns into rejects. One that denies access raises `InputError`.
    """

    def __init__(self, properties: Mapping[str, str], max_features: int) -> None:
        typed = {
            name: int(value) if value.isdigit() and "auth" not in name else value
            for name, value in properties.items()
        }
        try:
            self._client = SchemaRegistryClient({"timeout": 10, "max.retries": 1, **typed})
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"bad input.schema_registry: {error}") from None
        for name in ("httpx", "httpx2"):
            logging.getLogger(name).setLevel(logging.WARNING)  # It logs each request's URL.
        self._max_features = max_features
        self._readers: dict[int, Reader | None] = {}

    def parse(self, message: bytes) -> Any:
        """The document in a message."""
        if len(message) < _HEADER or message[0] != 0:
            raise Refused("no schema id", "it lacks the Schema Registry's five-byte header")
        schema_id = int.from_bytes(message[1:_HEADER])
        if schema_id not in self._readers:
            if len(self._readers) >= _MOST_SCHEMAS:
                self._readers.clear()
            self._readers[schema_id] = self._fetch(schema_id)
        reader = self._readers[schema_id]
        if reader is None:
            raise Refused("unknown schema", f"the registry has no schema {schema_id}")
        return reader(message[_HEADER:])

    def _fetch(self, schema_id: int) -> Reader | None:
        schema = self._ask(self._client.get_schema, schema_id)
        if schema is None:
            return None
        if schema.schema_type == "JSON":
            return lambda payload: json_text.parse(payload, self._max_features)
        if schema.schema_type != "PROTOBUF":
            return avro.Reader(schema.schema_str, self._references(schema, None))
        self._client.clear_caches()  # The cache would answer with the text form again.
        schema = self._ask(self._client.get_schema, schema_id, fmt="serialized")
        return protobuf.Reader(schema.schema_str, self._references(schema, "serialized"))

    def _references(self, schema: Schema, form: str | None) -> dict[str, str]:
        """The schemas that this one imports, by name, each after those that it imports."""
        found: dict[str, str] = {}
        for each in schema.references or []:
            version = self._ask(self._client.get_version, each.subject, each.version, True, form)
            found |= self._references(version.schema, form)
            found[str(each.name)] = version.schema.schema_str
        return found

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return request(*arguments, **options)
        except SchemaRegistryError as error:
            status = error.http_status_code
            if error.error_code == _NO_SUCH_SCHEMA:
                return None
            if status < 500 and status not in (408, 429):
                raise InputError(
                    f"the Schema Registry answered HTTP {status}: check the url and the "
                    "credentials in input.schema_registry"
                ) from None
            raise TransportError(f"the Schema Registry answered HTTP {status}") from None
        except Exception as error:  # The client passes on whatever its HTTP library raises.
            cause = type(error).__name__
            raise TransportError(f"the Schema Registry cannot be reached ({cause})") from None
