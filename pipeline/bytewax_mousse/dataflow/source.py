"""The Kafka source as the service runs it: held back, paced, drained, and saved in our format."""

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from bytewax_mousse.dataflow.pacing import Epochs, Pace
from bytewax_mousse.errors import RunError
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.service.stopping import Drain, Stop, halting
from bytewax_mousse.storage.snapshots import Position
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.sink import PartitionWriter
from mousse_connectors.kafka.source import Fetched, KafkaSource, PartitionLog

_BATCHES_AHEAD = 3  # One being committed, one waiting, one being processed.
_HELD_BACK_SECONDS = 0.01
_HERALD_SECONDS = 0.25
_IDLE_SECONDS = 1.0


@dataclass
class ServiceSource(FixedPartitionedSource[Fetched | Drain, bytes]):
    """This process's partitions, and one more, named `herald`, that tells peers of a drain."""

    kafka: KafkaSource
    writers: Mapping[Partition, PartitionWriter]
    topic_ids: Mapping[str, str]
    herald: str | None
    stop: Stop
    health: Health
    epochs: Epochs
    last_input: float = field(default_factory=time.time)
    sleepers: dict[int, Partition] = field(default_factory=dict)
    """For each worker thread, the one partition that puts it to sleep while all are idle."""

    def list_parts(self) -> list[str]:
        return [*self.kafka.list_parts(), *([self.herald] if self.herald else [])]

    def build_part(self, step_id: str, for_part: str, resume_state: bytes | None) -> "_Paced":
        if for_part == self.herald:
            return _Herald(self)
        with halting():
            partition = self.kafka.partitions[for_part]
            saved = Position.from_bytes(resume_state) if resume_state else None
            if saved and len({saved.topic_id, self.topic_ids[partition.topic]} - {""}) > 1:
                raise RunError(
                    f"the topic {partition.topic} is not the one that the saved state was made "
                    "from: it was deleted and created again, or this is another cluster. Run "
                    "`mousse state reset`, or use another --state-dir"
                )
            log = self.kafka.build_part(step_id, for_part, saved.offset if saved else None)
            return _Reading(self, partition, log)


class _Paced(StatefulSourcePartition[Fetched | Drain, bytes]):
    """What every partition does: keep in step, show signs of life, and halt on an error."""

    def __init__(self, source: ServiceSource) -> None:
        self._source = source
        self._pace = Pace(source.epochs, time.time())
        self._awake = 0.0
        self._new_epoch = True

    def next_batch(self) -> list[Fetched | Drain]:
        now = time.time()
        self._pace.polled(now)
        self._source.health.beat()
        if self._new_epoch:  # Bytewax reads on only once the snapshot is on disk.
            metrics.LAST_SNAPSHOT.set(now)
            self._new_epoch = False
        with halting():
            return self._poll(now)

    def next_awake(self) -> datetime:
        return datetime.fromtimestamp(self._pace.awake_at(self._awake), UTC)

    def snapshot(self) -> bytes:
        self._pace.epoch_ended(time.time())
        self._new_epoch = True
        return self._saved()

    @abstractmethod
    def _poll(self, now: float) -> list[Fetched | Drain]:
        """Like `next_batch`. It also sets `_awake`, in seconds since the epoch."""

    def _saved(self) -> bytes:
        return b""


class _Reading(_Paced):
    """Stays close to the sink: within an epoch, Bytewax has no back-pressure."""

    def __init__(self, source: ServiceSource, partition: Partition, log: PartitionLog) -> None:
        super().__init__(source)
        self._partition = partition
        self._log = log
        self._writer = source.writers[partition]
        self._uncommitted: deque[int] = deque()
        self._sleeps = source.sleepers.setdefault(threading.get_ident(), partition) == partition

    def _poll(self, now: float) -> list[Fetched | Drain]:
        if self._source.stop.drain:
            raise StopIteration
        while self._uncommitted and self._uncommitted[0] <= self._writer.reached:
            self._uncommitted.popleft()
        if len(self._uncommitted) >= _BATCHES_AHEAD:
            self._awake = now + _HELD_BACK_SECONDS
            return []
        batches = self._log.next_batch()
        self._uncommitted.extend(batch.next_offset for batch in batches)
        self._awake = self._log.next_awake().timestamp()
        if batches:
            self._source.last_input = now
        elif self._sleeps and now - self._source.last_input > _IDLE_SECONDS:
            # Left to itself, Bytewax would wake every millisecond until the next poll.
            time.sleep(max(0, self._awake - now))
        return [*batches]

    def _saved(self) -> bytes:
        topic_id = self._source.topic_ids[self._partition.topic]
        return Position(self._partition, self._log.snapshot(), topic_id).to_bytes()

    def close(self) -> None:
        self._log.close()


class _Herald(_Paced):
    """Emits the wish to drain, once, and ends."""

    _has_told = False

    def _poll(self, now: float) -> list[Fetched | Drain]:
        if self._has_told:
            raise StopIteration
        if drain := self._source.stop.drain:
            self._has_told = True
            return [drain]
        self._awake = now + _HERALD_SECONDS
        return []
