"""Settings that a sample of the input seems to need, for `mousse check` and `mousse detect`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from bytewax_mousse.advice.rising import Kind, classify
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.batches import NO_TIME, Batch, Rows
from mousse_connectors.formats.decoder import Table
from mousse_connectors.formats.record import (
    MEASUREMENT,
    TAGS,
    Record,
    is_text,
    natural_order,
    to_label,
    to_number,
)

_MOST_CELLS = 300_000  # Of a sample, only so much is looked at.
_BYTES_PER_CELL = 16  # Of a message: about what a name and a number take.
_MOST_SERIES = 200
_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 86_400)
_ENTITY_LIKE = Patterns(["host*", "device*", "router*", "node*", "source", "producer", "sensor*"])


def first_cells(batch: Batch, cells: int) -> Batch:
    """The first records, about so many cells of them, found without decoding any."""
    if isinstance(batch, Rows):
        return batch.cut(slice(max(cells // batch.table.num_columns, 2)))
    sizes = accumulate(len(value or b"") for value in batch.values)
    return batch.cut(slice(1 + sum(size < cells * _BYTES_PER_CELL for size in sizes)))


class _Seen(NamedTuple):
    entity: str
    time: int
    record: Record
    features: list[str]


class Survey:
    """The first records of some batches, as the settings read them."""

    def __init__(self, batches: Sequence[Batch], settings: InputSettings) -> None:
        self._settings = settings
        self._seen: list[_Seen] = []
        mapper, room = Mapper(settings), _MOST_CELLS
        for whole in batches:
            if room <= 0:
                break
            batch = first_cells(whole, room)
            for table in mapper.decode(batch).pieces:
                if not isinstance(table, Table):
                    continue
                records = mapper.records(table, batch, lambda *_: None)
                width = len(table.columns.names) + 1
                count = max(room // width, 0)
                room -= len(table.columns) * width  # A rejected record took its time too.
                for index, row in enumerate(records.rows[:count].tolist()):
                    entity, time = records.entities[index].as_py(), int(records.times[index])
                    self._seen.append(_Seen(entity, time, table.columns.record(row), records.names))
        self._seen.sort(key=lambda seen: seen.time)  # An entity may be spread over partitions.

    def __len__(self) -> int:
        return len(self._seen)

    def tags(self) -> tuple[str, ...]:
        """The text fields that tell apart an entity's records of one time, where most share one."""
        rows = [seen for seen in self._seen if seen.time != NO_TIME]
        if self._settings.events or self._settings.tags or self._settings.name_field:
            return ()
        if any(MEASUREMENT in seen.record for seen in rows):
            return ()

        def distinct(fields: list[str]) -> int:
            return len({(row.entity, row.time, *map(row.record.get, fields)) for row in rows})

        chosen: list[str] = []
        candidates = self._labels() if 3 * distinct([]) <= 2 * len(rows) else []
        while candidates and distinct(chosen) < len(rows):
            best = max(candidates, key=lambda field: distinct([*chosen, field]))
            if distinct([*chosen, best]) == distinct(chosen):
                break
            chosen.append(best)
        return tuple(chosen)

    def entity(self) -> tuple[str, ...]:
        """The text field likeliest to name the entity: by its name, else by its many values."""

        def merit(name: str) -> tuple[bool, int]:
            return name in _ENTITY_LIKE, len({seen.record.get(name) for seen in self._seen})

        return tuple(sorted(self._labels(), key=merit)[-1:])

    def rising(self) -> dict[str, Kind]:
        """The features that only ever rise, and are not declared as counters."""
        declared = Patterns(self._settings.counters)
        votes: dict[str, Counter[Kind]] = defaultdict(Counter)
        fallen = set()
        for run in self._series():
            columns = defaultdict(list)
            for seen in run:
                for name, value in self._cells(seen):
                    columns[name].append(value)
            for name, values in columns.items():
                if kind := classify(np.array(values)):
                    votes[name][kind] += 1
                elif any(before / 2 < after < before for before, after in pairwise(values)):
                    fallen.add(name)  # A deeper fall may be a wrap or a reboot.
        names = sorted(votes.keys() - fallen, key=natural_order)
        return {name: votes[name].most_common(1)[0][0] for name in names if name not in declared}

    def bucket(self) -> str | None:
        """A round span near the usual step, if an entity's features come in several records."""
        runs = self._series()
        if self._settings.bucket or len(runs) == len({run[0].entity for run in runs}):
            return None
        steps = [b.time - a.time for run in runs for a, b in pairwise(run) if b.time > a.time]
        if not steps:
            return None
        step = float(np.median(steps)) / 1e9
        return f"{min(_ROUND_SECONDS, key=lambda span: abs(np.log(span / step)))}s"

    def _cells(self, seen: _Seen) -> list[tuple[str, float]]:
        name = self._settings.name_field and seen.record.get(self._settings.name_field)
        fields = (field for field in seen.features if field in seen.record)
        return [(str(name or field), to_number(seen.record[field])) for field in fields]

    def _labels(self) -> list[str]:
        """Text fields that nearly every record has, and whose values recur."""
        values: dict[str, list[Any]] = defaultdict(list)
        for seen in self._seen:
            for name in seen.features:
                value = seen.record.get(name)
                if is_text(value) and np.isnan(to_number(value)):
                    values[name].append(value)
        common = (name for name, texts in values.items() if len(texts) >= 0.9 * len(self._seen))
        return [name for name in common if 2 * len(set(values[name])) <= len(values[name])]

    def _series(self) -> list[list[_Seen]]:
        """Records by entity and tags."""
        fields = Patterns([*self._settings.tags, TAGS + "*", MEASUREMENT], branches=False)
        is_tag = cache(lambda name: name in fields or name == self._settings.name_field)
        runs = defaultdict(list)
        for seen in self._seen:
            tags = [(name, to_label(x)) for name, x in seen.record.items() if is_tag(name)]
            runs[seen.entity, frozenset(tags)].append(seen)
        return list(runs.values())[:_MOST_SERIES]


def suggest_tags(batch: Batch, settings: InputSettings) -> tuple[str, ...]:
    return Survey([batch], settings).tags()


def suggest(
    batches: Sequence[Batch], settings: InputSettings
) -> tuple[dict[str, Any], dict[str, Kind]]:
    """The settings of [input] to change, and the fields that only ever rise."""
    changes: dict[str, Any] = {}
    surveyed = cache(lambda *given: Survey(batches, replace(settings, **dict(given))))

    def survey(**more: Any) -> Survey:
        return surveyed(*changes.items(), *more.items())

    if not settings.entity and not survey() and (entity := survey(default_entity="any").entity()):
        changes["entity"] = entity
    if tags := survey().tags():
        changes["tags"] = tags
    seen = survey()
    if bucket := seen.bucket():
        changes["bucket"] = bucket
    rising = seen.rising()
    counters = [name for name, kind in rising.items() if kind == "counter" and not settings.events]
    if counters:
        changes["counters"] = (*settings.counters, *counters)
    if others := [name for name in rising if name not in counters]:
        changes["ignore"] = (*settings.ignore, *others)
    return changes, rising
