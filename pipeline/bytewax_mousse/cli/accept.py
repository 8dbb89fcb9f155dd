"""`mousse accept`: make an incident's present level the normal one."""

from typing import Annotated

from typer import Argument, Context, Option

from bytewax_mousse.cli import control, options
from bytewax_mousse.display import terminal
from bytewax_mousse.display.sentences import sentence
from bytewax_mousse.partition.commands import Accept

_MOST_SHOWN = 10


def command(
    context: Context,
    incident: Annotated[str, Argument(metavar="INCIDENT", help="Its id, or the start of that.")],
    group: Annotated[
        bool, Option("--group", help="Accept the other open incidents of its group too.")
    ] = False,
    config: options.ConfigOption = None,
    brokers: options.Brokers = None,
    name: options.Name = None,
    kafka: options.KafkaProperties = None,
) -> None:
    """End an open incident as `settled`, which makes the present level normal."""
    service = control.connect(context)
    incidents = service.open_incidents(incident.strip().lower(), group)
    for each in incidents[:_MOST_SHOWN]:
        terminal.note(sentence(each))
    control.send(service, "Accepted", *(Accept(incident=each["id"]) for each in incidents))
