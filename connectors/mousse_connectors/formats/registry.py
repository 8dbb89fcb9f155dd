"""Messages written through a Schema Registry: a schema's id or GUID, then the payload."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby, repeat
from operator import itemgetter
from time import monotonic, sleep
from typing import Any
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from mousse_connectors.errors import InputError, TransportError
from mousse_connectors.formats import avro, json_text, protobuf
from mousse_connectors.formats.columns import ObjectColumns
from mousse_connectors.formats.record import MAX_DEPTH, Refused

_FRAMES = {0: 5, 1: 17}  # By its first byte, the length of what names the schema: an id or a GUID.
_MOST_SCHEMAS = 1000  # Bad messages can name any number of ids.
_MISS_SECONDS = 10  # A replica that lags may know the schema a moment later.
_SECOND_TRY_SECONDS = 0.25
_SECONDS_BETWEEN_RETRIES = 10  # So that a flood of unknown ids does not wait for each.
_NOT_KNOWN = range(40400, 40500)  # The registry's own codes. A bare 404 is a wrong URL's.
_UNUSABLE = (400, 422)

Reader = Callable[[bytes, bool], Any]
"""From a payload, and whether bytes left over are a fault, to its document."""


class _Denied(InputError):
    def __init__(self, status: int) -> None:
        super().__init__(
            f"the Schema Registry answered HTTP {status}: check the url and the credentials in "
            "input.schema_registry"
        )
        self.status = status


class Registry:
    """Decodes with the writer's schema.

    A registry that cannot answer raises `TransportError`, and the caller tries again later: an
    outage never turns into rejects. One that denies all access raises `InputError`.
    """

    def __init__(self, properties: Mapping[str, str], max_features: int, amounts: bool) -> None:
        """`amounts` is as `ProtobufReader` takes it."""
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
        self._max_features, self._amounts = max_features, amounts
        self._readers: dict[int | UUID, Reader] = {}
        self._misses: dict[int | UUID, tuple[float, str]] = {}
        self._waited = -float(_SECONDS_BETWEEN_RETRIES)
        self._served: Callable[[], object] | None = None  # Asks again for the last that it gave.

    def parse(self, message: bytes, is_key: bool = False) -> Any:
        """The document in a message. Any bytes may be a key, so one must fit its schema exactly."""
        reader, length = self._reader(message, is_key)
        return reader(message[length:], is_key)

    def table(self, messages: Sequence[bytes]) -> ObjectColumns | None:
        """The messages' records, if they are of one flat type of Protobuf."""
        try:
            reader, length = self._reader(messages[0], False)
        except Refused:
            return None
        if not isinstance(reader, protobuf.ProtobufReader):
            return None
        columns = reader.table(messages, length)
        return columns if columns and len(columns.names) <= self._max_features else None

    def parse_all(self, messages: Sequence[bytes]) -> list[Any] | None:
        """The documents in messages that name their schema by an id. None if any is at fault."""
        documents: list[Any] = []
        try:
            for frame, run in groupby(messages, itemgetter(slice(_FRAMES[0]))):
                reader, length = self._reader(frame, False)
                documents += map(reader, map(itemgetter(slice(length, None)), run), repeat(False))
        except Refused:
            return None
        return documents

    def _reader(self, message: bytes, is_key: bool) -> tuple[Reader, int]:
        """That of the schema which the message names, and where its payload starts."""
        length = _FRAMES.get(message[0], 0) if message else 0
        if not 0 < length <= len(message):
            raise Refused("no schema id", "neither its first five bytes nor a header name a schema")
        named = message[1:length]
        schema = UUID(bytes=named) if message[0] else int.from_bytes(named, signed=True)
        return self._readers.get(schema) or self._find(schema, is_key), length

    def _find(self, schema: int | UUID, is_key: bool) -> Reader:
        if max(len(self._readers), len(self._misses)) >= _MOST_SCHEMAS:
            self._readers.clear()
            self._misses.clear()
        until, why = self._misses.get(schema, (0, ""))
        if monotonic() >= until:
            try:
                reader = self._readers[schema] = self._fetch_with_retry(schema, is_key)
                return reader
            except Refused as refusal:
                why = refusal.detail
                self._misses[schema] = (monotonic() + _MISS_SECONDS, why)
        raise Refused("unknown schema", f"the registry {why} for schema {schema}")

    def _fetch_with_retry(self, schema: int | UUID, is_key: bool) -> Reader:
        """Fetch a schema. For a value's schema, try twice, unless another was just retried."""
        try:
            return self._fetch(schema)
        except Refused:
            if is_key or monotonic() < self._waited + _SECONDS_BETWEEN_RETRIES:
                raise
        self._waited = monotonic()
        sleep(_SECOND_TRY_SECONDS)
        return self._fetch(schema)

    def _fetch(self, named: int | UUID) -> Reader:
        if isinstance(named, int) and named <= 0:
            raise Refused("unknown schema", "gives out no such number")
        client = self._client
        get = client.get_schema if isinstance(named, int) else client.get_schema_by_guid
        wanted = named if isinstance(named, int) else str(named)
        try:
            schema = self._request(get, wanted)
        except _Denied as error:
            if not self._served:
                raise
            # If it still serves another, the registry is sound, and only this message is at fault.
            client.clear_caches()
            self._served()
            raise Refused("unknown schema", f"answers HTTP {error.status}") from None
        self._served = partial(self._request, get, wanted)
        if schema.schema_type == "JSON":
            return lambda payload, _: json_text.parse(payload, self._max_features)
        if schema.schema_type != "PROTOBUF":
            return avro.AvroReader(schema.schema_str, self._references(schema, None, {}, 0))
        client.clear_caches()  # The cache would answer with the text form again.
        schema = self._request(get, wanted, fmt="serialized")
        references = self._references(schema, "serialized", {}, 0)
        return protobuf.ProtobufReader(schema.schema_str, references, self._amounts)

    def _references(
        self, schema: Schema, form: str | None, found: dict[str, str], depth: int
    ) -> dict[str, str]:
        """The schemas that this one imports, by name, each after those that it imports."""
        if depth > MAX_DEPTH:
            raise Refused("unknown schema", "has references that never end")
        for each in schema.references or []:
            if each.name not in found:
                version = self._request(
                    self._client.get_version, each.subject, each.version, True, form
                )
                self._references(version.schema, form, found, depth + 1)
                found[str(each.name)] = version.schema.schema_str
        return found

    def _request(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return request(*arguments, **options)
        except SchemaRegistryError as error:
            status = error.http_status_code
            if error.error_code in _NOT_KNOWN or status in _UNUSABLE:
                raise Refused("unknown schema", f"answers error {error.error_code}") from None
            if status < 500 and status not in (408, 429):
                raise _Denied(status) from None
            raise TransportError(f"the Schema Registry answered HTTP {status}") from None
        except Exception as error:  # The client passes on whatever its HTTP library raises.
            cause = type(error).__name__
            raise TransportError(f"the Schema Registry cannot be reached ({cause})") from None
