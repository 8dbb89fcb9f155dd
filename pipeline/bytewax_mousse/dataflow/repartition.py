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
        self._partitions = partitions
        self._committed_offsets = group.committed_offsets
        self._options = options
        self._committer = committer
        positions = {each: group.committed_offsets[each].next_offset for each in partitions}
        self._reader = InputReader(group, positions, options)
        self._buffers = {each: PartitionBuffer(deque()) for each in partitions}
        self._most_buffered = max(_BUFFERED_MESSAGES // len(partitions), _LEAST_BUFFERED)

    def run(self, stop: StopRequest, retry_through_outage: Retry) -> None:
        """Copy until told to drain or, when reading only to the end, until there."""
        committed_at, buffers = time.monotonic(), list(self._buffers.values())
        while not stop.drain:
            has_ended = self._refill(retry_through_outage)
            if self._commit(list(merge(buffers))):
                committed_at = time.monotonic()
            elif time.monotonic() - committed_at > RENEW_SECONDS:
                self._committer.renew()
                committed_at = time.monotonic()
            if has_ended:
                break
            if all(buffer.caught_up for buffer in buffers):
                time.sleep(self._options.gather.total_seconds())
            else:
                time.sleep(_FETCH_SECONDS)
        self._committer.renew()
        self._reader.close()

    def _refill(self, retry_through_outage: Retry) -> bool:
        """Read more for the buffers that have room. Returns whether the logs have ended."""
        reader, has_ended = self._reader, False
        full = {each for each, it in self._buffers.items() if len(it.pieces) >= self._most_buffered}
        reader.pause_only(full)
        try:
            for batch in reader.next_batch():
                partition = Partition(batch.topic, batch.partition)
                split = partial(self._split, batch)
                self._buffers[partition].pieces += retry_through_outage(partition, split)
        except StopIteration:
            has_ended = True
        for partition, buffer in self._buffers.items():
            buffer.caught_up = has_ended or (partition not in full and reader.caught_up(partition))
        return has_ended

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

    def _commit(self, merged: list[tuple[int, RekeyedInput]]) -> bool:
        moved: dict[Partition, CommittedOffset] = {}
        for index, piece in merged:
            last = moved.get(
                partition := self._partitions[index], self._committed_offsets[partition]
            )
            fingerprint = piece.fingerprint or last.fingerprint
            moved[partition] = last._replace(next_offset=piece.next_offset, fingerprint=fingerprint)
        if moved:
            messages = [message for _, piece in merged for message in piece.messages]
            self._committer.commit(lambda _: messages, moved)
        return bool(moved)
