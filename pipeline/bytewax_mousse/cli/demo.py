"""`mousse demo`: a simulated fleet through a broker and the real service."""

import os
import secrets
import signal
import sys
import threading
import webbrowser
from contextlib import ExitStack, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Option

from bytewax_mousse.cli import options
from bytewax_mousse.demo.payments import Payments
from bytewax_mousse.demo.replay import Replay
from bytewax_mousse.demo.routers import Routers
from bytewax_mousse.demo.scenario import Scenario
from bytewax_mousse.demo.service import running_service
from bytewax_mousse.display import terminal
from bytewax_mousse.errors import UsageError
from bytewax_mousse.pages.dashboard.feed import OutputFeed
from bytewax_mousse.pages.dashboard.server import serve
from bytewax_mousse.settings import Settings, load_settings
from mousse_connectors.kafka import Connection, embedded_broker
from mousse_connectors.printable import safe
from mousse_core.compile import compile_kernels, is_compiled

_USUAL_SECONDS = 30


class ScenarioName(StrEnum):
    ROUTERS = "routers"
    PAYMENTS = "payments"


def command(
    which: Annotated[
        ScenarioName,
        Argument(metavar="SCENARIO", help="`routers` or `payments`."),
    ] = ScenarioName.ROUTERS,
    seconds: Annotated[
        float | None,
        Option(metavar="N", min=1, max=86_400, help="Play for so long, and then end by itself."),
    ] = None,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the dashboard's address, but do not open it.")
    ] = False,
    report: Annotated[
        Path, Option(metavar="OUT.html", dir_okay=False, help="Where to leave the report.")
    ] = Path("mousse-demo.html"),
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed, other data.")] = 0,
    brokers: options.Brokers = None,
    kafka: options.KafkaProperties = None,
) -> None:
    """Watch faults being planted in simulated routers or payments, and being found.

    The messages go as JSON through Kafka to `mousse run`, and the results are read back from its
    output topics. The broker is embedded, unless `--brokers` names yours.

    In a terminal the dashboard then stays up until Ctrl-C, unless you give `--seconds` or
    `--no-browser`.
    """
    if not os.access(report.parent, os.W_OK):
        raise UsageError(f"cannot write {report}; name another place with --report")
    # A shell's background job starts with SIGINT ignored, though the service would stop on it.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    _compile()
    stays_up = seconds is None and not no_browser and sys.stdout.isatty()
    seconds = seconds or _USUAL_SECONDS
    scenario: Scenario = Routers(seconds, seed) if which is ScenarioName.ROUTERS else Payments(seed)
    say = terminal.out.print
    with ExitStack() as stack:
        if brokers:
            properties = load_settings(None, options.kafka_flags(kafka)).kafka
            name = f"mousse-demo-{secrets.token_hex(3)}"
        else:
            brokers, properties, name = stack.enter_context(embedded_broker()), {}, "mousse-demo"
        connection = Connection(brokers, properties)
        replay = Replay(scenario, connection, name)
        service = stack.enter_context(
            running_service(brokers, properties, replay.topic, name, scenario.settings)
        )
        feed = stack.enter_context(OutputFeed(connection, name))
        address = stack.enter_context(serve(feed.fleet, feed.status, scenario.title))

        heading, *details = scenario.introduction()
        say(heading, style="bold")
        say(*details, sep="\n")
        say(f"Kafka:     {safe(brokers)}, topics {name}.*", soft_wrap=True)
        say(f"Dashboard: {address}\n")
        if not no_browser:
            _open_in_browser(address)
        try:
            replay.play(service, seconds)
        except KeyboardInterrupt:
            say("\nStopped early.")
            stays_up = False
        if scenario.steps_done:
            _conclude(scenario, replay, report)
        if stays_up:
            say(f"\nThe dashboard stays up at {address} until you press Ctrl-C.", style="bold")
            with suppress(KeyboardInterrupt):
                replay.go_on(service)


def _conclude(scenario: Scenario, replay: Replay, report: Path) -> None:
    say = terminal.out.print
    say("", *scenario.summary(), "", sep="\n")
    replay.write_report(report, msgspec.toml.decode(scenario.settings, type=Settings))
    say(f"Report: {safe(report.resolve())}", soft_wrap=True)
    say("Next, on data of your own: mousse detect FILE --report report.html")


def _compile() -> None:
    if not is_compiled():
        terminal.out.print("Compiling the detector. This takes about 20 seconds, and only once.")
        with terminal.err.status("Compiling"):
            compile_kernels()


def _open_in_browser(address: str) -> None:
    """Open the page, but only on a desktop: a text browser would take over the terminal."""
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
