"""Turns the items that `detect` is given into batches of messages, one for each partition."""

import threading
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from bytewax_mousse.operators.items import KafkaMessage
from bytewax_mousse.operators.options import Options
from bytewax_mousse.partition.assemble.zones import zone_called
from mousse_connectors.batches import NO_TIME, Messages
from mousse_connectors.formats import own
from mousse_connectors.formats.record import Refused, flatten, plain

OUT_OF_ORDER = (
    "the messages of {} reached `detect` out of their order. Between the source and `detect`, use "
    "only steps that keep it, such as map, filter and flat_map"
)

_MOST_KNOWN_KEYS = 500_000
_READY = {bytes, type(None)}
_PLACE, _KEY, _VALUE = attrgetter("topic", "partition"), attrgetter("key"), attrgetter("value")
_OFFSET, _TIME, _HEADERS = attrgetter("offset"), attrgetter("time"), attrgetter("headers")

_to_json = msgspec.json.Encoder(
    enc_hook=lambda value: dict(value) if isinstance(value, Mapping) else plain(value),
    decimal_format="number",
).encode


class KeyedItems(NamedTuple):
    """Items `(key, value)` of one partition, in order."""

    keys: list[str]
    messages: list[bytes | None]
    values: list[Any]  # As they were given, for rejects.
    first_seen: list[str]  # The keys that this worker had not passed on before.


class Batcher:
    """Gives pairs of a partition's name and a batch of it. The name is a key of Bytewax's state."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._message = _Encoder(options.input.max_features, options.checked_zone_field)
        self._of_worker = threading.local()

    def __call__(self, items: list[Any]) -> Iterator[tuple[str, KeyedItems | Messages]]:
        if KafkaMessage not in set(map(type, items)):
            yield from self._keyed(items)
            return
        for from_kafka, run in groupby(items, lambda item: type(item) is KafkaMessage):
            yield from (self._from_kafka if from_kafka else self._keyed)(list(run))

    def _keyed(self, items: list[Any]) -> Iterator[tuple[str, KeyedItems]]:
        known: dict[str, str] = vars(self._of_worker).setdefault("known", {})
        if len(known) > _MOST_KNOWN_KEYS:
            known.clear()
        batches: dict[str, KeyedItems] = defaultdict(lambda: KeyedItems([], [], [], []))
        for item in items:
            try:
                key, value = item
                name = known.get(key)
                if name is None:
                    name = known[key] = partition_of(key, self._options.partitions)
                    batches[name].first_seen.append(key)
            except (TypeError, ValueError, AttributeError):
                raise TypeError(
                    f"step {self._options.step_id!r} takes a KafkaMessage, or a pair of a key that "
                    f"is a str and a value, but got {item!r:.100}"
                ) from None
            batch = batches[name]
            batch.keys.append(key)
            batch.messages.append(self._message(value))
            batch.values.append(value)
        yield from batches.items()

    def _from_kafka(self, items: list[KafkaMessage]) -> Iterator[tuple[str, Messages]]:
        for (topic, partition), group in groupby(items, _PLACE):
            run, name = list(group), f"{topic}:{partition}"
            offsets = np.fromiter(map(_OFFSET, run), np.int64, len(run))
            if (offsets[1:] < offsets[:-1]).any():
                raise ValueError(OUT_OF_ORDER.format(name))
            keys, values, times = (list(map(part, run)) for part in (_KEY, _VALUE, _TIME))
            if not _READY.issuperset(map(type, keys)):
                keys = [key if type(key) in _READY else str(key).encode() for key in keys]
            if (kinds := set(map(type, values))) == {dict} and not self._options.checked_zone_field:
                values = own.Documents(values, self._message)  # type: ignore[assignment]
            elif not _READY.issuperset(kinds):
                values = list(map(self._message, values))
            if None in times:
                times = [NO_TIME if time is None else time for time in times]
            columns = offsets, np.array(times, np.int64), keys, values
            yield name, Messages(topic, partition, *columns, headers=list(map(_HEADERS, run)))


@dataclass(frozen=True)
class _Encoder:
    """Makes a message of a value."""

    max_features: int
    checked_zone_field: str | None

    def __call__(self, value: Any) -> bytes | None:
        try:
            if type(value) is dict or isinstance(value, Mapping):
                if field := self.checked_zone_field:
                    _check_zone(self._flat(value), field)
                return self._json(value)
            if value is None or type(value) is bytes:
                return value
            if isinstance(value, str) and (value.lstrip().startswith(("{", "[")) or "=" in value):
                return value.encode(errors="surrogatepass")
            if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
                return self._json(value)
            return own.encode_vector(self._vector(value))
        except Refused as refusal:
            return own.encode_refusal(refusal)

    def _json(self, value: Any) -> bytes:
        try:
            return _to_json(value)
        except (TypeError, ValueError, RecursionError):
            pass
        try:  # JSON has no place for some keys, such as a tuple.
            return _to_json(
                self._flat(value) if isinstance(value, Mapping) else list(map(self._flat, value))
            )
        except (TypeError, ValueError, AttributeError) as error:
            raise Refused("not JSON", error) from None

    def _flat(self, record: Mapping[Any, Any]) -> dict[str, Any]:
        return flatten(record, self.max_features)

    def _vector(self, value: Any) -> own.Vector:
        try:
            vector = np.asarray(value, np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise Refused("not a vector", error) from None
        most = self.max_features
        if vector.ndim != 1 or not 0 < len(vector) <= most:
            wanted = f"a dict, a message, or a row of 1 to {most:,} numbers"
            raise Refused("not a vector", f"expected {wanted}, but its shape is {vector.shape}")
        return vector


def partition_of(key: str, partitions: int) -> str:
    return str(zlib.crc32(key.encode(errors="surrogatepass")) % partitions)


def value_of(message: bytes | None) -> Any:
    """What a message was made from, as nearly as can be told."""
    with suppress(ValueError, TypeError, Refused):
        if message and message.startswith(own.VECTOR):
            return own.vector_in(message).tolist()
        return msgspec.json.decode(message or b"null")
    return message


def _check_zone(record: dict[str, Any], field: str) -> None:
    if record.get(field) not in (None, "") and not zone_called(str(record[field])):
        raise Refused(
            "bad time zone", f"{field!r} holds {record[field]!r:.60}, not one like Asia/Tokyo"
        )
