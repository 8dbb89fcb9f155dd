"""Which series each number of a table belongs to. Python sees a series once, not once a record."""

from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bytewax_mousse.partition.read.plan import FieldPlan, first_label
from bytewax_mousse.partition.read.snapshots import snapshot_reads
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from bytewax_mousse.settings.rates import is_one_of
from mousse_connectors.batches import NO_TIME
from mousse_connectors.formats import record
from mousse_connectors.formats.cells import Cells, distinct_numbers
from mousse_connectors.formats.columns import NO_TEXT, Columns
from mousse_connectors.formats.envelopes import FIRST_NAMING
from mousse_connectors.formats.points import PointColumns
from mousse_connectors.formats.record import (
    BEGAN,
    BOUND,
    CUMULATIVE,
    ENTITY,
    MAX_NAME,
    MEASUREMENT,
    RESOURCE,
    SEEMS_CUMULATIVE,
    TAGS,
    WRITER,
)

NO_KEY = -1
SURE_COUNTER = "_total"  # Prometheus keeps this ending for counters.
# What a format says of a record. The numbers are part of the saved state, and 0 says nothing more.
SEEMS_COUNTER, UNTYPED, DELTA, SNAPSHOT = 1, 2, 3, 4
_DECLARED = {SEEMS_CUMULATIVE: SEEMS_COUNTER, record.UNTYPED: UNTYPED, record.DELTA: DELTA}
_CACHED_SERIES = 16_384
_CLOSING = pa.scalar("}", pa.string())


class Kind(IntEnum):
    """How a bucket adds up a series. The numbers are part of the saved state."""

    GAUGE = 0  # The mean.
    COUNTER = 1  # The rate up to its latest reading.
    TOTAL = 2  # The sum.
    AMOUNT = 3  # Of events: their sum, mean and max.
    EVENTS = 4  # Their number.
    CATEGORY = 5  # The number of events with one value of a field.
    NOVELTY = 6  # The number of values that the field had never shown.
    STATE = 7  # 1 if a field's latest value is this one, else 0.
    FIELD = 8  # Stands for the field of some categories or states, and gives no feature.
    MATCHES = 9  # The number of events that a rate counts.


class Key(NamedTuple):
    """Identifies a series of an entity. For a category or a state, `field` names its field."""

    kind: int
    name: str
    field: str = ""


class Series(NamedTuple):
    """The series of some records. `codes` and `indicators` are indexes into `keys`.

    An indicator is something that a record shows without a number: an event, a category or a state.
    They come in this order: the categories or states, the rates that count events, and the event.
    """

    keys: list[Key]
    codes: NDArray[np.int64]  # For each of the records' cells, or `NO_KEY`.
    indicators: NDArray[np.int64]  # Shape (records, marks), or `NO_KEY`.
    tagged: NDArray[np.bool_]  # Whether the record is only a part of its entity's observation.
    began: NDArray[np.int64]  # When its counters began to count, or `NO_TIME`.
    declared: NDArray[np.int8]
    writers: NDArray[np.int64]  # Or 0.


class SeriesLabels(NamedTuple):
    """For each record, its tags as `{a=1,b=2}` or "" or null; and in long form its name."""

    tags: pa.Array
    names: pa.Array


