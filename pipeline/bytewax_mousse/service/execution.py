"""One run of the dataflow in one process: from opening the partitions to the last snapshot."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from typing import TypeVar

from bytewax.run import cli_main

from bytewax_mousse.dataflow.bytewax_internals import CANNOT_LISTEN, ONE_EPOCH
from bytewax_mousse.dataflow.live import LiveSource
from bytewax_mousse.dataflow.peers import Peers
from bytewax_mousse.dataflow.repartition import Repartition, internal_topic
from bytewax_mousse.dataflow.stopping import StopRequest, halting
from bytewax_mousse.errors import RunError
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.service.broker_monitor import monitoring_brokers
from bytewax_mousse.service.cluster import ClusterPosition
from bytewax_mousse.service.heartbeat import sending_heartbeats
from bytewax_mousse.service.task import PartitionTask, TaskContext
from bytewax_mousse.service.topics import (
    OwnTopics,
    check_nothing_is_copied_twice,
    check_nothing_is_left_behind,
)
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.checkpointer import EARLY_SNAPSHOT_BYTES, CheckpointSchedule
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.handover import hand_over
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.source import ReadOptions
from mousse_connectors.kafka.state_topic import StateTopic

log = logging.getLogger(__name__)

T = TypeVar("T")


class Execution:
    """Runs the partitions that exist when it is made. `started_at` is as for `ConsumerGroup`."""

    def __init__(
        self,
        settings: Settings,
        position: ClusterPosition,
        until_end: bool,
        started_at: int,
        stop: StopRequest,
        health: Health,
    ) -> None:
        self._position = position
        connection, delivery = settings.connection(), settings.delivery
        self._inputs = connection.partitions(settings.topics)
        # The embedded broker drops the offsets of a transaction, and keeps plain ones.
        transactional = delivery.guarantee == "exactly-once" and not connection.is_embedded()
        topics = OwnTopics(settings, connection, self._inputs, transactional)
        self._known = {*self._inputs, *topics.detector_inputs}
        group = ConsumerGroup(
            connection, settings.name, {partition.topic for partition in self._known}, started_at
        )
        local = position.share_of(topics.detector_inputs)
        self._context = TaskContext(
            settings=settings,
            folder=StateFolder(settings),
            group=group,
            topics=topics,
            state=StateTopic(group, topics.layout.state) if topics.has_state else None,
            transactional=transactional,
            schedule=CheckpointSchedule(
                delivery.snapshot_seconds, EARLY_SNAPSHOT_BYTES / max(len(local), 1), local
            ),
            health=health,
        )
        self._read_options = partial(
            ReadOptions,
            until_end=until_end,
            skip_lost=delivery.on_lost_offsets == "skip",
            gather=timedelta(seconds=delivery.commit_seconds),
            headers=bool(settings.input.schema_registry),
        )
        peers = Peers(position.index, position.processes, stop)
        workers = position.processes * position.workers
        self._live = LiveSource(local, workers, peers, until_end, stop, health.heartbeat)
        self._tasks: list[PartitionTask] = []
        self._copiers: list[threading.Thread] = []

    def run(self) -> int:
        """Return the highest term held, once the sources have ended and all is saved."""
        context, live = self._context, self._live
        if not context.settings.delivery.repartition:
            check_nothing_is_left_behind(context.group, context.settings.topics)
        state, detector_inputs = context.state, context.topics.detector_inputs
        context.folder.prepare(partial(state.discard, detector_inputs) if state else None)
        threading.Thread(target=halting()(self._open), name="open", daemon=True).start()
        stop = None if live.until_end else live.stop
        with (
            monitoring_brokers(context, self._tasks, self._known, stop),
            sending_heartbeats(context, self._tasks),
        ):
            self._run_dataflow()
            for copier in self._copiers:
                copier.join()
            _each(PartitionTask.close, self._tasks)
        context.group.close()
        return max((each.term for each in context.group.committed_offsets.values()), default=0)

    def _open(self) -> None:
        """Open the partitions. It runs beside the dataflow, which carries the peers' messages."""
        context, live, peers = self._context, self._live, self._live.peers
        detector_inputs, delivery = context.topics.detector_inputs, context.settings.delivery
        owners = {partition: self._position.process_of(partition) for partition in detector_inputs}
        if any(each != owners for each in peers.exchange([owners] * peers.count)):
            raise RunError("the processes disagree on the input partitions; start them all again")
        if peers.count > 1 and not self._position.shares_folder:
            hand_over(context.folder, owners, peers)
        options = self._read_options(
            start="earliest" if delivery.repartition else delivery.start_at()
        )
        self._tasks += _each(lambda each: PartitionTask(each, context, options), live.local)
        if delivery.repartition:
            peers.exchange()  # Copy nothing before every internal partition has a committed offset.
            self._start_repartition()
            peers.exchange()  # And let no process look for the end of its input too soon.
        _each(PartitionTask.start_reading, self._tasks)
        tasks = self._tasks
        metrics.LAST_SNAPSHOT.set_function(
            lambda: min((each.saved_as_of() for each in tasks), default=time.time())
        )
        live.tasks.update(zip(live.local, tasks, strict=True))
        live.opened = True
        context.health.opened()

    def _start_repartition(self) -> None:
        context, settings = self._context, self._context.settings
        options = self._read_options(start=settings.delivery.start_at())
        for topic, _ in self._position.share_of(each for each in self._inputs if each.number == 0):
            partitions = [each for each in self._inputs if each.topic == topic]
            target = internal_topic(settings.name, topic)
            if not context.state and not options.skip_lost:
                check_nothing_is_copied_twice(context.group, partitions, target)
            committer = context.claim(partitions, f"{topic}:repartition", [target], options)
            step = Repartition(settings, context.group, committer, partitions, options)
            arguments = self._live.stop, context.health.retry_through_outage
            thread = threading.Thread(target=halting()(step.run), args=arguments, daemon=True)
            thread.start()
            self._copiers.append(thread)
        if self._live.until_end:
            for thread in self._copiers:
                thread.join()

    def _run_dataflow(self) -> None:
        position = self._position
        if position.addresses:
            log.info("joining the cluster at %s", ", ".join(position.addresses))
        try:
            cli_main(
                self._live.dataflow(),
                workers_per_process=position.workers,
                process_id=position.index if position.addresses else None,
                addresses=list(position.addresses) or None,
                epoch_interval=ONE_EPOCH,
            )
        except BaseException as error:  # A Rust panic is no `Exception`.
            # Our steps halt by themselves, so what fails inside Bytewax is the network.
            cause = "another process of the cluster has ended, or cannot be reached"
            if position.addresses and CANNOT_LISTEN in str(error):
                cause = f"cannot listen at {position.addresses[position.index]}"
            detail = str(error).strip().rpartition("\n")[2]
            raise RunError(
                f"{cause}. Nothing is lost; start again once it is fixed (Bytewax said: {detail})"
            ) from None


def _each(work: Callable[..., T], items: Sequence[object]) -> list[T]:
    """Do `work` on all items at once, and halt on any error.

    One by one would not do, because one may wait for a transaction that another has to abort.
    """
    with ThreadPoolExecutor(len(items) or 1) as pool:
        return list(pool.map(halting()(work), items))
