"""Options that several commands share. Each defaults to None, which leaves the setting alone."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from bytewax_mousse.errors import UsageError


def _option(name: str, metavar: str, panel: str, text: str, *aliases: str) -> object:
    return Option(name, *aliases, metavar=metavar, help=text, rich_help_panel=panel)


_SETTINGS_HELP = "TOML settings. `MOUSSE_*` variables override them, and flags override both."
ConfigArgument = Annotated[Path | None, Argument(metavar="CONFIG.toml", help=_SETTINGS_HELP)]
ConfigOption = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help=_SETTINGS_HELP)]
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
Gauges = Annotated[
    list[str] | None,
    _option("--gauge", "GLOB", "Mapping", "Never take these for running totals. Repeatable."),
]
Counts = Annotated[
    list[str] | None,
    _option("--count", "GLOB", "Mapping", "Counts: where one is absent, it is 0. Repeatable."),
]
Hold = Annotated[
    list[str] | None,
    _option("--hold", "GLOB", "Mapping", "Values that are sent only on change. Repeatable."),
]
Categories = Annotated[
    list[str] | None,
    _option("--category", "COL", "Mapping", "Watch this text, such as up or down. Repeatable."),
]
TimeZone = Annotated[
    str | None,
    _option("--time-zone", "NAME", "Mapping", "Of dates that name none, such as `Europe/Paris`."),
]
Bucket = Annotated[
    str | None,
    _option("--bucket", "10s", "Mapping", "Make one observation per entity and such interval."),
]

UseCalendar = Annotated[
    bool | None,
    _option("--calendar/--no-calendar", "", "Calendar", "Learn what is usual at each time."),
]
CalendarZone = Annotated[
    str | None,
    _option("--calendar-zone", "NAME", "Calendar", "The zone whose clock routine follows."),
]
ZoneField = Annotated[
    str | None, _option("--zone-field", "COL", "Calendar", "Names each entity's own time zone.")
]
Holidays = Annotated[
    list[str] | None,
    _option("--holiday", "DATE", "Calendar", "A date, or a span as START/END. Repeatable."),
]
HolidayFiles = Annotated[
    list[str] | None,
    _option("--holiday-file", "FILE.ics", "Calendar", "Holidays as iCalendar. Repeatable."),
]
Models = Annotated[
    list[str] | None,
    _option("--models", "FILE", "Calendar", "Start new entities from these models. Repeatable."),
]

PagesPerDay = Annotated[
    float | None,
    _option("--pages-per-day", "N", "Paging", "Page for the worst, about N a day for the fleet."),
]
Wait = Annotated[
    str | None, _option("--wait", "15m", "Paging", "Page only for what is still open after this.")
]

Since = Annotated[
    str | None, _option("--since", "7d", "Kafka", "Read from so long ago, or an ISO 8601 time.")
]
Until = Annotated[str | None, _option("--until", "TIME", "Kafka", "Read up to then, likewise.")]

_FILE_HELP = (
    "CSV, TSV, JSON Lines, JSON, line protocol, Parquet, Arrow or .npy, gzipped or not. "
    "`-` is standard input."
)
File = Annotated[Path, Argument(metavar="FILE", help=_FILE_HELP)]
FileOrTopic = Annotated[
    Path | None, Argument(metavar="FILE", help=f"{_FILE_HELP} Leave it out to read `--topic`.")
]
FileType = Annotated[
    str | None,
    _option("--type", "TYPE", "File", "`csv`, `json`, `lines`, `parquet`, `arrow` or `npy`."),
]
Encoding = Annotated[
    str | None, _option("--encoding", "NAME", "File", "Such as `cp1251`, if it is not Unicode.")
]
Delimiter = Annotated[
    str | None, _option("--delimiter", "CHAR", "File", "Between a table's fields; or `tab`.")
]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "File", "`.` or `,`")]
Header = Annotated[
    int | None, _option("--header", "LINE", "File", "Line of the column names; 0 for none.")
]
DayFirst = Annotated[
    bool | None, _option("--day-first/--month-first", "", "File", "How to read 01/02/2024.")
]
SerialDates = Annotated[
    bool | None,
    _option("--serial-dates/--no-serial-dates", "", "File", "Times are a spreadsheet's days."),
]

# The setting behind each parameter that `detect` and `produce` have in common.
_FILE_SETTINGS = {
    "format": "input.format",
    "entity": "input.entity",
    "time": "input.time",
    "include": "input.include",
    "ignore": "input.ignore",
    "tag": "input.tags",
    "counter": "input.counters",
    "gauge": "input.gauges",
    "count": "input.counts",
    "hold": "input.hold",
    "category": "input.categories",
    "time_zone": "input.time_zone",
    "bucket": "input.bucket",
    "day_first": "input.day_first",
    "file_type": "file.type",
    "encoding": "file.encoding",
    "delimiter": "file.delimiter",
    "decimal": "file.decimal",
    "header": "file.header",
    "serial_dates": "file.serial_dates",
}
_CALENDAR_SETTINGS = {
    "calendar": "calendar.enabled",
    "calendar_zone": "calendar.time_zone",
    "zone_field": "input.zone_field",
    "holiday": "calendar.holidays",
    "holiday_file": "calendar.holiday_files",
    "models": "calendar.models",
    "mute_until": "incidents.mute_until",
}


def file_flags(context: Context) -> dict[str, object]:
    """The running command's mapping and file options, as `load_settings` takes flags."""
    return {setting: context.params.get(name) for name, setting in _FILE_SETTINGS.items()}


def calendar_flags(context: Context) -> dict[str, object]:
    """The running command's calendar options, as `load_settings` takes flags."""
    return {setting: context.params.get(name) for name, setting in _CALENDAR_SETTINGS.items()}


def paging_flags(context: Context) -> dict[str, object]:
    """The running command's paging options, as `load_settings` takes flags."""
    return {f"notify.{name}": context.params.get(name) for name in ("pages_per_day", "wait")}


def kafka_flags(properties: list[str] | None) -> dict[str, str]:
    """The `--kafka KEY=VALUE` options, in the form that `load_settings` takes flags."""
    flags = {}
    for text in properties or []:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise UsageError("--kafka takes KEY=VALUE, as in --kafka security.protocol=SSL")
        flags[f"kafka.{key.strip()}"] = value
    return flags
