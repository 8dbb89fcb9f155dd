"""From a table of fields to records with an entity, a time and features."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bytewax_mousse.partition.read.plan import FieldPlan, first_label
from bytewax_mousse.partition.read.record_filter import RecordFilter, Refuse
from bytewax_mousse.partition.read.series import Series, SeriesLabels, SeriesNamer
from bytewax_mousse.partition.read.timestamps import record_times
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.formats import arrow
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.decoder import Decoded, DecodedTable, Decoder
from mousse_connectors.formats.envelopes import NAMING
from mousse_connectors.formats.record import MEASUREMENT, Refused, is_text


@dataclass(frozen=True, slots=True)
class Records:
    """Usable records in log order. `numbers` has a column for each of `names`.

    With no `series`, each record is an observation as it stands. With them, `numbers` are cells.
    """

    rows: NDArray[np.int64]  # In the table.
    messages: NDArray[np.int64]  # In the batch.
    entities: pa.Array
    times: NDArray[np.int64]
    names: list[str]
    numbers: NDArray[np.float64] | Cells
    series: Series | None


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
            named=settings.named(),
            naming=naming,
        )
        self._namer = SeriesNamer(settings, naming)
        self._planned: object = None
        self._plan = FieldPlan(settings, (), None)

    def framed(self, batch: Messages) -> Messages:
        """Move any schema ids from the headers into the messages, as the other methods expect."""
        return self._decoder.framed(batch)

    def decode(self, batch: Batch) -> Decoded:
        if isinstance(batch, Messages):
            return self._decoder.decode(batch.values)
        try:
            flat = arrow.flatten(batch.table, self._settings.max_features, vectors=True)
        except Refused as refusal:
            return Decoded(refusals=[(row, refusal) for row in range(len(batch))])
        return Decoded(
            [DecodedTable(ArrowColumns(flat, batch.clock), np.arange(len(batch)))]
            if len(batch)
            else []
        )

    def plan(self, columns: Columns) -> FieldPlan:
        clock = columns.clock if isinstance(columns, ArrowColumns) else None
        if self._planned != (columns.names, clock):
            self._planned = (columns.names, clock)
            self._plan = FieldPlan(self._settings, columns.names, clock)
        return self._plan

    def key(self, key: bytes | None) -> str | None:
        return self._decoder.key(key) if key else None

    def entities(self, table: DecodedTable, batch: Batch) -> pa.Array:
        """Each record's entity, or null."""
        columns, plan = table.columns, self.plan(table.columns)
        if plan.entity:
            return self._joined([first_label(columns, candidates) for candidates in plan.entity])
        # One key cannot name the many entities of an Arrow batch, so there the column comes first.
        sources: list[Callable[[], pa.Array]] = [
            lambda: self._keys(batch, table.messages),
            lambda: first_label(columns, plan.fallback_entity),
        ]
        first, second = sources[::-1] if isinstance(columns, ArrowColumns) else sources
        entities = first_label(columns, plan.declared_entity) if plan.declared_entity else first()
        if entities.null_count:
            default = pa.scalar(self._settings.default_entity, pa.string())
            found = [it for it in (entities, first(), second()) if it.null_count < len(it)]
            whole = found and not found[0].null_count
            entities = found[0] if whole else pc.coalesce(entities, *found, default)
        return entities

    def _joined(self, parts: list[pa.Array]) -> pa.Array:
        """The entities that these fields name. A record in which all are blank names none."""
        blank, prefix = self._settings.entity_blank, self._settings.entity_prefix
        names = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, "/")
        if blank is not None and names.null_count:
            filled = pc.binary_join_element_wise(*(part.fill_null(blank) for part in parts), "/")
            names = pc.if_else(pc.coalesce(*parts).is_valid(), filled, None)
        return pc.binary_join_element_wise(prefix, names, "") if prefix else names

    def records(self, table: DecodedTable, batch: Batch, refuse: Refuse) -> Records:
        columns, plan = table.columns, self.plan(table.columns)
        record_filter = RecordFilter(table, refuse)
        entities = self.entities(table, batch)
        in_series = self._namer.is_needed(plan)
        numbers = columns.cells(plan.features) if in_series else columns.numbers(plan.features)
        self._check_numbers(columns, plan, numbers, record_filter)
        self._check_entities(entities, record_filter)
        times = record_times(table, plan, batch, self._settings, record_filter)
        labels = self._labels(columns, plan, entities, record_filter) if in_series else None
        kept, messages, series = np.flatnonzero(record_filter.kept), table.messages, None
        if len(kept) < len(columns):
            messages, entities, times = messages[kept], entities.take(kept), times[kept]
            numbers = (
                numbers.only_rows(record_filter.kept)
                if isinstance(numbers, Cells)
                else numbers[kept]
            )
        if labels and isinstance(numbers, Cells):
            series = self._namer.series(columns, plan, labels, kept, numbers)
        return Records(kept, messages, entities, times, plan.features, numbers, series)

    def _keys(self, batch: Batch, messages: NDArray[np.int64]) -> pa.Array:
        if not isinstance(batch, Messages):
            return pa.nulls(len(messages), pa.string())
        first = int(messages[0])
        keys = batch.keys[first : messages[-1] + 1]
        if not any(keys):
            return pa.nulls(len(messages), pa.string())
        try:
            names = pa.array(keys, pa.binary()).cast(pa.string())
            least, most = pc.min_max(names).as_py().values()
            plain = (least or "") >= "\x01" and not (
                most >= "{" and pc.any(pc.starts_with(names, "{")).as_py()
            )
        except pa.ArrowInvalid:
            plain = False
        if not plain:
            named = {key: self.key(key) for key in set(keys)}
            names = pa.array([named[key] for key in keys], pa.string())
        return names.take(messages - first)

    def _check_numbers(
        self,
        columns: Columns,
        plan: FieldPlan,
        numbers: NDArray[np.float64] | Cells,
        record_filter: RecordFilter,
    ) -> None:
        limit = self._settings.max_features
        if len(plan.features) > limit:
            record_filter.drop(_widths(numbers) > limit, Refused.too_wide(limit))
        if self._settings.events:
            return
        # A row of nulls is a sparse observation. A row of text alone is a mistake, unless it holds
        # a state or is a collector's metric, which may well be text such as a status.
        blank = _blank_rows(numbers)
        excuses = [MEASUREMENT] * plan.has_metrics + [
            *chain.from_iterable(plan.categories.values())
        ]
        if len(blank) and excuses:
            blank = blank[np.asarray(first_label(columns, excuses).is_null())[blank]]
        wrong = np.zeros(len(columns), bool)
        for row in blank.tolist():
            record = columns.record(row)
            wrong[row] = all(is_text(record[name]) for name in plan.features if name in record)
        record_filter.drop(wrong, Refused("no numeric field", "nothing in the record is a feature"))

    def _check_entities(self, entities: pa.Array, record_filter: RecordFilter) -> None:
        if entities.null_count:
            fields = " or ".join(map(repr, self._settings.entity))
            lacking = f"the record lacks the field {fields} (input.entity)"
            if len(self._settings.entity) > 1 and self._settings.entity_blank is None:
                lacking += "; input.entity_blank keeps a blank as a value"
            refusal = Refused("no entity", lacking)
            if not fields:
                refusal = Refused("no key", "name the entity by a key, or set input.entity")
            record_filter.drop(entities.is_null(), refusal)
        record_filter.drop_long(entities)

    def _labels(
        self, columns: Columns, plan: FieldPlan, entities: pa.Array, record_filter: RecordFilter
    ) -> SeriesLabels:
        labels = self._namer.labels(columns, plan, entities)
        if name := self._settings.name_field:
            lacking = f"the record lacks the field {name!r} (input.name_field)"
            record_filter.drop(labels.names.is_null(), Refused("no feature name", lacking))
        record_filter.drop_long(labels.tags)
        record_filter.drop_long(labels.names)
        return labels


def _widths(numbers: NDArray[np.float64] | Cells) -> NDArray[np.int64]:
    return (
        np.diff(numbers.starts) if isinstance(numbers, Cells) else np.isfinite(numbers).sum(axis=1)
    )


def _blank_rows(numbers: NDArray[np.float64] | Cells) -> NDArray[np.int64]:
    if isinstance(numbers, Cells):
        return np.flatnonzero(_widths(numbers) == 0)
    # Nearly every row shows a number in its first few columns.
    blank = np.flatnonzero(~np.isfinite(numbers[:, :1]).any(axis=1))
    for chunk in (slice(1, 8), slice(8, None)):
        blank = blank[~np.isfinite(numbers[blank, chunk]).any(axis=1)]
    return blank
