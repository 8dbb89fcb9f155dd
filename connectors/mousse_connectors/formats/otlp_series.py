"""The entity and the tags of an OpenTelemetry series, from its attributes."""

import zlib
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

from mousse_connectors.formats.record import (
    ENTITY,
    MAX_NAME,
    RESOURCE,
    TAGS,
    Record,
    Refused,
    to_label,
)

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
# These tell apart the processes that write under one entity's name.
_OF_A_WRITER = ("service.instance.id", "process.pid", "container.id", "k8s.pod.uid", "host.name")

_CACHED, _LONGEST_CACHED = 16_384, 4096  # Sets of attributes in each cache, and the bytes of one.

T = TypeVar("T")


def cached(read: Callable[..., T]) -> Callable[..., T]:
    """For a function whose first argument is the bytes of some attributes."""
    known = lru_cache(_CACHED)(read)
    return lambda text, *more: (known if len(text) <= _LONGEST_CACHED else read)(text, *more)


def resource(pairs: Iterable[Any]) -> tuple[Record, int]:
    """A resource's fields, and a number that stands for its process."""
    given = attributes(pairs, "")
    parts = (next(filter(None, (to_label(given.get(n)) for n in names)), None) for names in _NAMING)
    found = {ENTITY: "/".join(filter(None, parts)) or None}
    for name, value in given.items():
        workload = name.startswith("k8s.") and name.endswith(".name") and name not in _NAMING_ANY
        process = name in _OF_A_PROCESS and "service.name" not in given
        is_tag = workload or process or not name.startswith(_DESCRIPTIVE)
        found[(TAGS if is_tag else RESOURCE) + name] = value
    writer = "/".join(to_label(it) or "" for it in (found[ENTITY], *map(given.get, _OF_A_WRITER)))
    return _checked(found), zlib.crc32(writer.encode())


def attributes(pairs: Iterable[Any], prefix: str) -> Record:
    return _checked({prefix + (pair.key or ""): _plain(pair.value) for pair in pairs})


def _checked(fields: Record) -> Record:
    if max(map(len, fields), default=0) > MAX_NAME:
        raise Refused.long_name()
    return fields


def _plain(value: Any) -> Any:
    if value is None or value.string_value:
        return value and value.string_value
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(str(_plain(each)) for each in value.array_value.values or ())
    return getattr(value, kind) if kind in ("int_value", "bool_value", "double_value") else None
