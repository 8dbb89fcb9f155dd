"""Options that several commands share. Each defaults to None, which leaves the setting alone."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bytewax_mousse.errors import UsageError


def _option(name: str, metavar: str, panel: str, text: str, *aliases: str) -> object:
    return Option(name, *aliases, metavar=metavar, help=text, rich_help_panel=panel)


_SETTINGS_HELP = "TOML settings. `MOUSSE_*` variables override them, and flags override both."
ConfigArgument = Annotated[Path | None, Argument(metavar="[CONFIG.toml]", help=_SETTINGS_HELP)]
ConfigOption = Annotated[
    Path | None, Option("--config", "-c", metavar="FILE", help=_SETTINGS_HELP)
]
Arl = Annotated[
    float | None,
    Option(
        "--arl",
        metavar="N",
        help="Quiet observations of an entity per false alarm; 10000 unless set.",
    ),
]
Name = Annotated[
    str | None,
    Option(
        "--name",
        metavar="NAME",
        help="Prefix of the output topics, and the consumer group; `mousse` unless set.",
    ),
]
StateDir = Annotated[
    Path | None, Option("--state-dir", metavar="DIR", help="Folder of the saved state.")
]

Brokers = Annotated[
    str | None, _option("--brokers", "HOST:PORT", "Kafka", "Brokers, joined by commas.", "-b")
]
Topics = Annotated[
    list[str] | None, _option("--topic", "TOPIC", "Kafka", "Input topic. Repeatable.", "-t")
]
KafkaProperties = Annotated[
    list[str] | None,
    _option(
        "--kafka",
        "KEY=VALUE",
        "Kafka",
        "A librdkafka property. Repeatable. Give secrets as `MOUSSE_KAFKA_*` variables instead.",
        "-X",
    ),
]

Format = Annotated[
    str | None, _option("--format", "NAME", "Mapping", "Format of the messages, such as `influx`.")
]
Entity = Annotated[
    list[str] | None,
    _option("--entity", "COL", "Mapping", "Column or field that names the entity. Repeatable."),
]
Time = Annotated[str | None, _option("--time", "COL", "Mapping", "Column or field of the time.")]
Include = Annotated[
    list[str] | None,
    _option("--include", "GLOB", "Mapping", "Take only these as features. Repeatable."),
]
Ignore = Annotated[
    list[str] | None,
    _option("--ignore", "GLOB", "Mapping", "Leave these out of the features. Repeatable."),
]
Tags = Annotated[
    list[str] | None,
    _option("--tag", "COL", "Mapping", "Fold this column into the feature names. Repeatable."),
]
Counters = Annotated[
    list[str] | None,
    _option("--counter", "GLOB", "Mapping", "Turn these running totals into rates. Repeatable."),
]
Bucket = Annotated[
    str | None,
    _option("--bucket", "10s", "Mapping", "Make one observation per entity and such interval."),
]


def kafka_flags(properties: list[str] | None) -> dict[str, str]:
    """The `--kafka KEY=VALUE` options, in the form that `load_settings` takes flags."""
    flags = {}
    for text in properties or []:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise UsageError("--kafka takes KEY=VALUE, as in --kafka security.protocol=SSL")
        flags[f"kafka.{key.strip()}"] = value
    return flags
