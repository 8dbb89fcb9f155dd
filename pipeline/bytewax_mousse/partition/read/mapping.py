"""From a table of fields to records with an entity, a time and features."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bytewax_mousse.partition.read.plan import Candidates, Plan
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Batch, Messages
from mousse_connectors.formats import arrow
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.decoder import NAMING, Decoded, Decoder, Table
from mousse_connectors.formats.record import MAX_NAME, MEASUREMENT, TAGS, Refused, is_text
from mousse_connectors.times import TimeError, parse_time

Refuse = Callable[[int, Refused], None]
"""Told of each record that cannot be used, by the index of its message in the batch."""


class Labels(NamedTuple):
    """The text that goes with one record's numbers."""

    series: str | None  # `{interface=eth0}`, or "" with no tags. None if not part of a series.
    name: str | None  # In long form, the name of the one value.
    categories: dict[str, str]


@dataclass(frozen=True, slots=True)
class Records:
    """Usable records in log order. `numbers` has shape (records, names)."""

    rows: NDArray[np.int64]  # In the table.
    messages: NDArray[np.int64]  # In the batch.
    entities: pa.Array
    times: NDArray[np.int64]
    names: list[str]
    numbers: NDArray[np.float64]
    labels: list[Labels] | None  # None if each record is an observation as it stands.


class Mapper:
    """Decodes batches and maps their tables. It holds caches, but no state."""

    def __init__(self, settings: InputSettings, naming: int = NAMING) -> None:
        self._settings, self.naming = settings, naming
        self._decoder = Decoder(
            format=settings.format,
            records=settings.records,
            schema_registry=settings.schema_registry,
            max_features=settings.max_features,
            max_message_bytes=settings.max_message_bytes,
        )
        self._planned: object = None
        self._plan = Plan(settings, (), None)

    def decode(self, batch: Batch) -> Decoded:
        if isinstance(batch, Messages):
            return self._decoder.decode(batch.values)
        try:
            flat = arrow.flatten(batch.table, self._settings.max_features, vectors=True)
        except Refused as refusal:
            return Decoded(refusals=[(row, refusal) for row in range(len(batch))])
        return Decoded([Table(ArrowColumns(flat), np.arange(len(batch)))] if len(batch) else [])

    def plan(self, columns: Columns) -> Plan:
        clock = None
        if isinstance(columns, ArrowColumns):
            fields = zip(columns.batch.schema.names, columns.batch.schema.types, strict=True)
            clock = next((name for name, kind in fields if _is_dated(kind)), None)
        if self._planned != (columns.names, clock):
            self._planned = (columns.names, clock)
            self._plan = Plan(self._settings, columns.names, clock)
        return self._plan

    def key(self, key: bytes | None) -> str | None:
        return self._decoder.key(key) if key else None

    def entities(self, table: Table, batch: Batch) -> pa.Array:
        """Each record's entity, or null."""
        columns, plan = table.columns, self.plan(table.columns)
        if plan.entity:
            parts = [_first_label(columns, candidates) for candidates in plan.entity]
            return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, "/")
        # One key cannot name the many entities of an Arrow batch, so there the column comes first.
        sources: list[Callable[[], pa.Array]] = [
            lambda: self._keys(batch, table.messages),
            lambda: _first_label(columns, plan.fallback_entity),
        ]
        first, second = sources[::-1] if isinstance(columns, ArrowColumns) else sources
        entities = first()
        if entities.null_count:
            default = pa.scalar(self._settings.default_entity, pa.string())
            entities = pc.coalesce(entities, second(), default)
        return entities

    def records(self, table: Table, batch: Batch, refuse: Refuse) -> Records:
        columns, plan = table.columns, self.plan(table.columns)
        sieve = _Sieve(table, refuse)
        entities = self.entities(table, batch)
        numbers = columns.numbers(plan.features)
        self._check_numbers(columns, plan, numbers, sieve)
        self._check_entities(entities, sieve)
        times = self._times(table, plan, batch, sieve)
        labels = self._labels(columns, plan, entities, sieve)
        kept = np.flatnonzero(sieve.kept)
        if len(kept) == len(columns):
            return Records(kept, table.messages, entities, times, plan.features, numbers, labels)
        return Records(
            kept,
            table.messages[kept],
            entities.take(kept),
            times[kept],
            plan.features,
            numbers[kept],
            None if labels is None else [labels[row] for row in kept],
        )

    def _keys(self, batch: Batch, messages: NDArray[np.int64]) -> pa.Array:
        if not isinstance(batch, Messages):
            return pa.nulls(len(messages), pa.string())
        first = int(messages[0])
        keys = batch.keys[first : messages[-1] + 1]
        try:
            names = pa.array(keys, pa.binary()).cast(pa.string())
            plain = (pc.min(names).as_py() or "") >= "\x01"
        except pa.ArrowInvalid:
            plain = False
        if not plain:
            named = {key: self.key(key) for key in set(keys)}
            names = pa.array([named[key] for key in keys], pa.string())
        return names.take(messages - first)

    def _check_numbers(
        self, columns: Columns, plan: Plan, numbers: NDArray[np.float64], sieve: "_Sieve"
    ) -> None:
        limit = self._settings.max_features
        if len(plan.features) > limit:
            sieve.drop(np.isfinite(numbers).sum(axis=1) > limit, Refused.too_wide(limit))
        if self._settings.events:
            return
        # A row of nulls is a sparse observation; one of text alone is a mistake. Nearly every row
        # shows a number in its first few columns.
        blank = np.flatnonzero(~np.isfinite(numbers[:, :1]).any(axis=1))
        for chunk in (slice(1, 8), slice(8, None)):
            blank = blank[~np.isfinite(numbers[blank, chunk]).any(axis=1)]
        if plan.has_metrics:  # Collectors mix text, such as a status, among their metrics.
            blank = blank[np.asarray(columns.labels(MEASUREMENT).is_null())[blank]]
        wrong = np.zeros(len(numbers), bool)
        for row in blank.tolist():
            record = columns.record(row)
            wrong[row] = all(is_text(record[name]) for name in plan.features if name in record)
        sieve.drop(wrong, Refused("no numeric field", "nothing in the record is a feature"))

    def _check_entities(self, entities: pa.Array, sieve: "_Sieve") -> None:
        if entities.null_count:
            fields = " or ".join(map(repr, self._settings.entity))
            refusal = Refused("no entity", f"the record lacks the field {fields} (input.entity)")
            if not fields:
                refusal = Refused("no key", "name the entity by a key, or set input.entity")
            sieve.drop(entities.is_null(), refusal)
        sieve.drop_long(entities)

    def _times(self, table: Table, plan: Plan, batch: Batch, sieve: "_Sieve") -> NDArray[np.int64]:
        columns, settings = table.columns, self._settings
        times = np.full(len(columns), NO_TIME)
        for name in plan.time:
            parsed = columns.times(name, settings.time_unit, settings.day_first)
            times = np.where(times == NO_TIME, parsed, times)
            if NO_TIME not in times:
                return times
            written = columns.labels(name)
            unread = (times == NO_TIME) & written.is_valid().to_numpy(zero_copy_only=False)
            for row in np.flatnonzero(unread).tolist():
                sieve.drop_one(row, self._bad_time(name, written[row].as_py()))
        if settings.time:
            lacking = f"the record lacks the field {settings.time!r} (input.time)"
            sieve.drop(times == NO_TIME, Refused("no time", lacking))
        elif isinstance(batch, Messages):
            times = np.where(times == NO_TIME, batch.timestamps[table.messages], times)
        if settings.bucket:
            sieve.drop(times == NO_TIME, Refused("no time", "a bucket needs one: set input.time"))
        return times

    def _bad_time(self, name: str, text: str) -> Refused:
        try:
            parse_time(text, self._settings.time_unit, self._settings.day_first)
        except TimeError as error:
            return Refused("bad time", f"in {name!r}, {error}")
        return Refused("bad time", f"{name!r} holds {text!r:.60}")

    def _labels(
        self, columns: Columns, plan: Plan, entities: pa.Array, sieve: "_Sieve"
    ) -> list[Labels] | None:
        settings = self._settings
        all_series = bool(settings.tags or settings.name_field)
        if not (all_series or settings.bucket or settings.counters or plan.has_metrics):
            return None
        series = _series(columns, plan, entities)
        if not all_series:
            metrics = _first_label(columns, [MEASUREMENT] if plan.has_metrics else [])
            series = pc.if_else(metrics.is_valid(), series, None)
        names = _first_label(columns, plan.name)
        if settings.name_field:
            lacking = f"the record lacks the field {settings.name_field!r} (input.name_field)"
            sieve.drop(names.is_null(), Refused("no feature name", lacking))
        sieve.drop_long(series)
        sieve.drop_long(names)
        categories: list[dict[str, str]] = [{} for _ in range(len(columns))]
        for field, candidates in plan.categories.items():
            values = _first_label(columns, candidates).to_pylist()
            for found, value in zip(categories, values, strict=True):
                if value is not None:
                    found[field] = value[:MAX_NAME]
        return list(map(Labels, series.to_pylist(), names.to_pylist(), categories))


