"""Re-keys a topic by entity into an internal topic, so that each entity has one partition.

Each view has its own entities, and so its own internal topic. The step has no state but the group's
offsets, which it commits in one transaction with the messages. It needs no snapshots, so it runs
beside the dataflow and not in it.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from bytewax_mousse.dataflow.stopping import StopRequest
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.partition_log import Fetched
from mousse_connectors.kafka.source import InputReader, ReadOptions
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer, Outgoing

# Of all partitions together, and the least of each. Pausing one wastes what was fetched for it.
_BUFFERED_MESSAGES, _LEAST_BUFFERED = 100_000, 2000
_FETCH_SECONDS = 0.005


def internal_topic(name: str, topic: str, view: str = "") -> str:
    return f"{name}.repartition.{topic}" + f".{view}" * bool(view)


class RekeyedInput(NamedTuple):
    """What one input message became. They are merged by Kafka timestamp, then event time."""

    order: tuple[int, int]
    next_offset: int
    messages: list[Outgoing]
    fingerprint: Fingerprint | None = None


Retry: TypeAlias = Callable[[Partition, Callable[[], list[RekeyedInput]]], list[RekeyedInput]]
"""Repeats an attempt for as long as a Schema Registry is away."""


@dataclass
class PartitionBuffer:
    """One partition's input that has been read but not yet merged."""

    pieces: deque[RekeyedInput]
    caught_up: bool = False


def merge(buffers: Sequence[PartitionBuffer]) -> Iterator[tuple[int, RekeyedInput]]:
    """Take the oldest input first, until a buffer is empty whose partition has more to come.

    Without this a backlog would be copied a partition at a time, and most of it would come too
    late.
    """
    if any(not buffer.pieces and not buffer.caught_up for buffer in buffers):
        return
    heads = [
        (buffer.pieces[0].order, index) for index, buffer in enumerate(buffers) if buffer.pieces
    ]
    heapq.heapify(heads)
    while heads:
        _, index = heapq.heappop(heads)
        buffer = buffers[index]
        yield index, buffer.pieces.popleft()
        if buffer.pieces:
            heapq.heappush(heads, (buffer.pieces[0].order, index))
        elif not buffer.caught_up:
            return


class MergingReader:
    """Reads a topic's partitions side by side, and merges what `split` makes of their batches."""

    def __init__(self, reader: InputReader, split: Callable[[Fetched], list[RekeyedInput]]) -> None:
        self.has_ended = False
        self._reader, self._split = reader, split
        self._buffers = {each: PartitionBuffer(deque()) for each in reader.logs}
        self._most_buffered = max(_BUFFERED_MESSAGES // len(self._buffers), _LEAST_BUFFERED)

    @property
    def is_caught_up(self) -> bool:
        return all(buffer.caught_up for buffer in self._buffers.values())

    def read(self) -> list[tuple[Partition, RekeyedInput]]:
        """What can be merged by now. It does not wait."""
        reader, buffers = self._reader, self._buffers
        full = {each for each, it in buffers.items() if len(it.pieces) >= self._most_buffered}
        reader.pause_only(full)
        try:
            for batch in reader.next_batch():
                buffers[Partition(batch.topic, batch.partition)].pieces += self._split(batch)
        except StopIteration:
            self.has_ended = True
        for partition, buffer in buffers.items():
            buffer.caught_up = reader.caught_up(partition)
        partitions = list(buffers)
        return [(partitions[index], piece) for index, piece in merge(list(buffers.values()))]


class Repartition:
    """Copies all `partitions`, which are one topic's, and which the `committer` has claimed."""

    def __init__(
        self,
        settings: Settings,
        group: ConsumerGroup,
        committer: Committer,
        partitions: Sequence[Partition],
        options: ReadOptions,
    ) -> None:
        self._rekeyers = {
            internal_topic(settings.name, partitions[0].topic, name): Rekeyer(view.input)
            for name, view in settings.by_view().items()
        }
        self._committed_offsets = group.committed_offsets
        self._options = options
        self._committer = committer
        positions = {each: group.committed_offsets[each].next_offset for each in partitions}
        self._reader = InputReader(group, positions, options)

    def run(self, stop: StopRequest, retry_through_outage: Retry) -> None:
        """Copy until told to drain or, when reading only to the end, until there."""

        def split(batch: Fetched) -> list[RekeyedInput]:
            partition = Partition(batch.topic, batch.partition)
            return retry_through_outage(partition, partial(self._split, batch))

        committed_at, merging = time.monotonic(), MergingReader(self._reader, split)
        while not stop.drain:
            if self._commit(merging.read()):
                committed_at = time.monotonic()
            elif time.monotonic() - committed_at > RENEW_SECONDS:
                self._committer.renew()
                committed_at = time.monotonic()
            if merging.has_ended:
                break
            if merging.is_caught_up:
                time.sleep(self._options.gather.total_seconds())
            else:
                time.sleep(_FETCH_SECONDS)
        self._committer.renew()
        self._reader.close()

    def _split(self, batch: Fetched) -> list[RekeyedInput]:
        stamps = dict(zip(batch.offsets.tolist(), batch.timestamps.tolist(), strict=True))
        pieces: dict[int, RekeyedInput] = {}
        for target, rekeyer in self._rekeyers.items():
            for offset, key, value, event_time in rekeyer.split(batch):
                stamp = stamps[offset]
                if offset not in pieces:
                    pieces[offset] = RekeyedInput((stamp, event_time), offset + 1, [])
                milliseconds = 0 if stamp == NO_TIME else stamp // 1_000_000
                pieces[offset].messages.append(Outgoing(target, key, value, milliseconds))
        end = RekeyedInput((NO_TIME, NO_TIME), batch.next_offset, [], batch.fingerprint)
        return [*pieces.values(), end]

    def _commit(self, merged: list[tuple[Partition, RekeyedInput]]) -> bool:
        moved: dict[Partition, CommittedOffset] = {}
        for partition, piece in merged:
            last = moved.get(partition, self._committed_offsets[partition])
            fingerprint = piece.fingerprint or last.fingerprint
            moved[partition] = last._replace(next_offset=piece.next_offset, fingerprint=fingerprint)
        if moved:
            messages = [message for _, piece in merged for message in piece.messages]
            self._committer.commit(lambda _: messages, moved)
        return bool(moved)
