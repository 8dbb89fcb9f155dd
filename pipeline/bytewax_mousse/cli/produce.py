"""`mousse produce`: a file into a Kafka topic."""

import time as clock
from typing import Annotated

from msgspec.structs import replace
from typer import Context, Option

from bytewax_mousse.backtest.input_file import open_input
from bytewax_mousse.backtest.messages import to_messages
from bytewax_mousse.backtest.summary import counted
from bytewax_mousse.cli import options
from bytewax_mousse.display import terminal
from bytewax_mousse.display.progress import batches_with_progress
from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import load_settings
from mousse_connectors.batches import Messages
from mousse_connectors.files.findings import BadLine, Findings
from mousse_connectors.kafka import CheckedProducer

# Messages without a key all go to one partition, so that they stay in order.
_ORDERED = {"partitioner": "murmur2", "sticky.partitioning.linger.ms": 0}


def command(
    context: Context,
    file: options.File,
    config: options.ConfigOption = None,
    arrow: Annotated[
        bool, Option("--arrow", help="Send a table as Arrow batches, and not as JSON rows.")
    ] = False,
    rate: Annotated[
        float | None, Option(metavar="N", min=0.001, help="At most N records a second.")
    ] = None,
    brokers: options.Brokers = None,
    topic: Annotated[
        str | None,
        Option(
            "--topic", "-t", metavar="TOPIC", help="Created if absent.", rich_help_panel="Kafka"
        ),
    ] = None,
    partitions: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Of the topic, if it is created.", rich_help_panel="Kafka"),
    ] = None,
    kafka: options.KafkaProperties = None,
    entity: options.Entity = None,
    time: options.Time = None,
    time_zone: options.TimeZone = None,
    format: options.Format = None,
    file_type: options.FileType = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header: options.Header = None,
    day_first: options.DayFirst = None,
    serial_dates: options.SerialDates = None,
) -> None:
    """Replay a file into a Kafka topic, keyed by entity.

    A table's rows become JSON objects. A file of messages is sent as it is.
    `mousse run` then finds in the topic what `mousse detect` finds in the file.
    """
    flags = {"brokers": brokers, "topics": topic, **options.kafka_flags(kafka)}
    settings = load_settings(config, flags | options.file_flags(context))
    if len(settings.topics) != 1:
        raise UsageError("name the one topic to write to, with --topic")
    (topic,), connection = settings.topics, settings.connection()
    findings = Findings(terminal.note, terminal.warn, _warn_of_bad_lines)
    with open_input(file, replace(settings, views={}), findings) as (opened, mapping):
        if arrow and isinstance(opened.first, Messages):
            raise UsageError(f"--arrow is for tables, and {file} holds messages")
        connection.create_topics([topic], partitions)
        producer = CheckedProducer(connection, _ORDERED)
        sent = records = 0
        started = clock.monotonic()
        with batches_with_progress(opened) as batches:
            for message in to_messages(batches, mapping, opened.time, arrow):
                if rate:
                    clock.sleep(max(started + records / rate - clock.monotonic(), 0))
                producer.send(topic, message.key, message.value)
                sent, records = sent + 1, records + message.records
            producer.flush()
    terminal.note(f"Sent {counted(records, 'record')} to {topic} in {counted(sent, 'message')}.")


def _warn_of_bad_lines(lines: list[BadLine]) -> None:
    terminal.warn(f"{counted(len(lines), 'line')} not sent, the first for its {lines[0].reason}")
