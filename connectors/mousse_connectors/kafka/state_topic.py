"""The compacted topic `<name>.state`: it outlives a lost disk and lost group offsets.

    key                     value                                               topic partition
    snapshot <partition>    a `Manifest`, as JSON                               0
    record <partition> K N  piece N of record K, after a count and a checksum   one of the others
    bookmark <partition>    the last `CommittedOffset`: the journal             1

A snapshot's records and its manifest are one transaction, so compaction keeps whole snapshots.
The records are the changelog. The journal is a copy of the group's offsets, which can expire or be
edited. Its keys say "bookmark" because released versions wrote them so. Up to release 0.3.0, a
partition's journal lay beside its records.
"""

import struct
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import KafkaException, Message

from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.producer import CheckedProducer, RefusedError, plain_errors
from mousse_connectors.kafka.retries import failure
from mousse_connectors.kafka.scan import LONGEST_TRANSACTION_SECONDS, scan
from mousse_connectors.kafka.transactions import (
    TOO_LARGE,
    Outgoing,
    fence,
    new_producer,
    other_writers,
    writer_of,
)

CONFIG = {"cleanup.policy": "compact"}
WISHES = {"segment.ms": "3600000", "segment.bytes": str(2**28)}
"""Only closed segments are compacted, so they must close even when little is written."""

_PIECE = struct.Struct("<II")
_PIECE_BYTES = 2**19  # Half of Kafka's usual limit on a message.
_FIRST_WINDOW = 256


class Record(NamedTuple):
    """A `value` of None deletes the record. `longest` is the size of its longest earlier value."""

    key: int
    checksum: int
    value: bytes | None
    longest: int = 0


class Manifest(msgspec.Struct):
    """A snapshot's records lie in the topic partition `place`, from `first` and below `end`."""

    place: int
    first: int
    end: int
    contents: dict[str, Any]
    piece_bytes: int = _PIECE_BYTES


class Update(NamedTuple):
    """A snapshot: all its records if `afresh`, else those that the last one lacks."""

    partition: Partition
    records: Iterable[Record]
    contents: dict[str, Any]
    afresh: bool


class StateTopic:
    """The state topic, which must exist already."""

    def __init__(self, group: ConsumerGroup, name: str) -> None:
        self.group = group
        self.name = name
        self._count = len(group.connection.partitions([name]))
        self._journal_place = min(1, self._count - 1)  # Just one, as each takes a request.

    def place_of(self, partition: Partition) -> int:
        turn = zlib.crc32(partition.topic.encode()) + partition.number
        return 1 + turn % (self._count - 1) if self._count > 1 else 0

    def journal(self, partition: Partition, committed_offset: CommittedOffset) -> Outgoing:
        key, value = f"bookmark {partition}".encode(), committed_offset.to_text().encode()
        return Outgoing(self.name, key, value, partition=self._journal_place)

    def recorded(self, partitions: Sequence[Partition]) -> dict[Partition, CommittedOffset]:
        """The journal's last entries. Fence the partitions' writers first."""
        ranges = self.ranges({self._journal_place, *map(self.place_of, partitions)})
        found = self._latest("bookmark", partitions, self._journal_place, ranges)
        for each in partitions:
            if each not in found and (place := self.place_of(each)) != self._journal_place:
                found |= self._latest("bookmark", [each], place, ranges)
        return {each: CommittedOffset.from_text(text.decode()) for each, text in found.items()}

    def manifests(self, partitions: Sequence[Partition]) -> dict[Partition, Manifest]:
        found = self._latest("snapshot", partitions, 0, self.ranges([0]))
        return {each: msgspec.json.decode(text, type=Manifest) for each, text in found.items()}

    def discard(self, partitions: Sequence[Partition]) -> None:
        """Delete the snapshots of these partitions, and then their records."""
        connection = self.group.connection
        writers = other_writers(self.group.peek(partitions), "")
        fence(connection, [f"{self.group.name}:{each}:state" for each in writers])
        manifests, producer = self.manifests(partitions), CheckedProducer(connection)
        for partition in partitions:
            producer.send(self.name, f"snapshot {partition}".encode(), None, partition=0)
        producer.flush()
        for partition, manifest in manifests.items():
            for key in {each.key() for each in self.messages(partition, manifest)}:
                producer.send(self.name, key, None, partition=manifest.place)
        producer.flush()

    def ranges(self, places: Collection[int]) -> dict[int, tuple[int, int]]:
        """The first offset and the end, committed or not, of these partitions of the topic."""
        found = self.group.offset_ranges([Partition(self.name, at) for at in places], False)
        return {each.number: offsets for each, offsets in found.items()}

    def messages(self, partition: Partition, manifest: Manifest) -> Iterator[Message]:
        """Those that hold the records of a snapshot."""
        place, prefix = Partition(self.name, manifest.place), f"record {partition} ".encode()
        found = scan(self.group, place, manifest.first, manifest.end)
        return (message for message in found if (message.key() or b"").startswith(prefix))

    def _latest(
        self,
        kind: str,
        partitions: Sequence[Partition],
        place: int,
        ranges: dict[int, tuple[int, int]],
    ) -> dict[Partition, bytes]:
        """Each partition's last value, sought from the end in ever longer stretches."""
        keys = {f"{kind} {each}".encode(): each for each in partitions}
        (first, end), window = ranges[place], _FIRST_WINDOW + 4 * len(keys)
        found: dict[Partition, bytes | None] = {}
        while end > first and len(found) < len(keys):
            messages = scan(self.group, Partition(self.name, place), max(first, end - window), end)
            found = {
                keys[k]: each.value() for each in messages if (k := each.key()) in keys
            } | found
            end, window = end - window, 8 * window
        return {partition: value for partition, value in found.items() if value is not None}


