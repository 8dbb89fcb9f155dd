"""`mousse notify`: open incidents to Alertmanager or a webhook."""

import signal
from contextlib import suppress
from typing import Annotated

from typer import Context, Option

from bytewax_mousse.cli import options
from bytewax_mousse.monitoring import logs
from bytewax_mousse.notify.notifier import notify
from bytewax_mousse.settings import load_settings


def command(
    context: Context,
    config: options.ConfigArgument = None,
    brokers: options.Brokers = None,
    name: options.Name = None,
    kafka: options.KafkaProperties = None,
    alertmanager: Annotated[
        list[str] | None, Option(metavar="URL", help="An Alertmanager node. Repeat it for each.")
    ] = None,
    webhook: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="Takes Slack's JSON. Give a secret one as `MOUSSE_NOTIFY_WEBHOOK` instead.",
        ),
    ] = None,
    pages_per_day: options.PagesPerDay = None,
    wait: options.Wait = None,
    until_end: Annotated[
        bool, Option("--until-end", help="Deliver what is open now, and exit.")
    ] = False,
) -> None:
    """Keep an alert firing for each open incident, and resolve it when the incident ends.

    With `--pages-per-day` or `--wait` it chooses among them, and sends the rest as a digest.

    It needs no disk, and may be stopped or killed at any time. TLS and credentials are under
    `[notify]` in the settings.
    """
    flags = {
        "notify.alertmanager": alertmanager,
        "notify.webhook": webhook,
        **options.paging_flags(context),
    }
    settings = load_settings(
        config, {"brokers": brokers, "name": name, **flags, **options.kafka_flags(kafka)}
    )
    logs.configure(settings)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        notify(settings, until_end)
