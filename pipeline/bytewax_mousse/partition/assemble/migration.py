"""Opens the buckets and counters of state format 1, which held them as MessagePack by name."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import ENTITY, SERIES, TALLY
from bytewax_mousse.partition.read.series import Key, Kind

Fields = dict[str, Any]


class _Bucket(msgspec.Struct, array_like=True):
    offset: int
    means: dict[str, tuple[int, float]]  # How many, and their mean.
    counters: dict[str, tuple[int, float]]  # The latest time, and the value then.
    sums: dict[str, tuple[int, float, float]]  # How many, their sum and their max.
    counts: dict[str, int]


class _Series(msgspec.Struct, array_like=True):
    buckets: dict[int, _Bucket]
    closed: int | None
    last_time: int | None
    time_before: int | None
    known: set[str]
    readings: dict[str, tuple[float, int, float, float]]  # Value, time, step and rate.
    categories: dict[str, list[str]]
    behind: int | None = None


def migrate(data: memoryview, events: bool) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Convert the state to the form that `SeriesStore.save` gives."""
    refused, saved = msgspec.msgpack.decode(data, type=tuple[int, dict[int, _Series]])
    keys: dict[Key, int] = {}
    entities: list[Fields] = [{} for _ in range(max(saved, default=-1) + 1)]
    series_table: list[Fields] = [{}]
    tallies: list[Fields] = [{}]

    def link(table: list[Fields], owner: Fields, first: str, row: Fields) -> None:
        row["next"], owner[first] = owner.get(first, 0), len(table)
        table.append(row)

    for slot, old in saved.items():
        entity, own = entities[slot], dict(_old_series(old, events))
        for start, bucket in sorted(old.buckets.items(), reverse=True):
            link(tallies, entity, "buckets", {"start": start, "stamp": bucket.offset})
            for key, tally in _tallies(bucket, own):
                link(tallies, own.setdefault(key, {}), "tallies", {"start": start, **tally})
        for key, series in own.items():
            series |= {"slot": slot, "key": keys.setdefault(key, len(keys))}
            link(series_table, entity, "tracks", series)
        times = {
            name: getattr(old, name) for name in ("closed", "last_time", "time_before", "behind")
        }
        entity |= {name: time for name, time in times.items() if time is not None}
        entity |= {"open": len(old.buckets), "width": len(own), "known": len(old.known)}
    arrays = {
        "bucket_entities": _table(entities, ENTITY),
        "tracks": _table(series_table, SERIES),
        "tallies": _table(tallies, TALLY),
    }
    return {"series": list(keys), "assembled": {"refused": refused}}, arrays


def _old_series(old: _Series, events: bool) -> Iterator[tuple[Key, Fields]]:
    counters = set(old.readings).union(*(each.counters for each in old.buckets.values()))
    for name in sorted(old.known):
        if events:
            yield Key(Kind.EVENTS if _is_count(name) else Kind.AMOUNT, name), {}
        elif name not in counters:
            yield Key(Kind.GAUGE, name), {}
    for name, (value, time, step, rate) in old.readings.items():
        reading = {"value": value, "time": time, "risen": time, "step": step, "rate": rate}
        yield Key(Kind.COUNTER, name), reading
    for field, labels in old.categories.items():
        yield Key(Kind.FIELD, field), {"members": len(labels)}
        yield Key(Kind.NOVELTY, f"{field}=(new)"), {}
        for label in ("(other)", *labels):
            yield Key(Kind.CATEGORY, f"{field}={label}", field), {}


def _tallies(bucket: _Bucket, series_table: dict[Key, Fields]) -> Iterator[tuple[Key, Fields]]:
    for name, (count, mean) in bucket.means.items():
        yield Key(Kind.GAUGE, name), {"count": count, "value": mean}
    for name, (time, value) in bucket.counters.items():
        yield Key(Kind.COUNTER, name), {"count": 1, "stamp": time, "value": value}
    for name, (count, total, highest) in bucket.sums.items():
        yield Key(Kind.AMOUNT, name), {"count": count, "value": total, "highest": highest}
    counted = {key.name: key for key in series_table if key.kind in (Kind.CATEGORY, Kind.NOVELTY)}
    for name, count in bucket.counts.items():
        yield counted.get(name, Key(Kind.EVENTS, name)), {"count": count, "value": count}


def _is_count(name: str) -> bool:
    return name.partition("{")[0] == "count"


def _table(rows: list[Fields], blank: NDArray[Any]) -> NDArray[Any]:
    table = np.repeat(blank, len(rows))
    for name in set().union(*rows):
        default = blank[name][0]
        table[name] = [row.get(name, default) for row in rows]
    return table
