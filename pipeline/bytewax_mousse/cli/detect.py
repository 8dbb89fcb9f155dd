"""`mousse detect`: the changes in a file, or in a span of a topic."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import structs
from typer import Context, Option

from bytewax_mousse.advice.unmatched_rules import unmatched_everywhere
from bytewax_mousse.backtest import summary
from bytewax_mousse.backtest.input_file import sample
from bytewax_mousse.backtest.input_topic import Span
from bytewax_mousse.backtest.labels import Labels
from bytewax_mousse.backtest.opening import open_backtest
from bytewax_mousse.backtest.results import Destinations, ResultWriter
from bytewax_mousse.backtest.run import backtest
from bytewax_mousse.cli import options
from bytewax_mousse.display import terminal
from bytewax_mousse.display.progress import batches_with_progress
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.detect.calendar import YEAR_1973
from bytewax_mousse.partition.detect.models import check_files
from bytewax_mousse.partition.detect.pretrained import write_models
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import Settings, load_settings
from bytewax_mousse.settings.durations import duration, instant
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.source import plain_name
from mousse_connectors.files.writing import replacing
from mousse_connectors.printable import safe
from mousse_core.compile import is_compiled


def _output(text: str) -> object:
    return Option(metavar="FILE", help=text, rich_help_panel="Results")


def command(
    context: Context,
    file: options.FileOrTopic = None,
    config: options.ConfigOption = None,
    arl: options.Arl = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Share a table's entities among N threads.")
    ] = None,
    as_json: Annotated[
        bool,
        Option("--json", help="One change to a line, and no table.", rich_help_panel="Results"),
    ] = False,
    report: Annotated[Path | None, _output("Write one HTML page with charts.")] = None,
    changes: Annotated[Path | None, _output("Save as .parquet, .csv, .jsonl or .arrow.")] = None,
    incidents: Annotated[Path | None, _output("Save each step of each incident likewise.")] = None,
    residuals: Annotated[Path | None, _output("Save every row's score likewise.")] = None,
    rejects: Annotated[Path | None, _output("Save the rejected rows likewise.")] = None,
    save_models: Annotated[
        Path | None, _output("Save what was learnt, for `mousse run --models`.")
    ] = None,
    labels: Annotated[
        Path | None, _output("Score against known incidents: entity, start, end, kind.")
    ] = None,
    try_arl: Annotated[
        list[float] | None,
        Option(
            metavar="N",
            help="Compare this arl too. Repeatable.",
            rich_help_panel="Results",
        ),
    ] = None,
    brokers: options.Brokers = None,
    topics: options.Topics = None,
    since: options.Since = None,
    until: options.Until = None,
    kafka: options.KafkaProperties = None,
    pages_per_day: options.PagesPerDay = None,
    wait: options.Wait = None,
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
    """Find the changes and incidents in a file or a topic, just as the service would.

    A column called `entity` names the entity, and the other numeric columns are the features.
    The incidents go to stdout. How the file was read, and what was left out, goes to stderr.
    A topic is only read: nothing is written to Kafka.
    """
    flags = {"detector.arl": arl, "cluster.workers": workers, **options.file_flags(context)}
    flags |= {"brokers": brokers, "topics": topics, **options.kafka_flags(kafka)}
    settings = load_settings(
        config, flags | options.calendar_flags(context) | options.paging_flags(context)
    )
    source = file_or_span(context, file, settings)
    if save_models:
        settings = _without_models(save_models, settings)
    for view in settings.by_view().values():
        check_files(view)
    if not all(1 < tried < math.inf for tried in try_arl or []):
        raise UsageError("--try-arl takes a number above 1")
    _check_distinct(
        [file, config, labels], [report, changes, incidents, residuals, rejects, save_models]
    )
    files = {"residuals": residuals, "changes": changes, "incidents": incidents, "rejects": rejects}
    destinations = Destinations(
        as_json,
        {record: path for record, path in files.items() if path},
        report,
        Labels(labels, settings) if labels else None,
    )
    trials = sorted(set(try_arl or []) - {settings.detector.arl})
    with replacing(save_models) if save_models else nullcontext() as draft:
        processors = _detect(source, settings, destinations, trials)
        if draft:
            _save_models(processors, settings, draft)
    for path in filter(None, [report, *files.values(), save_models]):
        terminal.note(f"Wrote {path}")


def _detect(
    source: Path | Span, settings: Settings, to: Destinations, trials: list[float]
) -> Sequence[Processor]:
    arl = settings.detector.arl
    path = source if isinstance(source, Path) else Path(", ".join(settings.topics))
    with ExitStack() as closing, terminal.recording() as warnings:
        results = ResultWriter(plain_name(path) if path is source else path, to, settings, closing)
        findings = Findings(terminal.note, terminal.warn, results.add_bad_lines)
        file, plan = closing.enter_context(open_backtest(source, settings, findings))
        plan = replace(plan, trials=trials, keep_observations=bool(to.report))
        if not is_compiled():
            terminal.note("Compiling the detector. This takes about 20 seconds, once.")
        with batches_with_progress(file, printing=to.as_json) as batches:
            by_view = backtest(batches, plan, lambda done: results.add(done, plan))
        for name, view in plan.views.items():
            if name:
                terminal.note(f"View:     {name}")
            summary.print_layout(by_view[name], view.input)
        processors = [processor for each in by_view.values() for processor in each]
        counts = [processor.stats() for processor in processors]
        results.print_table(entities=sum(each.live + each.warming for each in counts))
        failure = None
        if any(each.observations for each in counts):
            found = ((plan.views[n], it.unmatched_rules()) for n in by_view for it in by_view[n])
            for warning in unmatched_everywhere(found):
                terminal.warn(safe(warning))
            summary.print_totals(processors, results.changes, results.rejects, arl)
            if pages := results.pages.sentences():
                terminal.note(pages)
            if results.notices and not settings.views:
                summary.print_advice(sample(file.first), plan.views[""].input)
            if trials:
                summary.print_trials(results.trials(), arl)
            if to.labels:
                summary.print_score(to.labels, arl, trials)
        else:
            reasons = "; ".join(results.rejects.lines()) or "it has too few rows for these settings"
            warnings.append(failure := f"{path} gave no observation: {reasons}")
        results.write_report(settings, warnings)
    if failure:
        raise UsageError(failure)
    return processors


def _save_models(processors: Sequence[Processor], settings: Settings, path: Path) -> None:
    models = (model for processor in processors for model in processor.models())
    saved = summary.counted(write_models(path, settings.detector, models), "model")
    last = max((it.last_time or 0 for each in processors for it in each.entities()), default=0)
    start = np.datetime64(last // 10**9 + 1, "s")
    hint = f" To learn no row twice, give the service --start {start}Z" if last >= YEAR_1973 else ""
    terminal.note(f"Saved {saved}.{hint}")


def _without_models(path: Path, settings: Settings) -> Settings:
    """The service's own settings may name the file that is being made, and templates in it."""
    if settings.views:
        views = settings.by_view()
        if any(view.detector.model_differences(settings.detector) for view in views.values()):
            raise UsageError("--save-models needs views whose [detector] tables make like models")
        calendars = {name: _without_models(path, view).calendar for name, view in views.items()}
        own = {
            name: structs.replace(settings.views[name], calendar=calendars[name]) for name in views
        }
        return structs.replace(settings, views=own)
    calendar = settings.calendar
    others = tuple(each for each in calendar.models if not _is_same(each, path))
    if others and others == calendar.models:
        return settings
    if calendar.start_from:
        terminal.note("calendar.start_from is not used while its models are being saved.")
    calendar = structs.replace(calendar, models=others, start_from={})
    return structs.replace(settings, calendar=calendar)


