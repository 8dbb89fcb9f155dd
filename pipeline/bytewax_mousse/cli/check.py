"""`mousse check`: what the service would make of a topic. It writes and commits nothing."""

from time import monotonic
from typing import Annotated, Any

from msgspec import structs
from rich.table import Table
from typer import Context, Option

from bytewax_mousse.advice.monotonic import Kind
from bytewax_mousse.advice.preview import Preview
from bytewax_mousse.advice.roles import explained
from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.cli import options
from bytewax_mousse.display.terminal import note, out, warn
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.detect.models import check_files
from bytewax_mousse.settings import Settings, load_settings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_connectors.kafka import TopicReader
from mousse_connectors.printable import safe
from mousse_core.compile import is_compiled

_SECONDS, _MOST_BYTES = 20, 64 * 2**20  # Sampling stops at either, with what it has.
_SHOWN = 8


def command(
    context: Context,
    config: options.ConfigArgument = None,
    messages: Annotated[
        int, Option(metavar="N", min=1, help="How many of each partition's latest to sample.")
    ] = 2000,
    brokers: options.Brokers = None,
    topic: options.Topics = None,
    kafka: options.KafkaProperties = None,
    format: options.Format = None,
    entity: options.Entity = None,
    time: options.Time = None,
    include: options.Include = None,
    ignore: options.Ignore = None,
    tag: options.Tags = None,
    counter: options.Counters = None,
    gauge: options.Gauges = None,
    count: options.Counts = None,
    hold: options.Hold = None,
    category: options.Categories = None,
    bucket: options.Bucket = None,
    time_zone: options.TimeZone = None,
) -> None:
    """Try the settings and the connection, and show what a sample of each topic would give."""
    flags = {"brokers": brokers, "topics": topic, **options.kafka_flags(kafka)}
    settings = load_settings(config, options.file_flags(context) | flags)
    check_files(settings)
    note("The settings are valid.")
    settings.connection()
    if not settings.topics:
        raise UsageError("no topic to sample: give --topic")
    unusable = [name for name in settings.topics if not _check(name, settings, messages)]
    if unusable:
        raise UsageError(f"these settings reject every message sampled from {', '.join(unusable)}")


def _check(topic: str, settings: Settings, count: int) -> bool:
    """Print a topic's findings, and return whether the settings can use it."""
    partitions, batches = _sample(topic, settings, count)
    sampled = sum(map(len, batches))
    out.print(f"\n{topic}: {partitions:,} partitions, {sampled:,} messages sampled", style="bold")
    if not sampled:
        out.print("The topic is empty, so there is nothing to show yet.")
        return True
    if not is_compiled():
        note("Compiling the detector. This takes about 20 seconds, once.")
    usable = [_check_view(batches, name, view) for name, view in settings.by_view().items()]
    return all(usable)


def _check_view(batches: list[Messages], name: str, settings: Settings) -> bool:
    """`name` is empty if the settings have no views."""
    if name:
        out.print(f"\nThe view {name}", style="bold")
    seen = Preview(batches, settings.input, settings.incidents)
    changes, rising = suggest(batches, settings.input)
    _print_preview(seen, rising, settings.input)
    for warning in (*seen.unmatched, *map(safe, sorted(seen.warnings))):
        warn(warning)
    tables: dict[str, dict[str, Any]] = {f"views.{name}.input" if name else "input": changes}
    spread = seen.spread
    if "entity" in changes:
        spread = Preview(batches, structs.replace(settings.input, **changes)).spread
    if spread and not (name or settings.delivery.repartition):  # A view is always repartitioned.
        warn(f"{_some(spread)} came on several partitions, where each would get its own model")
        tables["delivery"] = {"repartition": True}
    usable = bool(seen.entities) or not seen.rejects
    if any(tables.values()):
        _print_settings({name: table for name, table in tables.items() if table})
    elif usable:
        out.print("\nThe sample suggests no other settings.")
    return usable


def _sample(topic: str, settings: Settings, count: int) -> tuple[int, list[Messages]]:
    batches: list[Messages] = []
    with TopicReader(settings.connection(), [topic], count) as reader:
        deadline = monotonic() + _SECONDS
        while not reader.at_end and monotonic() < deadline and _size(batches) < _MOST_BYTES:
            batches += reader.poll()
        return len(reader.partitions), batches


def _size(batches: list[Messages]) -> int:
    return sum(len(value or b"") for batch in batches for value in batch.values)


def _print_preview(seen: Preview, rising: dict[str, Kind], mapping: InputSettings) -> None:
    entity = seen.fields["entity"] or [*mapping.entity]
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="cyan", no_wrap=True)
    facts.add_column(overflow="fold")
    busiest = [f"{name} ({rows:,} observations)" for name, rows in seen.entities.most_common()]
    rows = {
        "entity from": _some(entity) or "the message key",
        "time from": _some(seen.fields["time"])
        or safe(mapping.time or "")
        or "the Kafka timestamp",
        "tags": _some(seen.fields["tags"]),
        "categories": _some(seen.fields["categories"]),
        "left out" if seen.entities else "fields": explained(
            seen.fields["left_out"], seen.reasons, _some
        ),
        f"{len(busiest):,} entities": _some(busiest),
        f"{len(seen.features):,} features": _some(seen.features),
    }
    for kind in ("counter", "clock", "id"):
        rows[f"suspected {kind}s"] = _some([name for name in rising if rising[name] == kind])
    for label, text in rows.items():
        if text:
            facts.add_row(label, text)
    for count, example in seen.rejects.values():
        facts.add_row(f"{count:,} rejected", safe(example, 300))
    out.print(facts)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(safe(name, 120) for name in names[:_SHOWN]) + more


def _print_settings(tables: dict[str, dict[str, Any]]) -> None:
    out.print("\n# Suggested settings: put them in your TOML file, and check again.", style="bold")
    for name, table in tables.items():
        lines = [f"{key} = {_toml(value)}" for key, value in table.items()]
        out.print(f"[{name}]", *lines, sep="\n", soft_wrap=True)


def _toml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
    return f'"{"".join(plain)}"'
