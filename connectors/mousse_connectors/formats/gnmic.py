"""gnmic's `event` format. A feature is named by its gNMI path."""

from mousse_connectors.formats.record import Point, Record, head

MARKS = ("tags.",)

_PARTS = {"name", "timestamp", "tags", "deletes"}


def unwrap(document: Record) -> list[Point] | None:
    tags, values = document.get("tags"), document.get("values")
    if not isinstance(tags, dict) or not isinstance(document.get("name"), str):
        return None
    if not isinstance(values, dict):  # A delete, or an empty container.
        empty = "timestamp" in document and document.keys() <= _PARTS and "source" in tags
        return [] if empty or "deletes" in document else None
    # The subscription says how a value was asked for, not what it measures.
    tags = {name: value for name, value in tags.items() if name != "subscription-name"}
    return [Point(head(document["name"], tags), values, document.get("timestamp"))]
