"""`mousse dashboard`: a live page over the output topics."""

import signal
import time
from contextlib import suppress
from typing import Annotated

from typer import Option

from bytewax_mousse.cli import options
from bytewax_mousse.display import terminal
from bytewax_mousse.pages.dashboard.feed import OutputFeed
from bytewax_mousse.pages.dashboard.server import LOOPBACK, serve
from bytewax_mousse.settings import load_settings


def command(
    config: options.ConfigArgument = None,
    brokers: options.Brokers = None,
    name: options.Name = None,
    kafka: options.KafkaProperties = None,
    host: Annotated[
        str,
        Option(metavar="ADDRESS", help="Where to listen. The page has no login of its own."),
    ] = LOOPBACK,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65_535, help="0 takes any free port.")
    ] = 8050,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A host name that browsers may use for the page. Repeatable."),
    ] = None,
) -> None:
    """Serve a live page of what is broken now, and of the whole fleet, until Ctrl-C.

    It only reads the output topics, so it can run anywhere and cannot slow detection.
    """
    flags = {"brokers": brokers, "name": name, **options.kafka_flags(kafka)}
    settings = load_settings(config, flags)
    feed = OutputFeed(settings.connection(), settings.name)
    zone = settings.calendar.time_zone or settings.input.time_zone
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        feed,
        serve(
            feed.fleet, feed.status, settings.name, host, port, allow_host or (), zone
        ) as address,
    ):
        terminal.out.print(f"Dashboard: {address}")
        if host not in (LOOPBACK, "localhost", "::1"):
            terminal.warn("the page has no login: whoever can reach this address can read it")
        while feed.failure is None:
            time.sleep(0.5)
        raise feed.failure
