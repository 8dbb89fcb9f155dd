"""The role of each field, told from its name alone.

A record's fields therefore have the same roles whichever other records share its table.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns, find
from mousse_connectors import times
from mousse_connectors.formats.columns import Columns
from mousse_connectors.formats.record import (
    BEGAN,
    ENTITY,
    ENVELOPE_TIME,
    MEASUREMENT,
    RESOURCE,
    TAGS,
    TYPE,
    WRITER,
    natural_order,
)

ENTITY_NAMES = ("entity", TAGS + "source", TAGS + "host")
TIME_NAMES = (*times.TIME_NAMES, ENVELOPE_TIME)
OWN_NAMES = (MEASUREMENT, TYPE, BEGAN, ENTITY, WRITER)

Candidates = list[str]
"""Fields that may fill one role. In each record, the first that holds a value does."""


class FieldPlan:
    """The role of each field in `names`. `clock` is a table's first column of a date type."""

    def __init__(self, settings: InputSettings, names: Sequence[str], clock: str | None) -> None:
        self.entity: list[Candidates] = [find(part, names) for part in settings.entity]
        self.fallback_entity = [] if settings.entity else _named(ENTITY_NAMES, names)
        self.time = find(settings.time, names) if settings.time else _named(TIME_NAMES, names)
        if clock is not None and not self.time and not settings.time:
            self.time = [clock]
        self.name = find(settings.name_field, names) if settings.name_field else []
        self.zone = find(settings.zone_field, names) if settings.zone_field else []
        self.categories = {field: find(field, names) for field in settings.categories}
        rates = settings.parsed_rates()
        self.matched = {rate: find(rate.field, names) for rate in rates if rate.field}
        self.explain_by = {field: find(field, names) for field in settings.explain_by}
        self.has_metrics = MEASUREMENT in names
        self.type = [TYPE] if TYPE in names else []
        self.declared_entity = [ENTITY] if ENTITY in names else []

        roles = [*self.entity, self.time, self.name, *self.categories.values()]
        taken = {name for candidates in roles for name in candidates}
        # Where another field is the time, `time` may well be a duration.
        taken.update(_named(["entity", *TIME_NAMES[bool(settings.time) :]], names))
        ignored = Patterns(settings.ignore)
        operands = [operand for rate in rates for operand in rate.operands]
        summed = {name for name in names if any(each.has_field(name) for each in operands)}
        free = [
            name for name in names if name not in taken and (name not in ignored or name in summed)
        ]
        free.sort(key=natural_order)

        tags = Patterns(settings.tags, branches=False)
        if tags or settings.events:
            self.tags = [name for name in free if name in tags]
        else:
            self.tags = [name for name in free if name.startswith(TAGS)]
            self.tags += self.declared_entity

        taken.update(self.tags, OWN_NAMES, *self.matched.values(), *self.explain_by.values())
        free = [
            name for name in free if name not in taken and not name.startswith((TAGS, RESOURCE))
        ]
        included = Patterns(settings.include)
        if settings.name_field:
            self.features = find(settings.value_field, free)
        else:
            self.features = [
                name for name in free if name in included or not included or name in summed
            ]


def first_label(columns: Columns, candidates: Candidates) -> pa.Array:
    if not candidates:
        return pa.nulls(len(columns), pa.string())
    labels = list(map(columns.labels, candidates))
    return labels[0] if len(labels) == 1 else pc.coalesce(*labels)


def _named(wanted: Sequence[str], names: Sequence[str]) -> Candidates:
    found = [name for name in names if name.lower() in wanted]
    return sorted(found, key=lambda name: (wanted.index(name.lower()), name))
