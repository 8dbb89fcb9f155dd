"""One run of the dataflow in one process: from opening the partitions to the last snapshot."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from functools import partial

from bytewax.run import cli_main

from bytewax_mousse.dataflow.bytewax_internals import CANNOT_LISTEN, ONE_EPOCH
from bytewax_mousse.dataflow.live import LiveSource
from bytewax_mousse.dataflow.peers import Peers
from bytewax_mousse.dataflow.placement import worker_of
from bytewax_mousse.dataflow.repartition import Repartition, internal_topic
from bytewax_mousse.dataflow.stopping import StopRequest, halt, halting
from bytewax_mousse.errors import RunError
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import report_commit
from bytewax_mousse.monitoring.rules import RuleCheck
from bytewax_mousse.service.broker_monitor import monitoring_brokers
from bytewax_mousse.service.cluster import ClusterPosition
from bytewax_mousse.service.command_log import CommandLog
from bytewax_mousse.service.feed import WorkerFeed
from bytewax_mousse.service.heartbeat import sending_heartbeats
from bytewax_mousse.service.task import PartitionTask, TaskContext
from bytewax_mousse.service.topics import (
    OwnTopics,
    check_nothing_is_copied_twice,
    check_nothing_is_left_behind,
)
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.changelog import Changelog
from bytewax_mousse.storage.checkpointer import EARLY_SNAPSHOT_BYTES, CheckpointSchedule
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.handover import hand_over
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.sink import OutputWriter
from mousse_connectors.kafka.source import InputReader, ReadOptions
from mousse_connectors.kafka.state_topic import StateTopic
from mousse_connectors.kafka.transactions import writer_of

log = logging.getLogger(__name__)

_SAVED_AT_ONCE = 4  # At the end. They spend most of that time waiting for the disk.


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
        local = self._local = position.share_of(topics.detector_inputs)
        self._has_commands = topics.try_commands()
        self._context = TaskContext(
            settings=settings,
            folder=StateFolder(settings),
            group=group,
            topics=topics,
            state=StateTopic(group, topics.layout.state) if topics.has_state else None,
            transactional=transactional,
            schedule=CheckpointSchedule(delivery.snapshot_seconds, EARLY_SNAPSHOT_BYTES, local),
            health=health,
            rule_check=RuleCheck(is_in_cluster=position.processes > 1),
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
        self._shares: defaultdict[int, list[Partition]] = defaultdict(list)
        for partition in local:
            self._shares[worker_of(*partition, workers)].append(partition)
        self._live = LiveSource(
            list(self._shares), workers, peers, until_end, stop, health.heartbeat
        )
        self._tasks: list[PartitionTask] = []
        self._writer: OutputWriter | None = None
        self._copiers: list[threading.Thread] = []
        self._closing = ExitStack()

    def run(self) -> int:
        """Return the highest term held, once the sources have ended and all is saved."""
        context, live = self._context, self._live
        check_nothing_is_left_behind(context.group, context.settings)
        context.folder.prepare(self._discard_copies if context.state else None)
        threading.Thread(target=halting()(self._open), name="open", daemon=True).start()
        stop = None if live.until_end else live.stop
        with (
            monitoring_brokers(context, self._busy_since, self._known, stop),
            sending_heartbeats(context, self._tasks),
        ):
            self._run_dataflow()
            for copier in self._copiers:
                copier.join()
            self._closing.close()
        context.group.close()
        return max((each.term for each in context.group.committed_offsets.values()), default=0)

    def _busy_since(self) -> float | None:
        return self._writer.busy_since if self._writer else None

    def _discard_copies(self) -> None:
        assert self._context.state is not None
        self._context.state.discard(self._context.topics.detector_inputs)

    def _open(self) -> None:
        """Open the partitions. It runs beside the dataflow, which carries the peers' messages."""
        context, live, peers = self._context, self._live, self._live.peers
        detector_inputs, settings = context.topics.detector_inputs, context.settings
        owners = {partition: self._position.process_of(partition) for partition in detector_inputs}
        if any(each != owners for each in peers.exchange([owners] * peers.count)):
            raise RunError("the processes disagree on the input partitions; start them all again")
        if peers.count > 1 and not self._position.shares_folder:
            hand_over(context.folder, owners, peers)
        start = "earliest" if settings.repartitions else settings.delivery.start_at()
        start_reading = self._claim(self._read_options(start=start)) if self._local else tuple
        if settings.repartitions:
            peers.exchange()  # Copy nothing before every internal partition has a committed offset.
            self._start_repartition()
            peers.exchange()  # And let no process look for the end of its input too soon.
        start_reading()
        tasks = self._tasks
        metrics.LAST_SNAPSHOT.set_function(
            lambda: min((each.saved_as_of() for each in tasks), default=time.time())
        )
        live.opened = True
        context.health.opened()

    def _claim(self, options: ReadOptions) -> Callable[[], object]:
        """Load the partitions' states and take them over. Returns what starts their reading."""
        context, local, topics = self._context, self._local, self._context.topics
        changelog = Changelog(context.state, local, context.folder) if context.state else None
        if changelog:
            changelog.restore()
            self._closing.callback(changelog.close)
        tasks = {partition: PartitionTask(partition, context) for partition in local}
        saved = {partition: task.saved for partition, task in tasks.items()}
        writes = [*topics.outputs, *[topics.layout.commands] * self._has_commands]
        committer = context.claim(saved, writer_of(local), writes, options)
        writer = OutputWriter(committer, context.group, topics.layout, report_commit, halt)
        self._writer = writer
        self._closing.callback(self._close_tasks)
        self._closing.callback(writer.stop)
        return partial(self._start_reading, tasks, writer, changelog, options)

    def _start_reading(
        self,
        tasks: dict[Partition, PartitionTask],
        writer: OutputWriter,
        changelog: Changelog | None,
        options: ReadOptions,
    ) -> None:
        group, command_log = self._context.group, None
        if self._has_commands:
            command_log = CommandLog(group, self._context.topics.layout.commands, tasks)
            if not options.until_end:
                self._closing.enter_context(command_log.following())
        for worker, share in self._shares.items():
            saved = {each: tasks[each].saved for each in share}
            positions = {each: it.offset if it else None for each, it in saved.items()}
            reader = InputReader(group, positions, options)
            self._closing.callback(reader.close)
            for partition, partition_log in reader.logs.items():
                tasks[partition].start(partition_log.handed_out, writer, changelog, command_log)
            self._live.feeds[worker] = WorkerFeed(reader, tasks, writer, command_log)
        self._tasks += tasks.values()
        self._live.tasks.update(tasks)

    def _close_tasks(self) -> None:
        if self._live.until_end:
            self._context.rule_check.due = 0
        with ThreadPoolExecutor(_SAVED_AT_ONCE) as pool:
            list(pool.map(halting()(PartitionTask.close), self._tasks))

    def _start_repartition(self) -> None:
        context, settings = self._context, self._context.settings
        options = self._read_options(start=settings.delivery.start_at())
        for topic, _ in self._position.share_of(each for each in self._inputs if each.number == 0):
            partitions = [each for each in self._inputs if each.topic == topic]
            targets = [internal_topic(settings.name, topic, view) for view in settings.by_view()]
            if not context.state and not options.skip_lost:
                check_nothing_is_copied_twice(context.group, partitions, targets)
            committer = context.claim(
                dict.fromkeys(partitions), f"{topic}:repartition", targets, options
            )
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
