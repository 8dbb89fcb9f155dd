"""The entity and the tags of an OpenTelemetry series, worked out once from its attributes."""

from typing import Any

from mousse_connectors.formats import otlp_proto
from mousse_connectors.formats.record import (
    BEGAN,
    CUMULATIVE,
    ENTITY,
    MAX_NAME,
    MEASUREMENT,
    RESOURCE,
    TAGS,
    TYPE,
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

# The cache is cleared once all heads together are estimated to take this much.
_CACHE_BYTES = 32 << 20
_BYTES_PER_FIELD = 100
_LONGEST_SUFFIX = 32  # That a field adds to its metric's name.


class Heads(dict[tuple[str, tuple[Any, ...], int | None], Record]):
    """A resource's series, by metric, attributes and, if it is cumulative, when it began."""

    def __init__(self, attributes: tuple[Any, ...]) -> None:
        self._resource = _resource(_attributes(attributes, ""))
        _RESOURCES.spend(self._resource, attributes)

    def __missing__(self, key: tuple[str, tuple[Any, ...], int | None]) -> Record:
        name, attributes, began = key
        head = self._resource | {MEASUREMENT: name} | _attributes(attributes, TAGS)
        if max(len(name) + _LONGEST_SUFFIX, *map(len, head)) > MAX_NAME:
            raise Refused.long_name()
        if began is not None:
            head |= {TYPE: CUMULATIVE, BEGAN: began or None}
        _RESOURCES.spend(head, attributes)
        self[key] = head
        return head


class _Resources(dict[tuple[Any, ...], Heads]):
    """A cache of each resource's series. Clearing it changes no result."""

    spent = 0

    def __missing__(self, attributes: tuple[Any, ...]) -> Heads:
        heads = self[attributes] = Heads(attributes)
        return heads

    def spend(self, head: Record, attributes: tuple[Any, ...]) -> None:
        self.spent += _BYTES_PER_FIELD * len(head) + 2 * len(repr(attributes))
        if self.spent > _CACHE_BYTES:
            self.clear()
            self.spent = 0


_RESOURCES = _Resources()


def heads_of(resource: Any) -> Heads:
    return _RESOURCES[tuple(resource.attributes)]


def _resource(attributes: Record) -> Record:
    parts = (
        next(filter(None, (to_label(attributes.get(n)) for n in names)), None) for names in _NAMING
    )
    found = {ENTITY: "/".join(filter(None, parts)) or None}
    for name, value in attributes.items():
        workload = name.startswith("k8s.") and name.endswith(".name") and name not in _NAMING_ANY
        process = name in _OF_A_PROCESS and "service.name" not in attributes
        is_tag = workload or process or not name.startswith(_DESCRIPTIVE)
        found[(TAGS if is_tag else RESOURCE) + name] = value
    return found


def _attributes(pairs: Any, prefix: str) -> Record:
    parsed = (otlp_proto.attribute(pair) if isinstance(pair, bytes) else pair for pair in pairs)
    return {prefix + pair.key: pair.value.string_value or _other(pair.value) for pair in parsed}


def _other(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(str(each.string_value or _other(each)) for each in value.array_value.values)
    return getattr(value, kind) if kind in ("int_value", "bool_value", "double_value") else None
