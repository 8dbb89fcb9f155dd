"""Looks at the cluster every few seconds: is it there, how far behind are we, what is new."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from bytewax_mousse.dataflow.stopping import Drain, Stop, halting
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.service.station import Station, Surroundings
from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import Group

log = logging.getLogger(__name__)

_SECONDS = 5.0
_SLOW_COMMIT_SECONDS = 10.0


@contextmanager
def watching(
    around: Surroundings, stations: Sequence[Station], known: Iterable[Partition], stop: Stop | None
) -> Iterator[None]:
    """Watch during the block. A partition that is not among the `known` asks `stop` to restart."""
    settings, group, health = around.settings, around.group, around.health
    counts = Counter(partition.topic for partition in known)
    done = threading.Event()

    def look(onlooker: Group) -> None:
        for topic, count in counts.items():
            now = onlooker.count_partitions(topic, _SECONDS)
            if now > count and stop and not done.is_set():
                log.info("%s now has %d partitions: restarting to take them in", topic, now)
                stop.ask(Drain.TO_RESTART)
        for partition, bookmark in list(group.bookmarks.items()):
            _, end = onlooker.watermarks(partition)
            metrics.LAG.labels(*partition).set(max(0, end - bookmark.next_offset))

    @halting()
    def watch() -> None:
        # A client of its own, so that an outage blocks nobody else.
        onlooker = Group(settings.connection(), settings.name)
        pause = 1.0
        while not done.wait(pause):
            pause = _SECONDS
            health.report("the output", _stuck_commit(stations))
            try:
                look(onlooker)
            except DeniedError:
                raise
            except TransportError as error:
                health.report("Kafka", str(error))
            else:
                health.report("Kafka", None)
        onlooker.close()

    threading.Thread(target=watch, name="watch", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _stuck_commit(stations: Sequence[Station]) -> str | None:
    for station in stations:
        since = station.writer.busy_since
        if since is not None and time.monotonic() - since > _SLOW_COMMIT_SECONDS:
            return f"the broker has not accepted the output of {station.partition}"
    return None
