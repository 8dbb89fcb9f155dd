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

from bytewax_mousse.dataflow.flow import ONE_EPOCH
from bytewax_mousse.dataflow.live import Live
from bytewax_mousse.dataflow.peers import Peers
from bytewax_mousse.dataflow.repartition import Repartition, internal_topic
from bytewax_mousse.dataflow.stopping import Stop, halting
from bytewax_mousse.errors import RunError
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.service.cluster import Place
from bytewax_mousse.service.station import Station, Surroundings
from bytewax_mousse.service.topics import (
    OwnTopics,
    check_nothing_is_copied_twice,
    check_nothing_is_left_behind,
)
from bytewax_mousse.service.watch import watching
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.handover import hand_over
from bytewax_mousse.storage.keeper import ARRIVING_BYTES, Rota
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.source import Reading
from mousse_connectors.kafka.state_topic import StateTopic

log = logging.getLogger(__name__)

T = TypeVar("T")


class Execution:
    """The partitions are those that exist when it is made. `born` is as for a `Group`."""

    def __init__(
        self,
        settings: Settings,
        place: Place,
        until_end: bool,
        born: int,
        stop: Stop,
        health: Health,
    ) -> None:
        self._place = place
        connection, delivery = settings.connection(), settings.delivery
        self._inputs = connection.partitions(settings.topics)
        # The embedded broker drops the offsets of a transaction, and keeps plain ones.
        transactional = delivery.guarantee == "exactly-once" and not connection.is_embedded()
        topics = OwnTopics(settings, connection, self._inputs, transactional)
        self._known = {*self._inputs, *topics.judged}
        group = Group(
            connection, settings.name, {partition.topic for partition in self._known}, born
        )
        local = place.share_of(topics.judged)
        self._around = Surroundings(
            settings=settings,
            folder=StateFolder(settings),
            group=group,
            topics=topics,
            state=StateTopic(group, topics.layout.state) if topics.has_state else None,
            transactional=transactional,
            rota=Rota(delivery.snapshot_seconds, ARRIVING_BYTES / max(len(local), 1), local),
            health=health,
        )
        self._reading = partial(
            Reading,
            until_end=until_end,
            skip_lost=delivery.on_lost_offsets == "skip",
            gather=timedelta(seconds=delivery.commit_seconds),
            headers=bool(settings.input.schema_registry),
        )
        peers = Peers(place.index, place.processes, stop)
        workers = place.processes * place.workers
        self._live = Live(local, workers, peers, until_end, stop, health.beat)
        self._stations: list[Station] = []
        self._copiers: list[threading.Thread] = []

    def run(self) -> int:
        """Return the highest term held, once the sources have ended and all is saved."""
        around, live = self._around, self._live
        if not around.settings.delivery.repartition:
            check_nothing_is_left_behind(around.group, around.settings.topics)
        state, judged = around.state, around.topics.judged
        around.folder.prepare(partial(state.discard, judged) if state else None)
        threading.Thread(target=halting()(self._open), name="open", daemon=True).start()
        stop = None if live.until_end else live.stop
        with watching(around, self._stations, self._known, stop):
            self._run_dataflow()
            for copier in self._copiers:
                copier.join()
            _each(Station.close, self._stations)
        around.group.close()
        return max((each.term for each in around.group.bookmarks.values()), default=0)

    def _open(self) -> None:
        """Runs beside the dataflow, which carries the letters between the processes."""
        around, live, peers = self._around, self._live, self._live.peers
        judged, delivery = around.topics.judged, around.settings.delivery
        owners = {partition: self._place.process_of(partition) for partition in judged}
        if any(each != owners for each in peers.exchange([owners] * peers.count)):
            raise RunError("the processes disagree on the input partitions; start them all again")
        if peers.count > 1 and not self._place.shares_folder:
            hand_over(around.folder, owners, peers)
        how = self._reading(start="earliest" if delivery.repartition else delivery.start_at())
        self._stations += _each(lambda each: Station(each, around, how), live.local)
        if delivery.repartition:
            peers.exchange()  # Nothing is copied before every internal partition has a bookmark.
            self._start_repartition()
            peers.exchange()  # Nor does any look for its end too soon.
        _each(Station.start_reading, self._stations)
        stations = self._stations
        metrics.LAST_SNAPSHOT.set_function(
            lambda: min((each.saved_as_of() for each in stations), default=time.time())
        )
        live.stations.update(zip(live.local, stations, strict=True))
        live.opened = True
        around.health.opened()

    def _start_repartition(self) -> None:
        around, settings = self._around, self._around.settings
        how = self._reading(start=settings.delivery.start_at())
        for topic, _ in self._place.share_of(each for each in self._inputs if each.number == 0):
            partitions = [each for each in self._inputs if each.topic == topic]
            target = internal_topic(settings.name, topic)
            if not around.state and not how.skip_lost:
                check_nothing_is_copied_twice(around.group, partitions, target)
            committer = around.claim(partitions, f"{topic}:repartition", [target], how)
            step = Repartition(settings, around.group, committer, partitions, how)
            arguments = self._live.stop, around.health.outlast
            thread = threading.Thread(target=halting()(step.run), args=arguments, daemon=True)
            thread.start()
            self._copiers.append(thread)
        if self._live.until_end:
            for thread in self._copiers:
                thread.join()

    def _run_dataflow(self) -> None:
        place = self._place
        if place.addresses:
            log.info("joining the cluster at %s", ", ".join(place.addresses))
        try:
            cli_main(
                self._live.dataflow(),
                workers_per_process=place.workers,
                process_id=place.index if place.addresses else None,
                addresses=list(place.addresses) or None,
                epoch_interval=ONE_EPOCH,
            )
        except BaseException as error:  # A Rust panic is no `Exception`.
            # Our steps halt by themselves, so what fails inside Bytewax is the network.
            cause = "another process of the cluster has ended, or cannot be reached"
            if place.addresses and "communication pipeline" in str(error):
                cause = f"cannot listen at {place.addresses[place.index]}"
            detail = str(error).strip().rpartition("\n")[2]
            raise RunError(
                f"{cause}. Nothing is lost; start again once it is mended (Bytewax said: {detail})"
            ) from None


def _each(work: Callable[..., T], items: Sequence[object]) -> list[T]:
    """All at once: one may wait for a transaction that another is to abort. An error halts."""
    with ThreadPoolExecutor(len(items) or 1) as pool:
        return list(pool.map(halting()(work), items))
