"""`mousse run`: the service."""

from functools import partial
from typing import Annotated

from typer import Context, Option

from bytewax_mousse.cli import options
from bytewax_mousse.settings import load_settings

UntilEnd = Annotated[
    bool, Option("--until-end", help="Drain what is there now, save the state, and exit.")
]
Start = Annotated[
    str | None,
    Option(
        "--start",
        metavar="WHEN",
        help="Where a first run starts: `earliest`, `latest`, or an ISO 8601 time.",
        rich_help_panel="Kafka",
    ),
]

MuteUntil = Annotated[
    str | None,
    Option(
        "--mute-until",
        metavar="TIME",
        help="Learn from what is older than this ISO 8601 time, but page nobody for it.",
        rich_help_panel="Calendar",
    ),
]

_cluster = partial(Option, metavar="N", rich_help_panel="Cluster")
Workers = Annotated[int | None, _cluster("--workers", help="Worker threads in each process.")]
Processes = Annotated[int | None, _cluster("--processes", help="Processes on this machine.")]
Addresses = Annotated[
    str | None,
    _cluster("--addresses", metavar="HOST:PORT,...", help="Every process, on several machines."),
]
ProcessId = Annotated[
    int | None, _cluster("--process-id", help="This one's place in `--addresses`, from 0.")
]

_monitoring = partial(Option, rich_help_panel="Monitoring")
MetricsHost = Annotated[
    str | None,
    _monitoring("--metrics-host", metavar="HOST", help="Where to listen; 127.0.0.1 unless set."),
]
MetricsPort = Annotated[
    int | None,
    _monitoring("--metrics-port", metavar="PORT", help="Of /metrics and probes; 9464 unless set."),
]


def command(
    context: Context,
    config: options.ConfigArgument = None,
    brokers: options.Brokers = None,
    topics: options.Topics = None,
    state_dir: options.StateDir = None,
    name: options.Name = None,
    arl: options.Arl = None,
    until_end: UntilEnd = False,
    start: Start = None,
    kafka: options.KafkaProperties = None,
    message_format: options.Format = None,
    entity: options.Entity = None,
    time: options.Time = None,
    include: options.Include = None,
    ignore: options.Ignore = None,
    tags: options.Tags = None,
    counters: options.Counters = None,
    gauges: options.Gauges = None,
    bucket: options.Bucket = None,
    calendar: options.UseCalendar = None,
    calendar_zone: options.CalendarZone = None,
    zone_field: options.ZoneField = None,
    holiday: options.Holidays = None,
    holiday_file: options.HolidayFiles = None,
    models: options.Models = None,
    mute_until: MuteUntil = None,
    workers: Workers = None,
    processes: Processes = None,
    addresses: Addresses = None,
    process_id: ProcessId = None,
    metrics_host: MetricsHost = None,
    metrics_port: MetricsPort = None,
) -> None:
    """Watch Kafka topics, and write `NAME.residuals`, `.changes`, `.incidents` and `.rejects`.

    Every input's result is committed exactly once, whenever and however the service stops.
    SIGTERM and Ctrl-C drain, save the models, and exit 0.
    """
    flags = {
        "brokers": brokers,
        "topics": topics,
        "state_dir": state_dir,
        "name": name,
        "detector.arl": arl,
        "delivery.start": start,
        "input.format": message_format,
        "input.entity": entity,
        "input.time": time,
        "input.include": include,
        "input.ignore": ignore,
        "input.tags": tags,
        "input.counters": counters,
        "input.gauges": gauges,
        "input.bucket": bucket,
        "cluster.workers": workers,
        "cluster.processes": processes,
        "cluster.addresses": addresses and addresses.replace(";", ",").replace(",", " ").split(),
        "cluster.process_id": process_id,
        "metrics.host": metrics_host,
        "metrics.port": metrics_port,
    }
    settings = load_settings(
        config, {**flags, **options.calendar_flags(context), **options.kafka_flags(kafka)}
    )

    # Slow to import, and `--help` needs none.
    from bytewax_mousse.partition.detect.models import check_files
    from bytewax_mousse.service.process import serve

    for view in settings.by_view().values():
        check_files(view)
    serve(settings, until_end)
