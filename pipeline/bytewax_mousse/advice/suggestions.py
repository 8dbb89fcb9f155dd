"""Settings that a sample of the input seems to need, for `mousse check` and `mousse detect`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from bytewax_mousse.advice.entity_names import DEVICE_FIELDS, DEVICE_TAGS, better_entity
from bytewax_mousse.advice.monotonic import Kind, classify
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.partition.read.series import SURE_COUNTER
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.batches import NO_TIME, Batch, Messages, Rows
from mousse_connectors.date_formats import DIGITS
from mousse_connectors.formats.decoder import DecodedTable
from mousse_connectors.formats.record import (
    BOUND,
    DELTA,
    MEASUREMENT,
    SEEMS_CUMULATIVE,
    SNAPSHOT,
    TAGS,
    TYPE,
    Record,
    is_text,
    natural_order,
    to_label,
    to_number,
)
from mousse_connectors.times import spell_dates

_MOST_CELLS = 300_000  # Of a sample, only so much is looked at.
_BYTES_PER_CELL = 16  # About what a name and a number take in a message.
_MOST_SERIES = 200
# An entity needs so many distinct times. A series is sparse if it is in under this share of them.
_ENOUGH_INSTANTS = 50
_SPARSE_SHARE = 0.1
_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 86_400)
_ENTITY_LIKE = Patterns(["host*", "device*", "router*", "node*", "source", "producer", "sensor*"])
_OUTCOME_LIKE = Patterns(["*status*", "*code", "result", "outcome", "state", "level", "op", "__op"])


def first_cells(batch: Batch, cells: int) -> Batch:
    """The first records, about so many cells of them, found without decoding any."""
    if isinstance(batch, Rows):
        return batch.cut(slice(max(cells // batch.table.num_columns, 2)))
    sizes = accumulate(len(value or b"") for value in batch.values)
    return batch.cut(slice(1 + sum(size < cells * _BYTES_PER_CELL for size in sizes)))


class _SampledRecord(NamedTuple):
    entity: str
    time: int
    record: Record
    features: frozenset[str]


class InputSample:
    """The first records of some batches, as the given settings read them."""

    def __init__(self, batches: Sequence[Batch], settings: InputSettings) -> None:
        self._settings = settings
        self._seen: list[_SampledRecord] = []
        mapper, room = Mapper(settings), _MOST_CELLS
        for whole in batches:
            if room <= 0:
                break
            batch = first_cells(whole, room)
            batch = mapper.framed(batch) if isinstance(batch, Messages) else batch
            for table in mapper.decode(batch).pieces:
                if not isinstance(table, DecodedTable):
                    continue
                records = mapper.records(table, batch, lambda *_: None)
                width = len(table.columns.record(0) if records.series else table.columns.names) + 1
                count, features = max(room // width, 0), frozenset(records.names)
                room -= len(table.columns) * width  # A rejected record took its time too.
                for index, row in enumerate(records.rows[:count].tolist()):
                    entity, time = records.entities[index].as_py(), int(records.times[index])
                    self._seen.append(
                        _SampledRecord(entity, time, table.columns.record(row), features)
                    )
        self._seen.sort(key=lambda seen: seen.time)  # An entity may be spread over partitions.

    def __len__(self) -> int:
        return len(self._seen)

    def tags(self) -> tuple[str, ...]:
        """The text fields that tell apart an entity's records with the same time.

        It gives none unless many records share their entity and time.
        """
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

        labels = (name for name in self._labels() if name not in _OUTCOME_LIKE)
        return tuple(sorted(labels, key=merit)[-1:])

    def device(self) -> str | None:
        """A tag or field that would name the entity better than what does now."""
        entities = [seen.entity for seen in self._seen]
        devices = {
            tag: [to_label(seen.record.get(tag)) for seen in self._seen] for tag in DEVICE_TAGS
        }
        fleeting = 2 * len(set(entities)) > len(entities)
        for name in self._labels():
            if name in DEVICE_FIELDS or (fleeting and name in _ENTITY_LIKE):
                devices[name] = [to_label(seen.record.get(name)) for seen in self._seen]
        return better_entity(entities, dict(devices)) if entities else None

    def spells_dates(self) -> bool:
        return spell_dates(np.array([seen.time for seen in self._seen], np.int64))

    def absences(self) -> tuple[list[str], list[str]]:
        """The fields to suggest for `input.counts`, and those for `input.hold`.

        The first seem to be counts that have no row when they are 0. The second seem to be sent
        only when they change.
        """
        runs = self._series()
        instants = Counter(
            entity for entity, _ in {(seen.entity, seen.time) for seen in self._seen}
        )
        values: dict[str, list[list[float]]] = defaultdict(list)
        shares: dict[str, list[float]] = defaultdict(list)
        for run in runs:
            if instants[run[0].entity] >= _ENOUGH_INSTANTS and run[0].record.get(TYPE) != DELTA:
                for name, own in self._columns(run).items():
                    values[name].append(own)
                    shares[name].append(len(own) / instants[run[0].entity])
        counts, held = [], []
        for name, series in values.items():
            every = np.concatenate(series)
            gapped = min(shares[name]) < 1 and len(series) > 1
            if gapped and every.min() == 1 and not (every % 1).any() and max(shares[name]) > 0.5:
                counts.append(name)
            elif (
                max(shares[name]) < _SPARSE_SHARE
                and all(np.diff(own).all() for own in series)
                and len(set(shares[name])) > 1
            ):
                held.append(name)
        return counts, held

    def rising(self) -> dict[str, Kind]:
        """The features that only ever rise, and are not declared as counters."""
        declared = Patterns([*self._settings.counters, *self._settings.gauges])
        votes: dict[str, Counter[Kind]] = defaultdict(Counter)
        fallen = set()
        for run in self._series():
            if run[0].record.get(TYPE) not in (None, SNAPSHOT):
                continue  # Its format has told its type, or its readings will.
            for name, values in self._columns(run).items():
                if kind := classify(np.array(values)):
                    votes[name][kind] += 1
                elif any(before / 2 < after < before for before, after in pairwise(values)):
                    fallen.add(name)  # A deeper fall may be a wrap or a reboot.
        names = sorted(votes.keys() - fallen, key=natural_order)
        return {name: votes[name].most_common(1)[0][0] for name in names if name not in declared}

    def guessed_counters(self) -> list[str]:
        """The fields that are counters only by their names, and have not fallen."""
        fallen: dict[str, bool] = defaultdict(bool)
        for run in self._series(None):
            if run[0].record.get(TYPE) == SEEMS_CUMULATIVE:
                for name, values in self._columns(run).items():
                    fallen[name] |= any(b / 2 < a < b for b, a in pairwise(values))
        sure = {name for name in fallen if BOUND in name or name.endswith(SURE_COUNTER)}
        names = sorted(name for name in fallen.keys() - sure if not fallen[name])
        return [f"*{SURE_COUNTER}"] * bool(sure) + names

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

    def _columns(self, run: list[_SampledRecord]) -> dict[str, list[float]]:
        columns = defaultdict(list)
        for seen in run:
            name = self._settings.name_field and seen.record.get(self._settings.name_field)
            for field in seen.record.keys() & seen.features:
                if not np.isnan(value := to_number(seen.record[field])):
                    columns[str(name or field)].append(value)
        return columns

    def _labels(self) -> list[str]:
        """Text fields that nearly every record has, and whose values recur."""
        values: dict[str, list[Any]] = defaultdict(list)
        for seen in self._seen:
            for name, value in seen.record.items():
                if name in seen.features and is_text(value) and np.isnan(to_number(value)):
                    values[name].append(value)
        common = (name for name, texts in values.items() if len(texts) >= 0.9 * len(self._seen))
        recurring = (name for name in common if 2 * len(set(values[name])) <= len(values[name]))
        return sorted(recurring, key=natural_order)

    def _series(self, most: int | None = _MOST_SERIES) -> list[list[_SampledRecord]]:
        """Records by entity and tags."""
        fields = Patterns([*self._settings.tags, TAGS + "*", MEASUREMENT], branches=False)
        is_tag = cache(lambda name: name in fields or name == self._settings.name_field)
        runs = defaultdict(list)
        for seen in self._seen:
            tags = [(name, to_label(x)) for name, x in seen.record.items() if is_tag(name)]
            runs[seen.entity, frozenset(tags)].append(seen)
        return list(runs.values())[:most]


def suggest_tags(batch: Batch, settings: InputSettings) -> tuple[str, ...]:
    return InputSample([batch], settings).tags()


def suggest(
    batches: Sequence[Batch], settings: InputSettings
) -> tuple[dict[str, Any], dict[str, Kind]]:
    """The settings of [input] to change, and the fields that only ever rise."""
    changes: dict[str, Any] = {}
    sampled = cache(lambda *given: InputSample(batches, replace(settings, **dict(given))))

    def sample(**more: Any) -> InputSample:
        return sampled(*changes.items(), *more.items())

    if not settings.entity and not sample():
        if entity := sample(default_entity="any").entity():
            changes["entity"] = entity
        else:
            changes["default_entity"] = "all"
    elif not (settings.entity or settings.events) and (device := sample().device()):
        changes["entity"] = (device,)
    if not settings.time_unit and sample().spells_dates():
        changes["time_unit"] = DIGITS
    if tags := sample().tags():
        changes["tags"] = tags
    seen = sample()
    if bucket := seen.bucket():
        changes["bucket"] = bucket
    rising = seen.rising()
    counters = [name for name, kind in rising.items() if kind == "counter" and not settings.events]
    if counters:
        # A list replaces the guesses from Prometheus's names, so it has to repeat them.
        changes["counters"] = (*(settings.counters or seen.guessed_counters()), *counters)
    if others := [name for name in rising if name not in counters]:
        changes["ignore"] = (*settings.ignore, *others)
    for setting, names in zip(("counts", "hold"), seen.absences(), strict=True):
        known = Patterns([*settings.counts, *settings.hold, *settings.counters, *rising])
        if (fresh := [name for name in names if name not in known]) and not settings.events:
            changes[setting] = (*getattr(settings, setting), *fresh)
    return changes, rising
