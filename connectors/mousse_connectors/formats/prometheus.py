"""prometheus-kafka-adapter: one sample to a message. Only its name hints at its type."""

from mousse_connectors.formats.record import (
    BOUND,
    ENTITY,
    RESOURCE,
    SEEMS_CUMULATIVE,
    TYPE,
    Point,
    Record,
    head,
    to_number,
)

MARKS = ("labels.__name__",)
RAW = ("labels", "value")

_COUNTERS = ("_total", "_count", "_sum")


def unwrap(document: Record) -> list[Point] | None:
    labels = document.get("labels")
    if not isinstance(labels, dict) or "value" not in document:
        return None
    tags = dict(labels)
    name = tags.pop("__name__", None)
    if not isinstance(name, str):
        return None
    instance, field = tags.pop("instance", None), name
    if name.endswith("_bucket") and "le" in tags:
        bound = tags.pop("le")
        field = (
            f"{name.removesuffix('_bucket')}{BOUND}{'inf' if bound == '+Inf' else to_number(bound)}"
        )
    found = head(name, tags) | {
        ENTITY: instance or tags.get("job"),
        RESOURCE + "instance": instance,
    }
    if field != name or name.endswith(_COUNTERS):
        found[TYPE] = SEEMS_CUMULATIVE
    return [Point(found, {field: document["value"]}, document.get("timestamp"))]
