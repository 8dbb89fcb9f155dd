"""The table [input]: how messages and rows become observations."""

import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

_SECOND = 10**9
_UNITS = {
    "ms": _SECOND // 1000,
    "s": _SECOND,
    "m": 60 * _SECOND,
    "min": 60 * _SECOND,
    "h": 3600 * _SECOND,
    "d": 86_400 * _SECOND,
}
_LONGEST = 36_500 * _UNITS["d"]

Format = Literal[
    "auto",
    "json",
    "telegraf",
    "influx",
    "gnmic",
    "debezium",
    "otlp_proto",
    "otlp_json",
    "prometheus",
    "arrow",
    "avro",
    "protobuf",
]


class InputSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How messages and rows become observations. Plain JSON and plain tables need none of it."""

    format: Annotated[Format, Meta(description="The messages' format.")] = "auto"
    schema_registry: Annotated[
        dict[str, str],
        Meta(
            description="Client properties of the Schema Registry for Avro and Protobuf: `url`, "
            "and any others, such as `basic.auth.user.info`."
        ),
    ] = {}
    records: Annotated[
        str | None,
        Meta(description="A field that holds an array of records. Each inherits the other fields."),
    ] = None

    entity: Annotated[
        tuple[str, ...],
        Meta(description="The fields that name the entity, joined by `/`."),
    ] = ()
    default_entity: Annotated[
        str | None,
        Meta(description="The entity of records with no key, when `entity` is unset."),
    ] = None
    time: Annotated[
        str | None,
        Meta(description="The field that holds the time."),
    ] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "ymd"] | None,
        Meta(description="The unit of numeric times; `ymd` for 20240131. Unset, their size tells."),
    ] = None
    time_zone: Annotated[
        str | None,
        Meta(description="The zone of dates that name none, such as `Europe/Paris`. Unset, UTC."),
    ] = None
    zone_field: Annotated[
        str | None,
        Meta(description="The field that names an entity's calendar zone."),
    ] = None
    day_first: Annotated[
        bool | None, Meta(description="Whether 01/02/2024 is the first of February.")
    ] = None

    include: Annotated[
        tuple[str, ...],
        Meta(description="Patterns of the only fields to take as features."),
    ] = ()
    ignore: Annotated[tuple[str, ...], Meta(description="Patterns of fields to leave out.")] = ()
    tags: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of fields to fold into feature names. Unset, a metric's own tags."
        ),
    ] = ()
    name_field: Annotated[
        str | None, Meta(description="Long form: the field that holds a feature's name.")
    ] = None
    value_field: Annotated[str, Meta(description="Long form: the field that holds its value.")] = (
        "value"
    )
    counters: Annotated[
        tuple[str, ...],
        Meta(description="Patterns of running totals, which become rates."),
    ] = ()
    counts: Annotated[
        tuple[str, ...],
        Meta(description="Patterns of counts, which are 0 when absent."),
    ] = ()
    hold: Annotated[
        tuple[str, ...],
        Meta(description="Patterns of values that are sent only on change."),
    ] = ()

    bucket: Annotated[
        str | None,
        Meta(description="Make one observation per entity and span of event time, such as `10s`."),
    ] = None
    lateness: Annotated[
        str | None,
        Meta(description="A bucket's wait for stragglers. Unset, one bucket, up to a minute."),
    ] = None
    events: Annotated[
        bool,
        Meta(description="Records are events, which each bucket sums up."),
    ] = False
    categories: Annotated[
        tuple[str, ...],
        Meta(description="Text fields to watch: states such as `up`, or values that events count."),
    ] = ()
    max_categories: Annotated[
        int,
        Meta(ge=1, description="Values counted per entity and field."),
    ] = 20

    min_change: Annotated[
        dict[str, float],
        Meta(description="By feature pattern, the least move worth a change, in its own units."),
    ] = {}
    direction: Annotated[
        dict[str, Literal["up", "down", "both"]],
        Meta(description="By feature pattern, the way it must move: `up`, `down` or `both`."),
    ] = {}
    silence: Annotated[
        str | None,
        Meta(description="Report an entity or series that is silent for this long."),
    ] = None
    new_series: Annotated[
        bool, Meta(description="Report a series that is born in a settled entity.")
    ] = True

    expire_after: Annotated[
        str | None,
        Meta(description="Forget an entity that is idle for this long in event time."),
    ] = None
    max_entities: Annotated[int, Meta(ge=1, description="Entities per partition.")] = 1_000_000
    max_features: Annotated[int, Meta(ge=1, description="Features per record and entity.")] = (
        100_000
    )
    max_total_features: Annotated[
        int, Meta(ge=1, description="Features of all of a partition's entities together.")
    ] = 20_000_000
    max_message_bytes: Annotated[
        int, Meta(ge=1, description="A longer input message is rejected unread.")
    ] = 16 * 2**20

    def __post_init__(self) -> None:
        spans = {name: self.span(name) for name in ("bucket", "silence", "expire_after")}
        self.span("lateness")
        silence, expiry = spans["silence"], spans["expire_after"]
        mistakes = {
            **{f"{name} must be longer than 0": span == 0 for name, span in spans.items()},
            "lateness needs a bucket": self.lateness and not self.bucket,
            'events needs a bucket, such as bucket = "5m"': self.events and not self.bucket,
            "counts and hold are for samples, and cannot go with events = true": self.events
            and (self.counts or self.hold),
            f"there is no time_zone {self.time_zone!r}; try Europe/Paris": self.time_zone
            and not _is_zone(self.time_zone),
            "counters are samples, and cannot go with events = true": self.counters and self.events,
            "silence must be shorter than expire_after": silence and expiry and silence >= expiry,
            "min_change must be 0 or more": any(not x >= 0 for x in self.min_change.values()),
            "schema_registry needs a url": "url" not in self.schema_registry
            and (self.schema_registry or self.format in ("avro", "protobuf")),
        }
        for mistake, made in mistakes.items():
            if made:
                raise ValueError(mistake)

    @property
    def fills(self) -> bool:
        """Whether it matters which fields a record lacks."""
        return bool(self.counts or self.hold or self.categories or self.silence)

    def named(self) -> list[str]:
        """The fields and patterns that these settings speak of."""
        single = filter(None, (self.records, self.time, self.name_field))
        return [*single, *self.entity, *self.tags, *self.include, *self.counters, *self.categories]

    def model_differences(self, other: "InputSettings") -> list[str]:
        """The differing settings that decide what an entity, a time or a feature is."""
        plain = ("records", "entity", "time", "time_unit", "name_field", "value_field", "events")
        names = [name for name in plain if getattr(self, name) != getattr(other, name)]
        for name in ("tags", "counters", "counts", *["categories"] * self.events):
            if set(getattr(self, name)) != set(getattr(other, name)):
                names.append(name)
        return names + ["bucket"] * (self.span("bucket") != other.span("bucket"))

    def span(self, setting: str) -> int | None:
        """The duration that the named setting holds, in nanoseconds; None if it is unset."""
        text: str | None = getattr(self, setting)
        if text is None:
            return None
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *([a-z]*)", text.strip().lower())
        unit = _UNITS.get(match[2] or "s") if match else None
        if not match or not unit or float(match[1]) * unit > _LONGEST:
            raise ValueError(f"{setting} is {text!r}, not a duration like 500ms, 10s, 5m, 2h or 7d")
        return round(float(match[1]) * unit)


def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True
