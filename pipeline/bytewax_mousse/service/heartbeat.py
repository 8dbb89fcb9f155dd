"""Tells the dashboard that this process is alive, and which of its entities are silent."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec

from bytewax_mousse.display.heartbeat import (
    HEARTBEAT_SECONDS,
    Heartbeat,
    MuteStatus,
    PartitionStatus,
    Pulse,
)
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.service.task import PartitionTask, TaskContext
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka import CheckedProducer, Partition

_FIRST_SECONDS = 1.0
_LAST_SECONDS = 2.0  # How long a stop waits for the last heartbeat.
_MOST_NAMED_BYTES = 300_000  # Of silent and departed entities, so that a broker takes the message.
_BYTES_BESIDE_A_NAME = 48
_BACKLOG_POLLS = 720


@contextmanager
def sending_heartbeats(context: TaskContext, tasks: Sequence[PartitionTask]) -> Iterator[None]:
    """Send during the block. Detection never waits for a heartbeat, nor stops for a lost one."""
    done, sender = threading.Event(), _Sender(context, tasks)

    def send_until_done() -> None:
        pause = _FIRST_SECONDS
        while not done.wait(pause):
            if context.health.reading:
                pause = HEARTBEAT_SECONDS
                sender.send(is_last=False)
        sender.send(is_last=True)

    thread = threading.Thread(target=send_until_done, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(_LAST_SECONDS)


class _Progress:
    """How one partition gets on, by the wall clock."""

    def __init__(self, now: float) -> None:
        self.pulse = Pulse(now)
        self._clock = -math.inf
        self._ends: deque[tuple[float, float]] = deque(maxlen=_BACKLOG_POLLS)

    def note(self, now: float, clock: float, offset: int, lag: float) -> float:
        """Returns for how long the log has held a message that is still unprocessed."""
        if clock != self._clock:
            self._clock = clock
            self.pulse.beat(now)
        self._ends.append((now, offset + lag))
        while self._ends and (not lag or self._ends[0][1] <= offset):
            self._ends.popleft()
        return now - self._ends[0][0] if self._ends else 0.0


class _Sender:
    def __init__(self, context: TaskContext, tasks: Sequence[PartitionTask]) -> None:
        self._context, self._tasks = context, tasks
        self._progress: dict[Partition, _Progress] = {}
        self._producer: CheckedProducer | None = None

    def send(self, is_last: bool) -> None:
        heartbeat, topics = self._heartbeat(is_last), self._context.topics
        if not topics.has_status:
            return
        # A lost heartbeat is not worth a retry: the next one says the same.
        brief = {"enable.idempotence": False, "message.timeout.ms": 1000 * HEARTBEAT_SECONDS}
        producer, self._producer = self._producer, None  # One that has failed stays so.
        with suppress(TransportError):
            producer = producer or CheckedProducer(self._context.group.connection, fixed=brief)
            producer.send(topics.layout.status, b"", msgspec.json.encode(heartbeat))
            producer.flush()
            self._producer = producer

    def _heartbeat(self, is_last: bool) -> Heartbeat:
        tasks, settings = list(self._tasks), self._context.settings
        clocks: dict[str, float] = {}
        for task in tasks:
            clock = task.processor.liveness.cadence.now
            clocks[task.partition.topic] = max(clock, clocks.get(task.partition.topic, clock))
        lags = {
            Partition(each.labels["topic"], int(each.labels["partition"])): each.value
            for family in metrics.LAG.collect()
            for each in family.samples
        }
        room = _MOST_NAMED_BYTES // (2 * len(tasks) or 1)
        mutes = {
            MuteStatus(
                entities=it.entities, features=it.features, until=it.until and it.until // 10**6
            )
            for task in tasks
            for it in task.processor.mutes()
        }
        return Heartbeat(
            topics=Counter(each.topic for each in self._context.topics.detector_inputs),
            partitions=[
                self._status(task, clocks[task.partition.topic], lags.get(task.partition, 0), room)
                for task in tasks
            ],
            mutes=list(mutes),
            outage=self._context.health.outage,
            time_zone=settings.calendar.time_zone or settings.input.time_zone,
            is_last=is_last,
        )

    def _status(
        self, task: PartitionTask, topic_clock: float, lag: float, room: int
    ) -> PartitionStatus:
        now, partition, liveness = time.monotonic(), task.partition, task.processor.liveness
        progress = self._progress.setdefault(partition, _Progress(now))
        offset = self._context.group.committed_offsets[partition].next_offset
        behind = progress.note(now, liveness.cadence.now, offset, lag)
        waited = (
            0.0
            if behind
            else max(now - progress.pulse.last - progress.pulse.patience(liveness.bucket), 0)
        )
        silent = liveness.silent(topic_clock if waited else -math.inf, waited)
        metrics.SILENT_ENTITIES.labels(*partition).set(len(silent))
        departed = liveness.departed()
        return PartitionStatus(
            topic=partition.topic,
            partition=partition.number,
            behind=behind,
            bucket=liveness.bucket,
            least_silence=None if math.isinf(liveness.least_silence) else liveness.least_silence,
            silent=[*silent[: _fitting([each.name for each in silent], room)]],
            departed=departed[: _fitting(departed, room)],
        )


def _fitting(names: list[str], room: int) -> int:
    """How many of the names fit into so many bytes."""
    for count, name in enumerate(names):
        room -= len(name.encode()) + _BYTES_BESIDE_A_NAME
        if room < 0:
            return count
    return len(names)
