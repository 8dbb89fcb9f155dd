"""Re-keys a topic by entity into an internal topic, so that each entity has one partition.

The step has no state but the group's offsets, which it commits in one transaction with the
messages. It needs no snapshots, so it runs beside the dataflow and not in it.
"""

import heapq
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.service.stopping import Stop
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.kafka import Connection, Partition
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
    """Copies all `partitions`, which are one topic's. Making it fences an earlier copy."""

    def __init__(
        self,
        settings: Settings,
        connection: Connection,
        group: Group,
        partitions: Sequence[Partition],
        how: Reading,
        transactional: bool,
    ) -> None:
        topic = partitions[0].topic
        self._target = internal_topic(settings.name, topic)
        self._rekeyer = Rekeyer(settings.input)
        self._partitions = partitions
        self._bookmarks = group.bookmarks
        self._how = how
        name = f"{settings.name}:{topic}:repartition" if transactional else None
        self._committer = Committer(
            connection, group, name, [self._target], settings.output.max_message_bytes
        )
        found = group.read(partitions)
        group.bookmarks.update(found)
        self._logs = [
            PartitionLog(
                connection, group, each, how, found[each].next_offset if each in found else None
            )
            for each in partitions
        ]
        self._lanes = [Lane(deque()) for _ in partitions]

    def run(self, stop: Stop, health: Health) -> None:
        """Copy until told to drain or, when reading only to the end, until there."""
        committed_at = time.monotonic()
        while not stop.drain:
            ended = [self._refill(index, health) for index in range(len(self._lanes))]
            if self._commit(list(merge(self._lanes))):
                committed_at = time.monotonic()
            elif time.monotonic() - committed_at > RENEW_SECONDS:
                self._commit_offsets_again()
                committed_at = time.monotonic()
            if all(ended):
                break
            if all(lane.caught_up for lane in self._lanes):
                time.sleep(self._how.gather.total_seconds())
            else:
                time.sleep(_FETCH_SECONDS)
        # A transaction starts only when readers can see the last one, so this waits for that.
        self._commit_offsets_again()
        for log in self._logs:
            log.close()

    def _refill(self, index: int, health: Health) -> bool:
        """Read on if the lane is running low. Returns whether its log has ended."""
        lane, log = self._lanes[index], self._logs[index]
        if len(lane.pieces) >= _LANE_PIECES:
            lane.caught_up = False
            return False
        try:
            for batch in log.next_batch():
                lane.pieces += health.outlast(self._partitions[index], partial(self._split, batch))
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
        return [*pieces, Piece((NO_TIME, NO_TIME), batch.next_offset, [])]

    def _commit(self, merged: list[tuple[int, Piece]]) -> bool:
        reached = {self._partitions[index]: piece.next_offset for index, piece in merged}
        if reached:
            moved = {
                partition: self._bookmarks[partition]._replace(next_offset=offset)
                for partition, offset in reached.items()
            }
            self._committer.commit([m for _, piece in merged for m in piece.messages], moved)
        return bool(reached)

    def _commit_offsets_again(self) -> None:
        self._committer.commit([], {each: self._bookmarks[each] for each in self._partitions})