class ChangelogClient:
    """Writes and reads the changelogs of some input partitions, before and after they are claimed.

    Its methods raise `TransportError`.
    """

    def __init__(self, topic: StateTopic, partitions: Sequence[Partition]) -> None:
        self.topic = topic
        self.manifests: dict[Partition, Manifest] = {}
        self._partitions, self._writer = partitions, writer_of(partitions)
        self._others = other_writers(topic.group.peek(partitions), self._writer)
        self._producer: CheckedProducer | None = None
        self._piece_bytes = _PIECE_BYTES

    def connect(self) -> CheckedProducer:
        """Fence other writers and read the `manifests`, unless that is done and still holds.

        Until the partitions are claimed, a writer with another id may come back unnoticed.
        """
        group = self.topic.group
        ours = group.committed_offsets.get(self._partitions[0])
        if self._producer is None or (ours and self._others):
            self._producer = None
            if ours:
                group.check_term(self._partitions, ours.term)
            fence(group.connection, [f"{group.name}:{each}:state" for each in self._others])
            producer = new_producer(
                group.connection,
                f"{group.name}:{self._writer}:state",
                [self.topic.name],
                LONGEST_TRANSACTION_SECONDS,
                batch_size=self._piece_bytes,
                compression_type="none",
                queue_buffering_max_kbytes=16_384,
            )
            self.manifests = self.topic.manifests(self._partitions)
            self._producer, self._others = producer, set() if ours else self._others
        return self._producer

    def records(self, partition: Partition) -> Iterator[Record]:
        """The snapshot's records, of which a later one replaces an earlier one."""
        current, pieces = -1, list[bytes]()
        for message in self.topic.messages(partition, self.manifests[partition]):
            key, number = map(int, (message.key() or b"").split()[-2:])
            if (value := message.value()) is None:
                if number == 0:
                    yield Record(key, 0, None)
                continue
            if number == 0:
                current, pieces = key, []
            if (key, number) == (current, len(pieces)):  # Else compaction took the pieces before.
                count, checksum = _PIECE.unpack_from(value)
                pieces.append(value[_PIECE.size :])
                if len(pieces) == count:
                    yield Record(key, checksum, b"".join(pieces))

    def ranges(self, partitions: Sequence[Partition]) -> dict[int, tuple[int, int]]:
        """Of the places where these partitions' records are, or would go."""
        places = {self.manifests[each].place for each in partitions if each in self.manifests}
        return self.topic.ranges(places | set(map(self.topic.place_of, partitions)))

    def publish(self, updates: Iterable[Update], ranges: dict[int, tuple[int, int]]) -> None:
        """Commit snapshots in one transaction. `ranges` are those from just before."""
        producer, self._producer = self.connect(), None  # After a failure, nothing is known.
        name, written = self.topic.name, dict[Partition, Manifest]()
        try:
            with plain_errors():
                producer.client.begin_transaction()
                for partition, records, contents, afresh in updates:
                    manifest = written[partition] = self._next(partition, contents, afresh, ranges)
                    for record in records:
                        for key, value in _pieces(partition, record, manifest.piece_bytes):
                            producer.send(name, key, value, partition=manifest.place)
                producer.flush()
                after = self.topic.ranges({each.place for each in written.values()})
                for partition, manifest in written.items():
                    manifest.end, key = after[manifest.place][1], f"snapshot {partition}".encode()
                    producer.send(name, key, msgspec.json.encode(manifest), partition=0)
                producer.flush()
                producer.client.commit_transaction(60)
        except KafkaException as error:
            raise failure(f"write to the topic {name}", error.args[0]) from None
        except RefusedError as refusal:
            if refusal.error.code() in TOO_LARGE:
                self._piece_bytes = max(self._piece_bytes // 16, 1024)
            raise
        self._producer = producer
        self.manifests |= written

    def _next(
        self,
        partition: Partition,
        contents: dict[str, Any],
        afresh: bool,
        ranges: dict[int, tuple[int, int]],
    ) -> Manifest:
        """Pieces never grow again, so that a record's size tells how many it may have had."""
        if afresh:
            place = self.topic.place_of(partition)
            return Manifest(place, ranges[place][1], 0, contents, self._piece_bytes)
        last = self.manifests[partition]
        return Manifest(
            last.place, last.first, 0, contents, min(last.piece_bytes, self._piece_bytes)
        )


def _pieces(
    partition: Partition, record: Record, size: int
) -> Iterator[tuple[bytes, bytes | None]]:
    """A record's messages. They delete the pieces that it has had, and has no more."""
    key, value = f"record {partition} {record.key} ".encode(), record.value or b""
    starts = range(0, len(value), size)
    header = _PIECE.pack(len(starts), record.checksum)
    for number, start in enumerate(range(0, max(len(value), record.longest, 1), size)):
        piece = header + value[start : start + size] if start < len(value) else None
        yield b"%b%d" % (key, number), piece
