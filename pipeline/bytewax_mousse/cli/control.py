"""What `mousse mute`, `unmute` and `accept` share."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from bytewax_mousse.cli import options
from bytewax_mousse.display import terminal
from bytewax_mousse.partition.commands import Command
from bytewax_mousse.service.control import Control
from bytewax_mousse.settings import load_settings

Features = Annotated[
    list[str] | None,
    Option("--feature", metavar="GLOB", help="Only incidents of such features. Repeatable."),
]


def connect(context: Context) -> Control:
    given = context.params
    flags = {"brokers": given["brokers"], "name": given["name"]}
    config = given["config"] and Path(given["config"])
    return Control(load_settings(config, flags | options.kafka_flags(given["kafka"])))


def send(control: Control, verb: str, *commands: Command) -> None:
    """Send the commands, and say what the service made of them."""
    if not (receipts := control.send(*commands)):
        terminal.warn(
            "the service has not answered, so it is stopped or still catching up. The command is "
            "recorded, and the service will obey it when it gets there"
        )
        return
    incidents, partitions = sum(r.incidents for r in receipts), len({r.partition for r in receipts})
    terminal.out.print(
        f"{verb} {incidents:,} open incident{'s' * (incidents != 1)}. "
        f"{partitions:,} partition{' has' if partitions == 1 else 's have'} obeyed."
    )