def _is_same(name: str, path: Path) -> bool:
    return Path(name).resolve() == path.resolve()


def file_or_span(context: Context, file: Path | None, settings: Settings) -> Path | Span:
    """What the running command is to read."""
    if file and any(context.params[name] for name in ("topics", "brokers", "since", "until")):
        raise UsageError("give a FILE, or --brokers and --topic with --since and --until; not both")
    if not file and not settings.topics:
        raise UsageError("nothing to read: give a FILE, or --brokers HOST:PORT and --topic TOPIC")
    return file or _span(context.params["since"], context.params["until"])


def _span(since: str | None, until: str | None) -> Span:
    now = datetime.now(UTC)

    def parsed(flag: str, text: str) -> datetime:
        with suppress(ValueError):
            if not text.strip().isdecimal():  # That is a date such as 20250301.
                return now - timedelta(microseconds=duration(flag, text) // 1000)
        try:
            return instant(flag, text)
        except ValueError as error:
            raise UsageError(f"{error}; a duration like 7d would do too") from None

    span = Span(
        parsed("--since", since) if since else None, parsed("--until", until) if until else None
    )
    if span.since and span.until and span.since >= span.until:
        raise UsageError("--since must be earlier than --until")
    return span


def _check_distinct(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise UsageError(f"{path} is named twice, and would be overwritten")
        taken.add(path.resolve())
