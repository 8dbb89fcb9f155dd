"""A span of Kafka topics as batches for a backtest. It commits nothing, and writes nothing."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple

import numpy as np

from bytewax_mousse.dataflow.repartition import MergingReader, RekeyedInput
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.partition_log import Fetched
from mousse_connectors.kafka.scan import scan
from mousse_connectors.kafka.source import InputReader, ReadOptions
from mousse_connectors.kafka.transactions import Outgoing

_FETCH_SECONDS = 0.005
_PATIENCE_SECONDS = 60.0
_BATCH_MESSAGES = 8192


class Span(NamedTuple):
    """By the messages' Kafka timestamps. None is the start, or the end, of the topic."""

    since: datetime | None
    until: datetime | None


class OpenTopics:
    """Gives each partition's messages as the service's models would get them.

    Where the service would repartition, a topic's partitions are merged into one likewise.
    """

    def __init__(self, settings: Settings, span: Span) -> None:
        self._settings, connection = settings, settings.connection()
        partitions = connection.partitions(settings.topics)
        self._group = group = ConsumerGroup(connection, "mousse-reader")
        ranges = group.offset_ranges(partitions)
        starts = self._offsets_at(ranges, span.since) if span.since else None
        ends = self._offsets_at(ranges, span.until) if span.until else {}
        self._spans: dict[Partition, range] = {}
        for each, (first, end) in ranges.items():
            start = first if starts is None else starts.get(each, end)
            if offsets := range(start, min(ends.get(each, end), end)):
                self._spans[each] = offsets
                group.committed_offsets[each] = CommittedOffset(start, start)
        self._reached = dict.fromkeys(self._spans, 0)
        self._moved_at = time.monotonic()
        self._batches = self._read()
        if (first_batch := next(self._batches, None)) is None:
            held = sum(end - first for first, end in ranges.values())
            why = f" in that span, by their Kafka timestamps; it has about {held:,} in all"
            raise UsageError(f"{', '.join(settings.topics)} has no messages{why * bool(held)}")
        self.first: Batch = first_batch

    def batches(self) -> Iterator[Batch]:
        yield self.first
        yield from self._batches

    def progress(self) -> float:
        return sum(self._reached.values()) / sum(map(len, self._spans.values()))

    def close(self) -> None:
        self._batches.close()
        self._group.close()

    def _offsets_at(
        self, ranges: dict[Partition, tuple[int, int]], instant: datetime
    ) -> dict[Partition, int]:
        if not self._group.connection.is_embedded():
            return self._group.offsets_at(list(ranges), instant)
        found, milliseconds = {}, 1000 * instant.timestamp()
        for partition, offsets in ranges.items():  # That broker has no index by time.
            for message in scan(self._group, partition, *offsets):
                if message.timestamp()[1] >= milliseconds:
                    found[partition] = message.offset() or 0
                    break
        return found

    def _read(self) -> Generator[Messages, None, None]:
        for topic in dict.fromkeys(each.topic for each in self._spans):
            spans = {each: span for each, span in self._spans.items() if each.topic == topic}
            options = ReadOptions(
                until_end=True,
                gather=timedelta(0),
                headers=any(v.input.schema_registry for v in self._settings.by_view().values()),
            )
            positions = {each: span.start for each, span in spans.items()}
            with closing(InputReader(self._group, positions, options)) as reader:
                for each, span in spans.items():
                    reader.logs[each].stop_at(span.stop)
                merges = self._settings.repartitions and len(spans) > 1
                yield from self._merged(topic, reader) if merges else self._in_turn(reader)

    def _in_turn(self, reader: InputReader) -> Iterator[Messages]:
        """One partition after another, so that the output always has the same order."""
        for partition, log in reader.logs.items():
            reader.pause_only(reader.logs.keys() - {partition})
            while not log.is_done:
                batches = reader.next_batch()
                self._note_progress(reader)
                yield from filter(len, batches)

    def _merged(self, topic: str, reader: InputReader) -> Iterator[Messages]:
        view = next(iter(self._settings.by_view().values())).input
        mapper, rekeyer = Mapper(view), Rekeyer(view)

        def split(batch: Fetched) -> list[RekeyedInput]:
            times = {part.offset: part.timestamp for part in reversed(rekeyer.split(batch))}
            columns = batch.offsets.tolist(), batch.timestamps.tolist(), batch.keys
            return [
                RekeyedInput((stamp, times[offset]), offset + 1, [Outgoing(topic, key, value)])
                for offset, stamp, key, value in zip(
                    *columns, mapper.framed(batch).values, strict=True
                )
            ]

        def pieces() -> Iterator[RekeyedInput]:
            merging = MergingReader(reader, split)
            while not merging.has_ended:
                yield from (piece for _, piece in merging.read())
                self._note_progress(reader)

        merged, first = pieces(), 0
        while some := list(islice(merged, _BATCH_MESSAGES)):
            stamps = np.array([piece.order[0] for piece in some], np.int64)
            _, keys, values, *_ = map(list, zip(*(p.messages[0] for p in some), strict=True))
            yield Messages(topic, 0, first + np.arange(len(some)), stamps, keys, values)
            first += len(some)

    def _note_progress(self, reader: InputReader) -> None:
        """If there has been none, wait a moment for the next fetch."""
        reached = {p: log.handed_out - self._spans[p].start for p, log in reader.logs.items()}
        if not reached.items() <= self._reached.items():
            self._reached, self._moved_at = self._reached | reached, time.monotonic()
        elif time.monotonic() - self._moved_at > _PATIENCE_SECONDS:
            raise RunError(f"the brokers have sent nothing for {_PATIENCE_SECONDS:.0f} seconds")
        else:
            time.sleep(_FETCH_SECONDS)
