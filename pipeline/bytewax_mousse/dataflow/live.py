"""The service's dataflow, in which one process reads, processes and writes each partition.

It starts before the partitions are open, because opening them needs the cluster's connections.
Bytewax has nothing to save: each partition takes its own snapshots, so no worker waits for another.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Protocol

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from bytewax.operators import StatefulBatchLogic
from bytewax.outputs import DynamicSink, StatelessSinkPartition

from bytewax_mousse.dataflow import flow
from bytewax_mousse.dataflow.peers import PeerMessage, Peers
from bytewax_mousse.dataflow.stopping import StopRequest, halting
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.partition_log import Fetched
from mousse_connectors.kafka.sink import BatchOutput

_OPENING_SECONDS = 0.005
_PEER_POLL_SECONDS = 0.25
_IDLE_SECONDS = 1.0


class Feed(Protocol):
    """The input of one worker's partitions. Times are seconds since the epoch."""

    def poll(self) -> tuple[list[Fetched], float]:
        """Returns new batches and when to poll again. Raises `StopIteration` at the end."""


class Task(Protocol):
    """What the dataflow needs of an open partition."""

    def process(self, batch: Fetched) -> list[BatchOutput]: ...

    def checkpoint_if_due(self) -> float:
        """Take a snapshot if one is due. Returns when to be called again."""

    def write(self, result: BatchOutput) -> None: ...


@dataclass
class LiveSource(FixedPartitionedSource[Fetched | PeerMessage, None]):
    """This process's input, from which it builds the dataflow.

    Fill `feeds` for the `local` workers, and `tasks` for their partitions. Then set `opened`.
    """

    local: Sequence[int]  # Those of its workers that have a partition.
    workers: int  # Of the whole cluster.
    peers: Peers
    until_end: bool
    stop: StopRequest
    heartbeat: Callable[[], None]
    tasks: dict[Partition, Task] = field(default_factory=dict)
    feeds: dict[int, Feed] = field(default_factory=dict)
    opened: bool = False
    last_input: float = field(default_factory=time.time)
    sleepers: dict[int, int] = field(default_factory=dict)
    """For each worker thread, the one feed that puts it to sleep while all are idle."""

    def dataflow(self) -> Dataflow:
        dataflow = Dataflow(flow.FLOW)
        items: Stream[Any] = op.input(flow.READ, dataflow, self)
        if self.peers.count > 1:
            branches = op.branch("is_letter", items, lambda item: isinstance(item, PeerMessage))
            messages = op.key_on("address", branches.trues, lambda message: str(message.recipient))
            op.output("deliver", messages, self.peers)
            items = branches.falses
        flow.detect_partitions(items, lambda _: _LiveLogic(self), _LiveSink(self), self.workers)
        return dataflow

    def list_parts(self) -> list[str]:
        return [*(f"feed {worker}" for worker in self.local), f"process {self.peers.index}"]

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "_PolledPartition":
        kind, number = for_part.split()
        return _InputPartition(self, int(number)) if kind == "feed" else _PeerPartition(self)


class _PolledPartition(StatefulSourcePartition[Fetched | PeerMessage, None]):
    def __init__(self, live: LiveSource) -> None:
        self._live = live
        self._awake = 0.0

    def next_awake(self) -> datetime:
        return datetime.fromtimestamp(self._awake, UTC)

    def snapshot(self) -> None:
        return None


class _InputPartition(_PolledPartition):
    def __init__(self, live: LiveSource, worker: int) -> None:
        super().__init__(live)
        self._worker = worker
        self._sleeps = live.sleepers.setdefault(threading.get_ident(), worker) == worker

    def next_batch(self) -> list[Fetched | PeerMessage]:
        live, now = self._live, time.time()
        live.heartbeat()
        if not live.opened:
            self._awake, live.last_input = now + _OPENING_SECONDS, now
            return []
        if live.stop.drain:
            raise StopIteration
        with halting():
            batches, self._awake = live.feeds[self._worker].poll()
        if batches:
            live.last_input = now
        elif self._sleeps and now - live.last_input > _IDLE_SECONDS:
            # Left to itself, Bytewax would wake every millisecond until the next poll.
            time.sleep(min(max(0, self._awake - now), _IDLE_SECONDS))
        return [*batches]


class _PeerPartition(_PolledPartition):
    """Emits this process's messages to its peers. The last one is its request to drain."""

    _done = False

    def next_batch(self) -> list[Fetched | PeerMessage]:
        if self._done:
            raise StopIteration
        live, outbox = self._live, self._live.peers.outbox
        live.heartbeat()
        opened, drain = live.opened, live.stop.drain
        self._done = opened and (live.until_end or bool(drain))
        if self._done and drain:
            live.peers.broadcast(drain)
        self._awake = time.time() + (
            _PEER_POLL_SECONDS if opened and not self._done else _OPENING_SECONDS
        )
        messages = [outbox.get() for _ in range(outbox.qsize())]
        return [*messages] if live.peers.count > 1 else []


class _LiveLogic(StatefulBatchLogic[Fetched, BatchOutput, None]):
    """Gives each batch to its task.

    The end of the input closes no bucket, because more input may come after a restart.
    """

    def __init__(self, live: LiveSource) -> None:
        self._live = live
        self._task: Task | None = None
        self._due: float | None = None

    def on_batch(self, values: list[Fetched]) -> tuple[list[BatchOutput], bool]:
        with halting():
            task = self._live.tasks[Partition(values[0].topic, values[0].partition)]
            results = [result for batch in values for result in task.process(batch)]
            self._task, self._due = task, task.checkpoint_if_due()
        return results, self.RETAIN

    def on_notify(self) -> tuple[list[BatchOutput], bool]:
        with halting():
            self._due = self._task.checkpoint_if_due() if self._task else None
        return [], self.RETAIN

    def notify_at(self) -> datetime | None:
        return None if self._due is None else datetime.fromtimestamp(self._due, UTC)

    def snapshot(self) -> None:
        return None


class _LiveSink(
    DynamicSink[tuple[str, BatchOutput]], StatelessSinkPartition[tuple[str, BatchOutput]]
):
    def __init__(self, live: LiveSource) -> None:
        self._tasks = live.tasks

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_LiveSink":
        return self

    def write_batch(self, items: Sequence[tuple[str, BatchOutput]]) -> None:
        for _, result in items:
            self._tasks[Partition(result.outputs.topic, result.outputs.partition)].write(result)
