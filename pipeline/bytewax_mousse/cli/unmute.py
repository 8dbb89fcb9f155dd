"""`mousse unmute`: end mutes early."""

from typing import Annotated

from typer import Argument, Context

from bytewax_mousse.cli import control, options
from bytewax_mousse.display import terminal
from bytewax_mousse.partition.commands import Unmute


def command(
    context: Context,
    entities: Annotated[
        list[str], Argument(metavar="GLOB...", help="As given to `mousse mute`, or `'*'` for all.")
    ],
    features: control.Features = None,
    config: options.ConfigOption = None,
    brokers: options.Brokers = None,
    name: options.Name = None,
    kafka: options.KafkaProperties = None,
) -> None:
    """End the mutes that `mousse mute` began. Incidents that are still open then page."""
    service = control.connect(context)
    unmute = Unmute(entities=tuple(entities), features=tuple(features or ()))
    if unmute.applied_to(mutes := service.mutes()) == mutes:
        terminal.warn("that matches no pattern that is muted now; `mousse mute` lists them")
    control.send(service, "Unmuted", unmute)
