"""`mousse explain`: why there was, or was not, an alarm."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from bytewax_mousse.backtest.input_topic import Span
from bytewax_mousse.backtest.labels import parse_bound
from bytewax_mousse.backtest.opening import open_backtest
from bytewax_mousse.backtest.run import BatchResult, backtest
from bytewax_mousse.cli import options
from bytewax_mousse.cli.detect import file_or_span
from bytewax_mousse.display import terminal
from bytewax_mousse.display.progress import batches_with_progress
from bytewax_mousse.errors import UsageError
from bytewax_mousse.pages.report.explanation import Explanation
from bytewax_mousse.pages.report.recording import Recording
from bytewax_mousse.partition.detect.models import check_files
from bytewax_mousse.settings import Settings, load_settings
from mousse_connectors.files.findings import Findings

_AT_HELP = "A time such as `2026-03-01T09:14`, or a row number from 0."
_COLUMN_HELP = "Column or field that names the entity, as `--entity` of `detect`. Repeatable."


def command(
    context: Context,
    at: Annotated[str, Option(metavar="TIME", help=_AT_HELP)],
    file: options.FileOrTopic = None,
    entity: Annotated[
        str | None, Option(metavar="NAME", help="Which entity, if the input has several.")
    ] = None,
    metric: Annotated[str | None, Option(metavar="NAME", help="Only this metric.")] = None,
    config: options.ConfigOption = None,
    arl: options.Arl = None,
    brokers: options.Brokers = None,
    topics: options.Topics = None,
    since: options.Since = None,
    until: options.Until = None,
    kafka: options.KafkaProperties = None,
    entity_column: Annotated[
        list[str] | None, Option(metavar="COL", help=_COLUMN_HELP, rich_help_panel="Mapping")
    ] = None,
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
    calendar: options.UseCalendar = None,
    calendar_zone: options.CalendarZone = None,
    zone_field: options.ZoneField = None,
    holiday: options.Holidays = None,
    holiday_file: options.HolidayFiles = None,
    models: options.Models = None,
    format: options.Format = None,
    file_type: options.FileType = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header: options.Header = None,
    day_first: options.DayFirst = None,
    serial_dates: options.SerialDates = None,
) -> None:
    """Say why an entity had, or did not have, an alarm at some time.

    It runs the backtest of `mousse detect`, so give it the same settings. A time with no zone is
    in the calendar's.
    """
    flags = options.file_flags(context) | options.calendar_flags(context)
    flags |= {"brokers": brokers, "topics": topics, **options.kafka_flags(kafka)}
    settings = load_settings(config, flags | {"detector.arl": arl, "input.entity": entity_column})
    source = file_or_span(context, file, settings)
    for view in settings.by_view().values():
        check_files(view)
    zone = settings.calendar.time_zone or settings.input.time_zone
    try:
        bound = parse_bound(at, settings.input.day_first, zone)
    except ValueError as error:
        raise UsageError(f"--at takes a time or a row number: {error}") from None
    with Recording() as recording:
        _record(source, settings, recording)
        if not recording.ranking.rows:
            raise UsageError("the input gave no observation; `mousse detect` says why")
        explanation = Explanation(recording, entity, settings)
        heading, *lines = (
            explanation.at_row(bound.row, metric)
            if bound.instant is None
            else explanation.at_time(bound.instant / 1e6, metric)
        )
    terminal.out.print(heading, style="bold", soft_wrap=True)
    terminal.out.print(*lines, sep="\n", soft_wrap=True)


def _record(source: Path | Span, settings: Settings, recording: Recording) -> None:
    def collect(done: BatchResult) -> None:
        for piece in done.pieces:
            recording.add(piece.outputs, piece.observations)

    findings = Findings(terminal.note, terminal.warn, reject=lambda _: None)
    with (
        open_backtest(source, settings, findings) as (opened, plan),
        batches_with_progress(opened, printing=False) as batches,
    ):
        backtest(batches, replace(plan, keep_observations=True), collect)
