"""`mousse mute`: page nobody for some entities, for a while."""

from datetime import UTC, datetime
from typing import Annotated

from typer import Argument, Context, Option

from bytewax_mousse.cli import control, options
from bytewax_mousse.display import terminal
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.commands import Mute
from bytewax_mousse.settings.durations import duration, instant
from mousse_connectors.printable import safe


def command(
    context: Context,
    entities: Annotated[
        list[str] | None, Argument(metavar="GLOB...", help="The entities, such as `'db-*'`.")
    ] = None,
    span: Annotated[str | None, Option("--for", metavar="2h", help="For how long.")] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Or until this ISO 8601 time; UTC unless it says.")
    ] = None,
    features: control.Features = None,
    config: options.ConfigOption = None,
    brokers: options.Brokers = None,
    name: options.Name = None,
    kafka: options.KafkaProperties = None,
) -> None:
    """Mute the incidents of some entities in the running service. With no GLOB, list the mutes.

    Muted incidents are still recorded, but page nobody. `mousse unmute` ends a mute early.
    """
    if not entities and not (span or until or features):
        _list(control.connect(context).mutes())
        return
    if not entities:
        raise UsageError("name the entities to mute, or give '*' for all")
    if bool(span) == bool(until):
        raise UsageError("give either --for, such as --for 2h, or --until TIME")
    try:
        mute = Mute(
            entities=tuple(entities),
            features=tuple(features or ()),
            duration=duration("--for", span) if span else None,
            until=int(instant("--until", until).timestamp()) * 10**9 if until else None,
        )
    except ValueError as error:
        raise UsageError(str(error)) from None
    if until and instant("--until", until) < datetime.now(UTC):
        terminal.warn("that time has passed, so only records from before it are muted")
    control.send(control.connect(context), "Muted", mute)


def _list(mutes: list[Mute]) -> None:
    for mute in mutes:
        end = datetime.fromtimestamp((mute.until or 0) // 10**9, UTC)
        features = f" ({', '.join(mute.features)})" * bool(mute.features)
        line = f"{' '.join(mute.entities)}{features} until {end:%Y-%m-%d %H:%M:%S} UTC"
        terminal.out.print(safe(line, 1000), markup=False)
    if not mutes:
        terminal.note("No mute is in force.")