class _Sieve:
    """Refuses each record of a table at most once, for the first of its faults."""

    def __init__(self, table: Table, refuse: Refuse) -> None:
        self.kept = np.ones(len(table.messages), bool)
        self._messages = table.messages
        self._refuse = refuse

    def drop_one(self, row: int, refusal: Refused) -> None:
        if self.kept[row]:
            self.kept[row] = False
            self._refuse(int(self._messages[row]), refusal)

    def drop(self, faulty: NDArray[np.bool_] | pa.Array, refusal: Refused) -> None:
        for row in np.flatnonzero(np.asarray(faulty)).tolist():
            self.drop_one(row, refusal)

    def drop_long(self, names: pa.Array) -> None:
        if (pc.max(pc.binary_length(names)).as_py() or 0) > MAX_NAME:
            too_long = pc.greater(pc.utf8_length(names), MAX_NAME).fill_null(False)
            self.drop(too_long, Refused.long_name())


def _is_dated(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _first_label(columns: Columns, candidates: Candidates) -> pa.Array:
    if not candidates:
        return pa.nulls(len(columns), pa.string())
    labels = list(map(columns.labels, candidates))
    return labels[0] if len(labels) == 1 else pc.coalesce(*labels)


def _series(columns: Columns, plan: Plan, entities: pa.Array) -> pa.Array:
    """Each record's tags as `{a=1,b=2}`, without one that only repeats the entity."""
    inside = pa.repeat("", len(columns))
    for tag in plan.tags:
        values = columns.labels(tag)
        if tag in plan.fallback_entity:
            values = pc.if_else(pc.equal(values, entities), None, values)
        longer = pc.binary_join_element_wise(inside, f",{tag.removeprefix(TAGS)}=", values, "")
        inside = pc.coalesce(longer, inside)
    braced = pc.binary_join_element_wise("{", pc.utf8_slice_codeunits(inside, 1), "}", "")
    return pc.if_else(pc.equal(inside, ""), "", braced)
