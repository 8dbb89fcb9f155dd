"""Telegraf's JSON: one metric, or a batch of them under `metrics`."""

from typing import Any

from mousse_connectors.formats.record import Point, Record, head

MARKS = ("fields.",)


def unwrap(document: Record) -> list[Point] | None:
    batch = document.get("metrics") if len(document) == 1 else [document]
    if not isinstance(batch, list) or not all(map(_is_metric, batch)):
        return None
    return [
        Point(
            head(each["name"], each["tags"]), {each["name"]: each["fields"]}, each.get("timestamp")
        )
        for each in batch
    ]


def _is_metric(item: Any) -> bool:
    return (
        isinstance(item, dict)
        and isinstance(item.get("fields"), dict)
        and isinstance(item.get("tags"), dict)
        and isinstance(item.get("name"), str)
    )
