"""Reads the input of one worker's partitions, no faster than it can be processed and written."""

import time
from collections import deque
from collections.abc import Mapping

from bytewax_mousse.service.command_log import CommandLog
from bytewax_mousse.service.task import PartitionTask
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.partition_log import Fetched
from mousse_connectors.kafka.sink import OutputWriter
from mousse_connectors.kafka.source import InputReader

_POLLS_AHEAD = 2  # One being processed, and one waiting.
_HELD_BACK_SECONDS = 0.01


class WorkerFeed:
    """Bytewax has no backpressure within an epoch, so it is applied here."""

    def __init__(
        self,
        reader: InputReader,
        tasks: Mapping[Partition, PartitionTask],
        writer: OutputWriter,
        command_log: CommandLog | None,
    ) -> None:
        self.reader = reader
        self._tasks = {partition: tasks[partition] for partition in reader.logs}
        self._writer = writer
        self._sent = command_log.sent if command_log else []
        self._announced = 0
        self._unprocessed: deque[tuple[PartitionTask, int]] = deque()

    def poll(self) -> tuple[list[Fetched], float]:
        while self._unprocessed and self._unprocessed[0][0].offset >= self._unprocessed[0][1]:
            self._unprocessed.popleft()
        if (
            len(self._unprocessed) >= _POLLS_AHEAD
            or self._writer.is_behind
            or any(task.needs_backpressure for task in self._tasks.values())
        ):
            return [], time.time() + _HELD_BACK_SECONDS
        announced, self._announced = self._announced, len(self._sent)
        if batches := self.reader.next_batch(wake_all=announced < self._announced):
            last = batches[-1]
            task = self._tasks[Partition(last.topic, last.partition)]
            self._unprocessed.append((task, last.next_offset))
        return batches, self.reader.next_awake().timestamp()
