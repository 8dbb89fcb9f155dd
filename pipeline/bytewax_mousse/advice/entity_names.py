"""Warns when the field that names the entities seems to be the wrong one."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.plan import FieldPlan, first_label
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.formats.columns import Columns
from mousse_connectors.formats.record import TAGS

# Tags that may name a device. Those of a polled device come before those of the poller.
DEVICE_TAGS = tuple(
    TAGS + name for name in ("agent_host", "source", "device_name", "hostname", "sysName", "host")
)
# Fields of plain records that may name a device, including those of Elastic's Beats.
DEVICE_FIELDS = Patterns(
    ["host", "hostname", "host_name", "host.name", "device", "device_id", "deviceId", "router"],
    branches=False,
)
NAME_WARNINGS = ("unnamed", "blank", "spaces")
"""The warnings that no suggested setting would remove."""

_RECORDS = 5000  # How many records are looked at.
# Names are fleeting if there are many entities, and most have few records.
_MANY_ENTITIES, _FEW_RECORDS = 50, 50
_MOST_NAMES = 2000
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))


def device_names(plan: FieldPlan) -> list[str]:
    """The tags, or else the fields with no other role, that may name a device."""
    if plan.has_metrics:
        return list(DEVICE_TAGS)
    return [name for name in plan.features[:_MOST_NAMES] if name in DEVICE_FIELDS]


def better_entity(entities: Sequence[str], devices: dict[str, Sequence[str | None]]) -> str | None:
    """A tag that would name the entities better, if there is one.

    That is a tag which tells apart devices that now share an entity, or which stays the same while
    the entities' names keep changing.
    """
    for tag, values in devices.items():
        pairs = {(entity, value) for entity, value in zip(entities, values, strict=True) if value}
        owners, names = Counter(entity for entity, _ in pairs), {value for _, value in pairs}
        if 2 * sum(map(bool, values)) < len(values):
            continue
        seen = Counter(entities).most_common()
        fleeting = len(owners) > max(_MANY_ENTITIES, 10 * len(names))
        if len(pairs) > len(owners) or (fleeting and seen[len(seen) // 2][1] < _FEW_RECORDS):
            return tag.removeprefix(TAGS)
    return None


class EntityNameAdvisor:
    """Looks at a partition's first records and first entity names, and collects `warnings`."""

    def __init__(self, settings: InputSettings, partition: int) -> None:
        self._settings = settings
        # Partition 0 may be the only one, and then nothing can be spread.
        self._compares_keys = partition > 0 and settings.default_entity is None
        self._keys: dict[str, bytes | None] = {}
        self._entities: list[str] = []
        self._devices: dict[str, list[str | None]] = defaultdict(list)
        self._room, self._named = _RECORDS, 0
        self._spellings: dict[str, str] = {}
        self.warnings: dict[str, str] = {}

    def see(self, columns: Columns, plan: FieldPlan, records: Records, batch: Batch) -> None:
        count = min(self._room, len(records.rows))
        if not count:
            return
        self._room -= count
        entities = records.entities[:count].to_pylist()
        if self._compares_keys and isinstance(batch, Messages):
            self._compare_keys(
                entities, [batch.keys[at] for at in records.messages[:count].tolist()]
            )
        unnamed = first_label(columns, plan.fallback_entity).null_count
        if 0 < unnamed < len(columns) and self._settings.default_entity in entities:
            self.warnings["unnamed"] = (
                "some records have a blank entity, and are taken as one more entity, "
                f"{self._settings.default_entity!r}"
            )
        if not (plan.entity or plan.declared_entity or self._settings.events):
            self._compare_devices(columns, plan, records, entities)
        if not self._room:
            self._keys, self._entities, self._devices = {}, [], {}

    def see_names(self, names: list[str | None]) -> None:
        """Look at the names that are new.

        `names` is the list of `EntitySlots`, which only grows.
        """
        fresh, self._named = names[self._named : _MOST_NAMES], len(names)
        for name in filter(None, fresh):
            bare = "".join(name.translate(_INVISIBLE).split())
            if not bare:
                self.warnings["blank"] = f"an entity's name is blank: {name!r}"
            elif self._spellings.setdefault(bare, name) != name:
                self.warnings["spaces"] = (
                    f"the entities {self._spellings[bare]!r} and {name!r} differ only in white "
                    "space, and each has a model of its own"
                )

    def _compare_keys(self, entities: list[str], keys: list[bytes | None]) -> None:
        for entity, key in zip(entities, keys, strict=True):
            if key is None or self._keys.setdefault(entity, key) != key:
                self.warnings["spread"] = (
                    "the entity comes from the messages' fields, and their keys do not follow it, "
                    "so each partition would learn from a part of its data: key the messages by "
                    "entity, or set delivery.repartition = true"
                )

    def _compare_devices(
        self, columns: Columns, plan: FieldPlan, records: Records, entities: list[str]
    ) -> None:
        known, rows = len(self._entities), records.rows[: len(entities)]
        self._entities += entities
        for name in dict.fromkeys([*self._devices, *device_names(plan)]):
            found = first_label(columns, [name] if name in columns.names else [])
            self._devices[name] += [None] * (known - len(self._devices[name]))
            self._devices[name] += found.take(rows).to_pylist()
        # Look again each time that the number of records has doubled.
        if len(self._entities).bit_length() > known.bit_length() and (
            tag := better_entity(self._entities, dict(self._devices))
        ):
            self.warnings["device"] = (
                f"the entities do not follow the devices that {tag!r} names: "
                f'set input.entity = "{tag}" (--entity {tag})'
            )