class SeriesNamer:
    def __init__(self, settings: InputSettings, naming: int) -> None:
        self._settings = settings
        self._all_tagged = bool(settings.tags or settings.name_field)
        self._counters, self._counts = Patterns(settings.counters), Patterns(settings.counts)
        self._gauges = Patterns(settings.gauges)
        self._include, self._ignore = Patterns(settings.include), Patterns(settings.ignore)
        self._operands = [each for rate in settings.parsed_rates() for each in rate.operands]
        self._by_tags = naming > FIRST_NAMING
        self._key = lru_cache(_CACHED_SERIES)(self._resolve)

    def is_needed(self, plan: FieldPlan) -> bool:
        """Whether records must be split into series, and are not observations as they stand."""
        settings = self._settings
        remembers = settings.bucket or settings.counters or settings.fills or settings.rates
        return bool(self._all_tagged or remembers or plan.has_metrics)

    def labels(self, columns: Columns, plan: FieldPlan, entities: pa.Array) -> SeriesLabels:
        tags = pa.nulls(len(columns), pa.string())
        if self._all_tagged or plan.has_metrics:
            tags = self._tags(columns, plan, entities)
        if (
            plan.has_metrics
            and not self._all_tagged
            and (metrics := columns.labels(MEASUREMENT)).null_count
        ):
            tags = pc.if_else(metrics.is_valid(), tags, None)
        return SeriesLabels(tags, first_label(columns, plan.name))

    def series(
        self,
        columns: Columns,
        plan: FieldPlan,
        labels: SeriesLabels,
        kept: NDArray[np.int64],
        cells: Cells,
    ) -> Series:
        """`cells` are the numbers of the `kept` records."""

        def own(values: pa.Array) -> pa.Array:
            return values if len(kept) == len(values) else values.take(kept)

        tags = own(labels.tags)
        sets, set_of = _coded(tags)
        types, type_of = _coded(own(first_label(columns, plan.type)))
        fields, field_of = plan.features, cells.columns
        if self._settings.name_field:
            fields, named = _coded(own(labels.names))
            field_of = cells.spread(named)
        kind_of = cells.spread(set_of * len(types) + type_of)
        distinct, codes = distinct_numbers(kind_of * len(fields) + field_of)
        found = []
        for code in distinct:
            kind, place = divmod(code, len(fields))
            found.append(
                self._key(fields[place], sets[kind // len(types)], types[kind % len(types)])
            )
        keys = [key for key in found if key]
        if len(keys) < len(found):
            wanted = np.array([key is not None for key in found])
            codes = np.where(wanted, np.cumsum(wanted) - 1, NO_KEY)[codes]

        marks = len(plan.categories) + len(plan.matched) + self._settings.events
        indicators = np.full((len(kept), marks), NO_KEY)
        if self._settings.events:
            indicators[:, -1] = len(keys) + set_of
            keys += [Key(Kind.EVENTS, f"count{each}") for each in sets]
        for place, (field, candidates) in enumerate(plan.categories.items()):
            values = own(first_label(columns, candidates))
            indicators[:, place] = self._indicator(keys, field, values, sets, set_of)
        for place, (rate, candidates) in enumerate(plan.matched.items(), len(plan.categories)):
            texts, text_of = _coded(own(first_label(columns, candidates)))
            fits = [bool(text) and is_one_of(text, rate.values) for text in texts]
            indicators[:, place] = np.where(fits, len(keys), NO_KEY)[text_of]
            keys.append(Key(Kind.MATCHES, rate.name))
        began = np.full(len(kept), NO_TIME)
        if BEGAN in columns.names:
            began = columns.times(BEGAN, "ns", None)[kept]
        declared = np.array([_DECLARED.get(each, 0) for each in types], np.int8)[type_of]
        if self._settings.events:
            declared = snapshot_reads(columns)[kept] * np.int8(SNAPSHOT)
        tagged, writers = np.asarray(tags.is_valid()), _writers(columns)[kept]
        return Series(keys, codes, indicators, tagged, began, declared, writers)

    def _indicator(
        self,
        keys: list[Key],
        field: str,
        values: pa.Array,
        sets: list[str],
        set_of: NDArray[np.int64],
    ) -> NDArray[np.int64]:
        """Add a field's values to `keys`. States go by tags; categories are the entity's."""
        texts, codes = _coded(values)
        texts, first = [text[:MAX_NAME] for text in texts], len(keys)
        if self._settings.events:
            keys += [Key(Kind.CATEGORY, f"{field}={text}", field) for text in texts]
        else:
            distinct, codes = distinct_numbers(set_of * len(texts) + codes)
            pairs = ((sets[code // len(texts)], texts[code % len(texts)]) for code in distinct)
            keys += [Key(Kind.STATE, f"{field}={text}{tags}", field + tags) for tags, text in pairs]
        return np.where(np.asarray(values.is_valid()), first + codes, NO_KEY)

    def _resolve(self, field: str, tags: str, declared: str) -> Key | None:
        settings, name = self._settings, field + tags
        # In long form the name is a value, so the plan could not include or ignore it.
        unwanted = settings.name_field and (
            field in self._ignore or (self._include and field not in self._include)
        )
        if unwanted and not any(each.has_field(field) for each in self._operands):
            return None
        if settings.events:
            return Key(Kind.AMOUNT, name)
        if self._counts.finds_series(field, tags):
            return Key(Kind.TOTAL, name)
        if declared == record.DELTA or self._gauges.finds_series(field, tags):
            return Key(Kind.GAUGE, name)
        listed = self._counters.finds_series(field, tags if self._by_tags else "")
        is_sure = BOUND in field or field.endswith(SURE_COUNTER)
        seems = declared == SEEMS_CUMULATIVE and (is_sure or not settings.counters)
        return Key(Kind.COUNTER if listed or seems or declared == CUMULATIVE else Kind.GAUGE, name)

    def _tags(self, columns: Columns, plan: FieldPlan, entities: pa.Array) -> pa.Array:
        """Each record's tags as text. A tag that only repeats the entity is left out."""
        found, repeats = {tag: columns.labels(tag) for tag in plan.tags}, {}
        for tag in (ENTITY, *plan.fallback_entity):
            if tag in found:
                same = np.asarray(pc.equal(found[tag], entities).fill_null(False))
                if same.all():
                    del found[tag]
                else:
                    repeats[tag] = same
        if not found:
            return pa.repeat(NO_TEXT, len(columns))
        alike = columns.alike(list(found)) if isinstance(columns, PointColumns) else None
        for same in repeats.values():
            alike = None if alike is None else 2 * alike + same
        # One record stands for all that have the same tags.
        distinct, places = distinct_numbers(np.arange(len(columns)) if alike is None else alike)
        rows = np.empty(len(distinct), np.int64)
        rows[places] = np.arange(len(places))
        parts = []
        for tag, values in found.items():
            own = values.take(pa.array(rows, mask=repeats[tag][rows] if tag in repeats else None))
            name = "instance" if tag == ENTITY else tag.removeprefix(TAGS).removeprefix(RESOURCE)
            parts.append(
                pc.binary_join_element_wise(pa.scalar(f",{name}=", pa.string()), own, NO_TEXT)
            )
        coded = pc.binary_join_element_wise(
            *parts, NO_TEXT, null_handling="replace"
        ).dictionary_encode()
        inside = pc.binary_replace_slice(coded.dictionary, 0, 1, "{")
        braced = pc.binary_join_element_wise(inside, _CLOSING, NO_TEXT)
        texts = pc.if_else(pc.equal(coded.dictionary, NO_TEXT), NO_TEXT, braced)
        return texts.take(coded.indices.to_numpy()[places])


def _writers(columns: Columns) -> NDArray[np.int64]:
    if isinstance(columns, PointColumns) and WRITER in columns.whole:
        return columns.whole[WRITER]
    if WRITER not in columns.names:
        return np.zeros(len(columns), np.int64)
    given = columns.numbers([WRITER])[:, 0]  # Repartitioning has written them as fields.
    return np.where((given > 0) & (given < 2**31), given, 0).astype(np.int64)


def _coded(values: pa.Array) -> tuple[list[Any], NDArray[np.int64]]:
    """The distinct values, and each one's place among them. Null counts as ""."""
    if values.null_count == len(values):
        return [""], np.zeros(len(values), np.int64)
    coded = (values.fill_null(NO_TEXT) if values.null_count else values).dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)
