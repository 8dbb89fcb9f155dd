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

from bytewax_mousse.dataflow.stopping import Stop
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.bookmark import Bookmark, Witness
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.source import Fetched, PartitionLog, Reading
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer, Outgoing

_LANE_PIECES = 2000
_FETCH_SECONDS = 0.005


def internal_topic(name: str, topic: str) -> str:
    return f"{name}.repartition.{topic}"


class Piece(NamedTuple):
    """What one input message became. Pieces are merged by Kafka timestamp, then event time."""

    order: tuple[int, int]
    next_offset: int
    messages: list[Outgoing]
    witness: Witness | None = None


Outlast: TypeAlias = Callable[[Partition, Callable[[], list[Piece]]], list[Piece]]
"""Repeats an attempt for as long as a Schema Registry is away."""


@dataclass
class Lane:
    """One partition's pieces, read but not yet merged."""

    pieces: deque[Piece]
    caught_up: bool = False


def merge(lanes: Sequence[Lane]) -> Iterator[tuple[int, Piece]]:
    """Take pieces, oldest first, until a lane that has more to come runs dry.

    Without this a backlog would be copied a partition at a time, and most of it come too late.
    """
    if any(not lane.pieces and not lane.caught_up for lane in lanes):
        return
    heads = [(lane.pieces[0].order, index) for index, lane in enumerate(lanes) if lane.pieces]
    heapq.heapify(heads)
    while heads:
        _, index = heapq.heappop(heads)
        lane = lanes[index]
        yield index, lane.pieces.popleft()
        if lane.pieces:
            heapq.heappush(heads, (lane.pieces[0].order, index))
        elif not lane.caught_up:
            return


class Repartition:
    """Copies all `partitions`, which are one topic's, and which the `committer` has claimed."""

    def __init__(
        self,
        settings: Settings,
        group: Group,
        committer: Committer,
        partitions: Sequence[Partition],
        how: Reading,
    ) -> None:
        self._target = internal_topic(settings.name, partitions[0].topic)
        self._rekeyer = Rekeyer(settings.input)
        self._partitions = partitions
        self._bookmarks = group.bookmarks
        self._how = how
        self._committer = committer
        self._logs = [
            PartitionLog(group, each, how, group.bookmarks[each].next_offset) for each in partitions
        ]
        self._lanes = [Lane(deque()) for _ in partitions]

    def run(self, stop: Stop, outlast: Outlast) -> None:
        """Copy until told to drain or, when reading only to the end, until there."""
        committed_at = time.monotonic()
        while not stop.drain:
            ended = [self._refill(index, outlast) for index in range(len(self._lanes))]
            if self._commit(list(merge(self._lanes))):
                committed_at = time.monotonic()
            elif time.monotonic() - committed_at > RENEW_SECONDS:
                self._committer.renew()
                committed_at = time.monotonic()
            if all(ended):
                break
            if all(lane.caught_up for lane in self._lanes):
                time.sleep(self._how.gather.total_seconds())
            else:
                time.sleep(_FETCH_SECONDS)
        self._committer.renew()
        for log in self._logs:
            log.close()

    def _refill(self, index: int, outlast: Outlast) -> bool:
        """Read on if the lane is running low. Returns whether its log has ended."""
        lane, log = self._lanes[index], self._logs[index]
        if len(lane.pieces) >= _LANE_PIECES:
            lane.caught_up = False
            return False
        try:
            for batch in log.next_batch():
                lane.pieces += outlast(self._partitions[index], partial(self._split, batch))
        except StopIteration:
            lane.caught_up = True
            return True
        lane.caught_up = log.caught_up()
        return False

    def _split(self, batch: Fetched) -> list[Piece]:
        stamps = dict(zip(batch.offsets.tolist(), batch.timestamps.tolist(), strict=True))
        pieces = []
        for offset, group in groupby(self._rekeyer.split(batch), lambda part: part.offset):
            parts, stamp = list(group), stamps[offset]
            milliseconds = 0 if stamp == NO_TIME else stamp // 1_000_000
            messages = [Outgoing(self._target, p.key, p.value, milliseconds) for p in parts]
            pieces.append(Piece((stamp, parts[0].timestamp), offset + 1, messages))
        return [*pieces, Piece((NO_TIME, NO_TIME), batch.next_offset, [], batch.witness)]

    def _commit(self, merged: list[tuple[int, Piece]]) -> bool:
        moved: dict[Partition, Bookmark] = {}
        for index, piece in merged:
            last = moved.get(partition := self._partitions[index], self._bookmarks[partition])
            witness = piece.witness or last.witness
            moved[partition] = last._replace(next_offset=piece.next_offset, witness=witness)
        if moved:
            messages = [message for _, piece in merged for message in piece.messages]
            self._committer.commit(lambda _: messages, moved)
        return bool(moved)
