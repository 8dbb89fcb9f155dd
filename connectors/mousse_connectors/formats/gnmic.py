"""gnmic's `event` format. A feature is named by its gNMI path."""

from mousse_connectors.formats.record import Record, metric

MARK = "tags"


def unwrap(document: Record) -> list[Record] | None:
    tags, values = document.get("tags"), document.get("values")
    if not isinstance(tags, dict) or not isinstance(document.get("name"), str):
        return None
    if not isinstance(values, dict):
        return [] if "deletes" in document else None
    # The subscription says how a value was asked for, not what it measures.
    tags = {name: value for name, value in tags.items() if name != "subscription-name"}
    return [metric(document["name"], tags, values, document.get("timestamp"))]
