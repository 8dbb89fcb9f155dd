"""`mousse tail`: an output topic, readably."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated

import pyarrow as pa
import pyarrow.compute as pc
from typer import Argument, Option

from bytewax_mousse.cli import options
from bytewax_mousse.display import terminal
from bytewax_mousse.display.lines import change_line, incident_line, reject_line, residual_line
from bytewax_mousse.display.read_back import ForeignMessageError, OutputRecords, decode
from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import load_settings
from mousse_connectors.json_rows import json_rows
from mousse_connectors.kafka import TopicReader

_LINES = {
    "residual": residual_line,
    "change": change_line,
    "incident": incident_line,
    "reject": reject_line,
}
# A topic that opens with this many messages that are not ours is the wrong topic.
_FOREIGN_AT_MOST = 5


def command(
    topic: Annotated[
        str,
        Argument(
            metavar="TOPIC", help="`mousse.incidents`, `.changes`, `.residuals` or `.rejects`."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object to a line.")] = False,
    entity: Annotated[
        str | None, Option(metavar="NAME", help="Only this entity, or rejects with this key.")
    ] = None,
    last: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Start N offsets before the end of each partition."),
    ] = None,
    until_end: Annotated[
        bool, Option("--until-end", help="Exit at the end, and do not wait for more.")
    ] = False,
    config: options.ConfigOption = None,
    brokers: options.Brokers = None,
    kafka: options.KafkaProperties = None,
) -> None:
    """Print an output topic from its beginning, one record to a line, and wait for more."""
    settings = load_settings(config, {"brokers": brokers, **options.kafka_flags(kafka)})
    reader = TopicReader(settings.connection(), [topic], "earliest" if last is None else last)
    with suppress(KeyboardInterrupt), reader:
        for records in _records(reader, until_end):
            rows = records.rows if entity is None else _of_entity(records, entity)
            if not len(rows):
                continue
            if as_json:
                sys.stdout.buffer.writelines(line + b"\n" for line in json_rows(rows))
                sys.stdout.buffer.flush()
            else:
                lines = map(_LINES[records.kind], rows.to_pylist())
                terminal.out.print(*lines, sep="\n", soft_wrap=True)


def _records(reader: TopicReader, until_end: bool) -> Iterator[OutputRecords]:
    ours = foreign = 0
    for place, value in _messages(reader, until_end):
        try:
            records = decode(value)
        except ForeignMessageError as error:
            foreign += 1
            terminal.warn(f"skipped {place}: {error}")
            if not ours and foreign == _FOREIGN_AT_MOST:
                break
        else:
            ours += 1
            yield records
    if foreign and not ours:
        raise UsageError(
            "this is not an output topic; try mousse.changes, or `mousse check` for an input topic"
        )


def _messages(reader: TopicReader, until_end: bool) -> Iterator[tuple[str, bytes | None]]:
    announced = False
    while not (until_end and reader.at_end):
        was_reachable = reader.reachable
        for batch in reader.poll(limit=50):
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                yield f"{batch.topic}:{batch.partition}@{offset}", value
        if was_reachable and not reader.reachable:
            terminal.warn("the brokers do not answer; still trying")
        if reader.at_end and not until_end and not announced:
            announced = True
            terminal.note("Waiting for more. Ctrl-C stops; --until-end would have exited here.")


def _of_entity(records: OutputRecords, entity: str) -> pa.RecordBatch:
    names = records.rows["key" if records.kind == "reject" else "entity"]
    wanted = entity.encode(errors="surrogateescape")
    return records.rows.filter(pc.equal(names.cast(pa.binary()), wanted))
