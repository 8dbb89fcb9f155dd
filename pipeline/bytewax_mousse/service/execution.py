"""One run of the dataflow in one process: from claiming the partitions to the last snapshot."""

import logging
import threading
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

from bytewax_mousse.dataflow import flow
from bytewax_mousse.dataflow.logic import PartitionLogic
from bytewax_mousse.dataflow.pacing import Epochs
from bytewax_mousse.dataflow.placement import state_key
from bytewax_mousse.dataflow.repartition import Repartition, internal_topic
from bytewax_mousse.dataflow.source import ServiceSource
from bytewax_mousse.errors import RunError
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import report_commit
from bytewax_mousse.service.cluster import Place
from bytewax_mousse.service.peers import tell_everyone
from bytewax_mousse.service.stopping import Drain, Stop, halt, halting
from bytewax_mousse.service.watch import watching
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.folder import StateFolder
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.layout import Layout
from mousse_connectors.kafka.sink import KafkaSink
from mousse_connectors.kafka.source import KafkaSource, Reading

log = logging.getLogger(__name__)


class Execution:
    """The partitions are those that exist when it is made."""

    def __init__(
        self, settings: Settings, place: Place, until_end: bool, stop: Stop, health: Health
    ) -> None:
        self._settings = settings
        self._place = place
        self._stop = stop
        self._health = health
        self._folder = StateFolder(settings, place.shares_folder)
        self._connection = settings.connection()
        self._group = Group(self._connection, settings.name)
        delivery, output = settings.delivery, settings.output
        self._layout = Layout(settings.name, output.changes_format, output.max_message_bytes)
        self._reading = partial(
            Reading,
            until_end=until_end,
            skip_lost=delivery.on_lost_offsets == "skip",
            gather=timedelta(seconds=delivery.commit_seconds),
        )
        self._until_end = until_end
        self._inputs = self._connection.partitions(settings.topics)
        # The embedded broker drops the offsets of a transaction, and keeps plain ones.
        self._transactional = (
            delivery.guarantee == "exactly-once" and not self._connection.is_embedded()
        )

    def run(self) -> None:
        """Return when the sources have ended, and all is committed and saved."""
        self._connection.create_topics(self._layout.topics)
        repartition = self._settings.delivery.repartition
        partitions = self._internal_partitions() if repartition else self._inputs
        recovery = self._folder.recovery_config(self._place.index, partitions)
        local = self._place.share_of(partitions)
        sink = KafkaSink(
            self._connection,
            self._group,
            self._layout,
            keys={partition: state_key(*partition) for partition in partitions},
            local=local,
            transactional=self._transactional,
            on_commit=report_commit,
            on_error=halt,
        )
        known, stop = {*self._inputs, *partitions}, None if self._until_end else self._stop
        with watching(self._settings, self._group, sink, known, stop, self._health):
            copiers = self._start_repartition() if repartition else []
            self._run_dataflow(self._dataflow(local, sink), recovery)
            for copier in copiers:
                copier.join()
            sink.close()
        self._group.close()

    def _internal_partitions(self) -> list[Partition]:
        topics = {topic: internal_topic(self._settings.name, topic) for topic, _ in self._inputs}
        for topic, internal in topics.items():
            count = sum(partition.topic == topic for partition in self._inputs)
            self._connection.create_topics([internal], count, like=topic)
        return self._connection.partitions(topics.values())

    def _start_repartition(self) -> list[threading.Thread]:
        how = self._reading(start=self._settings.delivery.start_at())
        threads = []
        for topic, _ in self._place.share_of(each for each in self._inputs if each.number == 0):
            partitions = [each for each in self._inputs if each.topic == topic]
            step = Repartition(
                self._settings, self._connection, self._group, partitions, how, self._transactional
            )
            thread = threading.Thread(
                target=halting()(step.run), args=(self._stop, self._health), daemon=True
            )
            thread.start()
            threads.append(thread)
        if self._until_end:  # No peer looks for the internal topic's end before this one joins.
            for thread in threads:
                thread.join()
        return threads

    def _dataflow(self, local: Sequence[Partition], sink: KafkaSink) -> Dataflow:
        delivery = self._settings.delivery
        how = self._reading(start="earliest" if delivery.repartition else delivery.start_at())
        epochs = Epochs(delivery.snapshot_seconds)
        has_peers = self._place.processes > 1 and not self._until_end
        source = ServiceSource(
            KafkaSource(self._connection, self._group, local, how),
            sink.writers,
            self._connection.topic_ids({partition.topic for partition in local}),
            f"process {self._place.index}" if has_peers else None,
            self._stop,
            self._health,
            epochs,
        )
        dataflow = Dataflow(flow.FLOW)
        items: Stream[Any] = op.input(flow.READ, dataflow, source)
        if has_peers:
            branches = op.branch("is_drain", items, lambda item: isinstance(item, Drain))
            tell_everyone(branches.trues, self._place, self._stop)
            items = branches.falses
        logic = partial(PartitionLogic, self._settings, self._folder, self._health, epochs)
        flow.detect_partitions(items, logic, sink)
        return dataflow

    def _run_dataflow(self, dataflow: Dataflow, recovery: RecoveryConfig) -> None:
        place = self._place
        if place.addresses:
            log.info("joining the cluster at %s", ", ".join(place.addresses))
        try:
            cli_main(
                dataflow,
                workers_per_process=place.workers,
                process_id=place.index if place.addresses else None,
                addresses=list(place.addresses) or None,
                epoch_interval=timedelta(seconds=self._settings.delivery.snapshot_seconds),
                recovery_config=recovery,
            )
        except BaseException as error:  # A Rust panic is no `Exception`.
            raise RunError(self._explain(error)) from None

    def _explain(self, error: BaseException) -> str:
        """Our steps halt by themselves, so what fails inside Bytewax is the disk or the network."""
        detail = str(error).strip().rpartition("\n")[2]
        disk = f"cannot write {self._folder.database}: is the disk full?"
        peer = "another process of the cluster has ended, or cannot be reached."
        if not self._place.addresses:
            cause = disk
        elif "communication pipeline" in str(error):
            cause = f"cannot listen at {self._place.addresses[self._place.index]}."
        elif self._place.index or "thread panic" in detail:
            cause = peer
        else:
            cause = f"{peer} If not, process 0 {disk}"
        return f"{cause} Nothing is lost; start again once it is mended (Bytewax said: {detail})"
