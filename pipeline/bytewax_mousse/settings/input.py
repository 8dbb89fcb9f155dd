"""The table [input]: how messages and rows become observations."""

import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from bytewax_mousse.settings.rates import Rate, parse_rate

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

    format: Annotated[
        Format,
        Meta(
            description="The format of the messages. With `auto`, it is recognised from each "
            "message."
        ),
    ] = "auto"
    schema_registry: Annotated[
        dict[str, str],
        Meta(
            description="The client properties of the Schema Registry, for Avro and Protobuf. It "
            "needs `url`, and may have others, such as `basic.auth.user.info`."
        ),
    ] = {}
    records: Annotated[
        str | None,
        Meta(
            description="The field that holds an array of records. Each record also gets the "
            "message's other fields."
        ),
    ] = None

    entity: Annotated[
        tuple[str, ...],
        Meta(description="The fields that name the entity. Their values are joined with `/`."),
    ] = ()
    entity_prefix: Annotated[
        str,
        Meta(
            description="Text to put before each entity's name. In a view, it is the view's name "
            "and `=`, as in `issuer=i03`."
        ),
    ] = ""
    entity_blank: Annotated[
        str | None,
        Meta(
            description="The value that stands for a blank field, such as `-`, when `entity` has "
            "several. If unset, a record with a blank one is rejected."
        ),
    ] = None
    default_entity: Annotated[
        str | None,
        Meta(
            description="The entity for records that name none. It applies only if `entity` is "
            "unset."
        ),
    ] = None
    time: Annotated[
        str | None,
        Meta(
            description="The field that holds the time. If unset, it is `time`, `timestamp` or "
            "`ts`."
        ),
    ] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "ymd"] | None,
        Meta(
            description="The unit of times that are numbers. `ymd` is for dates such as "
            "20240131. If unset, it is guessed from the size of the number."
        ),
    ] = None
    time_zone: Annotated[
        str | None,
        Meta(
            description="The time zone of dates that have none, such as `Europe/Paris`, and of "
            "buckets of whole days. If unset, it is UTC."
        ),
    ] = None
    zone_field: Annotated[
        str | None,
        Meta(description="The field that holds an entity's own time zone, for its calendar."),
    ] = None
    day_first: Annotated[
        bool | None,
        Meta(
            description="True if 01/02/2024 is the first of February, and false if it is in "
            "January."
        ),
    ] = None

    include: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields to use as features. If unset, every number is used."
        ),
    ] = ()
    ignore: Annotated[
        tuple[str, ...],
        Meta(description="Patterns of the fields not to use as features."),
    ] = ()
    tags: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields whose values go into the names of features, as "
            "in `bytes{port=p1}`. If unset, the format's own tags are used."
        ),
    ] = ()
    name_field: Annotated[
        str | None,
        Meta(
            description="The field that holds the metric's name, if each record has only one "
            "metric."
        ),
    ] = None
    value_field: Annotated[
        str,
        Meta(description="The field that holds the metric's value, if `name_field` is set."),
    ] = "value"
    counters: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields that are running totals. They are turned into "
            "rates."
        ),
    ] = ()
    gauges: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields that are never turned into rates, whatever their "
            "name, their format or `counters` says."
        ),
    ] = ()
    counts: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields that are counts. They are 0 when absent, and are "
            "added up within a bucket."
        ),
    ] = ()
    hold: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the fields that are sent only when they change. They keep "
            "their last value when absent."
        ),
    ] = ()

    bucket: Annotated[
        str | None,
        Meta(
            description="A span of event time, such as `10s`. An entity's records in each span "
            "are combined into one observation."
        ),
    ] = None
    lateness: Annotated[
        str | None,
        Meta(
            description="How long a bucket waits for late records. If unset, it is one bucket, "
            "but at most a minute."
        ),
    ] = None
    events: Annotated[
        bool,
        Meta(
            description="Whether the records are single events, such as payments, which each "
            "bucket counts and adds up."
        ),
    ] = False
    categories: Annotated[
        tuple[str, ...],
        Meta(
            description="Text fields to watch. Each value becomes a feature. It is 1 or 0 for a "
            "state such as `up`. With `events`, it is the share of events that have the value."
        ),
    ] = ()
    max_categories: Annotated[
        int,
        Meta(
            ge=1,
            description="The most values of one field in `categories` that get a feature, for "
            "each entity.",
        ),
    ] = 20
    rates: Annotated[
        dict[str, str],
        Meta(
            description="Rates by name. Each is a share of the events, such as "
            "`result=approved`, or one summed field or counter over another, such as "
            "`success / total`."
        ),
    ] = {}
    usual_rates: Annotated[
        dict[str, float],
        Meta(
            description="For a rate, the value that a new entity is expected to have until it "
            "has shown its own."
        ),
    ] = {}
    explain_by: Annotated[
        tuple[str, ...],
        Meta(
            description="The fields whose values may be the cause of a change in a rate or in "
            "the number of events."
        ),
    ] = ()
    event_name: Annotated[
        str,
        Meta(description="What sentences call the events, in the plural, such as `payments`."),
    ] = "events"

    min_change: Annotated[
        dict[str, float],
        Meta(
            description="For each pattern of features, the smallest move to report, in the "
            "feature's own units."
        ),
    ] = {}
    direction: Annotated[
        dict[str, Literal["up", "down", "both"]],
        Meta(
            description="For each pattern of features, the direction of the moves to report: "
            "`up`, `down` or `both`."
        ),
    ] = {}
    silence: Annotated[
        str | None,
        Meta(
            description="Report an entity or a series that sends nothing for this long. If "
            "unset, silence is not reported."
        ),
    ] = None
    new_series: Annotated[
        bool,
        Meta(description="Whether to report a series that first appears in an established entity."),
    ] = True

    expire_after: Annotated[
        str | None,
        Meta(
            description="Drop the model of an entity that sends nothing for this long. If unset, "
            "models do not expire."
        ),
    ] = None
    max_entities: Annotated[
        int,
        Meta(
            ge=1,
            description="The most entities in one partition. Beyond it, those that have been "
            "idle longest are evicted.",
        ),
    ] = 1_000_000
    max_features: Annotated[
        int,
        Meta(ge=1, description="The most features in one record, and in one entity's model."),
    ] = 100_000
    max_total_features: Annotated[
        int,
        Meta(ge=1, description="The most features in all of one partition's entities together."),
    ] = 20_000_000
    max_message_bytes: Annotated[
        int,
        Meta(ge=1, description="The size of the largest input message. A larger one is rejected."),
    ] = 16 * 2**20

    def __post_init__(self) -> None:
        spans = {name: self.span(name) for name in ("bucket", "silence", "expire_after")}
        self.span("lateness")
        silence, expiry = spans["silence"], spans["expire_after"]
        shares = [rate.name for rate in self.parsed_rates() if rate.field]
        strays = sorted(self.usual_rates.keys() - self.rates.keys())
        mistakes = {
            f"rates: {', '.join(shares)} is a share of events, and needs events = true": shares
            and not self.events,
            "explain_by needs rates, or events = true": self.explain_by and not self.has_counts,
            f"usual_rates names {', '.join(strays)}, which is not in rates": strays,
            "usual_rates must lie from 0 to 1": any(
                not 0 <= x <= 1 for x in self.usual_rates.values()
            ),
            **{f"{name} must be longer than 0": span == 0 for name, span in spans.items()},
            "entity_prefix needs an entity": self.entity_prefix and not self.entity,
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

    @property
    def has_counts(self) -> bool:
        """Whether there are counts to test."""
        return self.events or bool(self.rates)

    def parsed_rates(self) -> list[Rate]:
        return [parse_rate(name, text) for name, text in self.rates.items()]

    def named(self) -> list[str]:
        """The fields and patterns that these settings speak of."""
        rated = [each.field for rate in self.parsed_rates() for each in rate.operands or [rate]]
        single = filter(None, (self.records, self.time, self.name_field, *rated, *self.explain_by))
        return [*single, *self.entity, *self.tags, *self.include, *self.counters, *self.categories]

    def model_differences(self, other: "InputSettings") -> list[str]:
        """The differing settings that decide what an entity, a time or a feature is."""
        plain = ["records", "entity", "entity_prefix", "time", "time_unit"]
        plain += ["name_field", "value_field", "events"]
        names = [name for name in plain if getattr(self, name) != getattr(other, name)]
        for name in ("tags", "counters", "gauges", "counts", *["categories"] * self.events):
            if set(getattr(self, name)) != set(getattr(other, name)):
                names.append(name)
        if (self.time_zone or "UTC") != (other.time_zone or "UTC"):
            names.append("time_zone")
        if {self.day_first, other.day_first} == {True, False}:
            names.append("day_first")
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
