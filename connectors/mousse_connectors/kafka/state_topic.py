"""The compacted topic `<name>.state`: it outlives a lost disk and lost group offsets.

    key                     value                                               topic partition
    snapshot <partition>    a `Manifest`, as JSON                               0
    record <partition> K N  piece N of record K, after a count and a checksum   one of the others
    bookmark <partition>    the last `CommittedOffset`: the journal             the same one

A snapshot's records and its manifest are one transaction, so compaction keeps whole snapshots.
The records are the changelog. The journal is a copy of the group's offsets, which can expire or be
edited. Its keys say "bookmark" because released versions wrote them so.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import KafkaException

from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.producer import CheckedProducer, RefusedError, plain_errors
from mousse_connectors.kafka.retries import failure
from mousse_connectors.kafka.scan import LONGEST_TRANSACTION_SECONDS, scan
from mousse_connectors.kafka.transactions import TOO_LARGE, Outgoing, new_producer

CONFIG = {"cleanup.policy": "compact", "segment.ms": "3600000", "segment.bytes": str(2**28)}
"""Only closed segments are compacted, so they must close even when little is written."""

_PIECE = struct.Struct("<II")
_PIECE_BYTES = 2**19  # Half of Kafka's usual limit on a message.
_FIRST_WINDOW = 256


class Record(NamedTuple):
    """A `value` of None deletes the record."""

    key: int
    checksum: int
    value: bytes | None


class Manifest(msgspec.Struct):
    """A snapshot's records lie in the topic partition `place`, from `first` and below `end`."""

    place: int
    first: int
    end: int
    contents: dict[str, Any]


class StateTopic:
    """The state topic, which must exist already."""

    def __init__(self, group: ConsumerGroup, name: str) -> None:
        self.group = group
        self.name = name
        self._count = len(group.connection.partitions([name]))

    def place_of(self, partition: Partition) -> int:
        turn = zlib.crc32(partition.topic.encode()) + partition.number
        return 1 + turn % (self._count - 1) if self._count > 1 else 0

    def journal(self, partition: Partition, committed_offset: CommittedOffset) -> Outgoing:
        key, value = f"bookmark {partition}".encode(), committed_offset.to_text().encode()
        return Outgoing(self.name, key, value, partition=self.place_of(partition))

    def recorded(self, partition: Partition) -> CommittedOffset | None:
        """The journal's last entry. Fence the partition's writer first."""
        text = self.latest(self.place_of(partition), f"bookmark {partition}")
        return None if text is None else CommittedOffset.from_text(text.decode())

    def discard(self, partitions: Iterable[Partition]) -> None:
        """Delete the manifests of these partitions, so that they have no snapshot."""
        producer = CheckedProducer(self.group.connection)
        for partition in partitions:
            producer.send(self.name, f"snapshot {partition}".encode(), None, partition=0)
        producer.flush()

    def latest(self, place: int, key: str) -> bytes | None:
        """The key's last value, sought from the end in ever longer stretches."""
        partition, window = Partition(self.name, place), _FIRST_WINDOW
        first, end = self.group.offset_range(partition, committed=False)
        while end > first:
            messages = scan(self.group, partition, max(first, end - window), end)
            if values := [each.value() for each in messages if each.key() == key.encode()]:
                return values[-1]
            end, window = end - window, 8 * window
        return None


class ChangelogClient:
    """Writes and reads one input partition's changelog. Its methods raise `TransportError`."""

    def __init__(self, topic: StateTopic, partition: Partition) -> None:
        self.topic = topic
        self.manifest: Manifest | None = None
        self._partition = partition
        self._producer: CheckedProducer | None = None
        self._piece_bytes = _PIECE_BYTES

    def connect(self) -> CheckedProducer:
        """Fence other writers and read the `manifest`, unless that is done and still holds."""
        if self._producer is None:
            group, name = self.topic.group, self.topic.name
            if ours := group.committed_offsets.get(self._partition):
                group.check_term([self._partition], ours.term)
            producer = new_producer(
                group.connection,
                f"{group.name}:{self._partition}:state",
                [name],
                LONGEST_TRANSACTION_SECONDS,
                batch_size=self._piece_bytes,
                compression_type="none",
                queue_buffering_max_kbytes=16_384,
            )
            text = self.topic.latest(0, f"snapshot {self._partition}")
            self.manifest = None if text is None else msgspec.json.decode(text, type=Manifest)
            self._producer = producer
        return self._producer

    def is_whole(self) -> bool:
        """Whether there is a snapshot, and retention has deleted none of it."""
        if self.manifest is None:
            return False
        place = Partition(self.topic.name, self.manifest.place)
        return self.topic.group.offset_range(place)[0] <= self.manifest.first

    def records(self) -> Iterator[Record]:
        """The snapshot's records, of which a later one replaces an earlier one."""
        assert self.manifest is not None
        place = Partition(self.topic.name, self.manifest.place)
        prefix = f"record {self._partition} ".encode()
        current, pieces = -1, list[bytes]()
        for message in scan(self.topic.group, place, self.manifest.first, self.manifest.end):
            name, value = message.key() or b"", message.value()
            if not name.startswith(prefix):
                continue
            key, number = map(int, name[len(prefix) :].split())
            if value is None:
                yield Record(key, 0, None)
                continue
            if number == 0:
                current, pieces = key, []
            if (key, number) == (current, len(pieces)):  # Else compaction took the pieces before.
                count, checksum = _PIECE.unpack_from(value)
                pieces.append(value[_PIECE.size :])
                if len(pieces) == count:
                    yield Record(key, checksum, b"".join(pieces))

    def publish(self, records: Iterable[Record], contents: dict[str, Any], afresh: bool) -> None:
        """Commit a snapshot: all its records if `afresh`, else those that the last one lacks."""
        producer, self._producer = self.connect(), None  # After a failure, nothing is known.
        group, name, last = self.topic.group, self.topic.name, None if afresh else self.manifest
        place = Partition(name, last.place if last else self.topic.place_of(self._partition))
        first = last.first if last else group.offset_range(place, committed=False)[1]
        try:
            with plain_errors():
                producer.client.begin_transaction()
                for record in records:
                    for key, value in self._pieces(record):
                        producer.send(name, key, value, partition=place.number)
                producer.flush()
                end = group.offset_range(place, committed=False)[1]
                manifest = Manifest(place.number, first, end, contents)
                key = f"snapshot {self._partition}".encode()
                producer.send(name, key, msgspec.json.encode(manifest), partition=0)
                producer.flush()
                producer.client.commit_transaction(60)
        except KafkaException as error:
            raise failure(f"write to the topic {name}", error.args[0]) from None
        except RefusedError as refusal:
            if refusal.error.code() in TOO_LARGE:
                self._piece_bytes = max(self._piece_bytes // 16, 1024)
            raise
        self._producer, self.manifest = producer, manifest

    def _pieces(self, record: Record) -> Iterator[tuple[bytes, bytes | None]]:
        key, size = f"record {self._partition} {record.key} ".encode(), self._piece_bytes
        if record.value is None:
            yield key + b"0", None
            return
        starts = range(0, len(record.value), size)
        header = _PIECE.pack(len(starts), record.checksum)
        for number, start in enumerate(starts):
            yield b"%b%d" % (key, number), header + record.value[start : start + size]
