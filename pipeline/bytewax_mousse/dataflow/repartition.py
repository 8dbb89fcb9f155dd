"""Re-keys a topic by entity into an internal topic, so that each entity has one partition.

The step has no state but the group's offsets, which it commits in one transaction with the
messages. It needs no snapshots, so it runs beside the dataflow and not in it.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple, TypeAlias

from bytewax_mousse.dataflow.stopping import StopRequest
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.source import Fetched, PartitionLog, ReadOptions
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer, Outgoing

_BUFFERED_MESSAGES = 2000
_FETCH_SECONDS = 0.005


def internal_topic(name: str, topic: str) -> str:
    return f"{name}.repartition.{topic}"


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
        self._target = internal_topic(settings.name, partitions[0].topic)
        self._rekeyer = Rekeyer(settings.input)
        self._partitions = partitions
        self._committed_offsets = group.committed_offsets
        self._options = options
        self._committer = committer
        self._logs = [
            PartitionLog(group, each, options, group.committed_offsets[each].next_offset)
            for each in partitions
        ]
        self._buffers = [PartitionBuffer(deque()) for _ in partitions]

    def run(self, stop: StopRequest, retry_through_outage: Retry) -> None:
        """Copy until told to drain or, when reading only to the end, until there."""
        committed_at = time.monotonic()
        while not stop.drain:
            ended = [
                self._refill(index, retry_through_outage) for index in range(len(self._buffers))
            ]
            if self._commit(list(merge(self._buffers))):
                committed_at = time.monotonic()
            elif time.monotonic() - committed_at > RENEW_SECONDS:
                self._committer.renew()
                committed_at = time.monotonic()
            if all(ended):
                break
            if all(buffer.caught_up for buffer in self._buffers):
                time.sleep(self._options.gather.total_seconds())
            else:
                time.sleep(_FETCH_SECONDS)
        self._committer.renew()
        for log in self._logs:
            log.close()

    def _refill(self, index: int, retry_through_outage: Retry) -> bool:
        """Read more if the buffer is running low. Returns whether its log has ended."""
        buffer, log = self._buffers[index], self._logs[index]
        if len(buffer.pieces) >= _BUFFERED_MESSAGES:
            buffer.caught_up = False
            return False
        try:
            for batch in log.next_batch():
                buffer.pieces += retry_through_outage(
                    self._partitions[index], partial(self._split, batch)
                )
        except StopIteration:
            buffer.caught_up = True
            return True
        buffer.caught_up = log.caught_up()
        return False

    def _split(self, batch: Fetched) -> list[RekeyedInput]:
        stamps = dict(zip(batch.offsets.tolist(), batch.timestamps.tolist(), strict=True))
        pieces = []
        for offset, group in groupby(self._rekeyer.split(batch), lambda part: part.offset):
            parts, stamp = list(group), stamps[offset]
            milliseconds = 0 if stamp == NO_TIME else stamp // 1_000_000
            messages = [Outgoing(self._target, p.key, p.value, milliseconds) for p in parts]
            pieces.append(RekeyedInput((stamp, parts[0].timestamp), offset + 1, messages))
        return [*pieces, RekeyedInput((NO_TIME, NO_TIME), batch.next_offset, [], batch.fingerprint)]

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
