"""Looks over the input for signs that the settings do not fit it. It never affects the output."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.advice.rising import Rising
from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.plan import Plan
from bytewax_mousse.partition.summaries import Stats
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns, find
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.record import ENVELOPE_TIME, MEASUREMENT, TAGS, natural_order

_MOST_FIELDS = 5000  # Beyond these, the fields of further tables are not noted.
_KEYED_RECORDS = 5000  # How many records' keys are compared.
_FEW_RECORDS = 100
_ENOUGH_RECORDS = 1000  # To have met every kind of message.
_PATTERN_SETTINGS = ("include", "ignore", "tags", "counters")


@dataclass(frozen=True, slots=True)
class Layout:
    """Field names by role. With no `entity` it is the key; with no `time`, Kafka's timestamp."""

    entity: list[str]
    time: list[str]
    tags: list[str]
    categories: list[str]
    features: list[str]
    left_out: list[str]


class Watch:
    """Each notice is given once."""

    def __init__(self, settings: InputSettings, partition: int) -> None:
        self._settings = settings
        self._roles: dict[str, str] = {}
        self._plan: Plan | None = None
        self._unproven: list[int] = []
        self._rising = Rising()
        # Partition 0 may be the only one, and then nothing can be spread.
        self._keys_to_compare = _KEYED_RECORDS if partition else 0
        self._keys: dict[str, bytes | None] = {}
        self._spread = False
        self._joins = bool(settings.bucket or settings.tags or settings.name_field)
        self._check_names = self._finished = False
        self._given: set[str] = set()

    def see_records(self, columns: Columns, plan: Plan, records: Records, batch: Batch) -> None:
        if self._plan is None:
            self._check_names = isinstance(batch, Messages)  # A file's reader checks its columns.
        if plan is not self._plan and len(self._roles) < _MOST_FIELDS:
            keyed = isinstance(batch, Messages) and any(batch.keys)
            self._note_roles(columns, plan, keyed and not isinstance(columns, ArrowColumns))
        if plan is self._plan and self._unproven:
            if isinstance(records.numbers, Cells):
                numeric = np.isin(self._unproven, records.numbers.columns)
            else:
                numeric = np.isfinite(records.numbers[:, self._unproven]).sum(axis=0) > 0
            for column in np.array(self._unproven)[numeric]:
                self._roles[plan.features[column]] = "features"
            self._unproven = np.array(self._unproven)[~numeric].tolist()
        if isinstance(batch, Messages) and self._settings.default_entity is None:
            self._compare_keys(records, batch)

    def see_observations(
        self, slots: NDArray[np.int64], names: list[str], numbers: NDArray[np.float64] | Cells
    ) -> None:
        self._rising.see(slots, names, numbers)

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._rising.forget(slots)

    def finish(self) -> None:
        self._finished = True
        self._rising.finish()

    def _note_roles(self, columns: Columns, plan: Plan, keyed: bool) -> None:
        entity = [name for part in plan.entity for name in part[:1]]
        roles = {
            "tags": plan.tags + plan.name[:1],
            "categories": [name for names in plan.categories.values() for name in names],
            "time": plan.time[:1],
            "entity": entity or ([] if keyed else plan.fallback_entity[:1]),
        }
        for name in columns.names:
            self._roles.setdefault(name, "left_out")
        self._roles |= {name: role for role, names in roles.items() for name in names}
        self._plan, self._joins = plan, self._joins or plan.has_metrics
        unproven = (self._roles[name] != "features" for name in plan.features)
        self._unproven = [column for column, still in enumerate(unproven) if still]

    def _compare_keys(self, records: Records, batch: Messages) -> None:
        count = min(self._keys_to_compare, len(records.messages))
        self._keys_to_compare -= count
        entities = records.entities[:count].to_pylist()
        for entity, message in zip(entities, records.messages[:count].tolist(), strict=True):
            key = batch.keys[message]
            if key is None or self._keys.setdefault(entity, key) != key:
                self._spread, self._keys_to_compare = True, 0
        if not self._keys_to_compare:
            self._keys.clear()

    def layout(self) -> Layout:
        names: dict[str, list[str]] = {role: [] for role in Layout.__slots__}
        for name in sorted(self._roles.keys() - {MEASUREMENT}, key=natural_order):
            shown = "source.ts_ms" if name == ENVELOPE_TIME else name.removeprefix(TAGS)
            names[self._roles[name]].append(shown)
        return Layout(**names)

    def unmatched(self) -> list[str]:
        """A warning for each name in the settings that no field so far answers to."""
        settings, fields = self._settings, self._roles
        if len(fields) >= _MOST_FIELDS:
            return []
        names = {
            "entity": settings.entity,
            "time": [settings.time] if settings.time else [],
            "categories": settings.categories,
        }
        lost = [(key, name) for key in names for name in names[key] if not find(name, fields)]
        for key in ("tags",) if settings.name_field else _PATTERN_SETTINGS:
            for pattern in getattr(settings, key):
                if not any(map(Patterns([pattern], branches=key != "tags").__contains__, fields)):
                    lost.append((key, pattern))
        return [f"{name!r} in input.{key} matches no field{self._hint(name)}" for key, name in lost]

    def _hint(self, name: str) -> str:
        fields = [field.removeprefix(TAGS) for field in self._roles]
        close = get_close_matches(name, fields, n=1)
        return f"; did you mean {close[0]!r}?" if close else " so far"

    def notices(self, stats: Stats, clock: Any) -> list[str]:
        settings, enough = self._settings, clock["records"] >= _ENOUGH_RECORDS
        unmatched = []
        if (enough or self._finished) and self._check_names:
            self._check_names, unmatched = False, self.unmatched()
        crowded = clock["records"] >= _FEW_RECORDS and 2 * clock["repeated"] > clock["records"]
        due = {
            "spread": self._spread
            and "the entity comes from the messages' fields, and their keys do not follow it, so "
            "each partition would learn from a part of its data: key the messages by entity, or "
            "set delivery.repartition = true",
            "repeated": crowded
            and not (settings.events or settings.tags or settings.name_field)
            and "time" in self._roles.values()
            and MEASUREMENT not in self._roles
            and "most records repeat their entity's last time. If they are different things, such "
            "as interfaces, name the field that tells them apart in input.tags or input.entity",
            "out of order": stats.out_of_order
            and not self._joins
            and "some records are dated before their entity's previous one. They are taken in the "
            "order they came; input.bucket and input.lateness would put them in order",
            "late": stats.late
            and "some records came after their bucket had closed, and are among the rejects: "
            "raise input.lateness",
            "evicted": stats.evicted
            and f"there are more than {settings.max_entities:,} entities, so the idlest are being "
            "forgotten: raise input.max_entities, or check what names the entity",
            "refused": stats.refused_values
            and "new features are being left out, at input.max_features or "
            "input.max_total_features: look for a field name or a tag that holds an id",
        }
        fresh = {name: text for name, text in due.items() if text and name not in self._given}
        self._given.update(fresh)
        return [*unmatched, *map(str, fresh.values()), *self._rising.notices()]
