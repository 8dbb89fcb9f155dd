"""Looks at the cluster every few seconds: is it there, how far behind are we, what is new."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.service.stopping import Drain, Stop, halting
from bytewax_mousse.settings import Settings
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.sink import KafkaSink

log = logging.getLogger(__name__)

_SECONDS = 5.0
_SLOW_COMMIT_SECONDS = 10.0


@contextmanager
def watching(
    settings: Settings,
    group: Group,
    sink: KafkaSink,
    known: Iterable[Partition],
    stop: Stop | None,
    health: Health,
) -> Iterator[None]:
    """Watch during the block. A partition that is not among the `known` asks `stop` to restart."""
    counts = Counter(partition.topic for partition in known)
    done = threading.Event()

    def look(onlooker: Group) -> None:
        for topic, count in counts.items():
            now = onlooker.count_partitions(topic, _SECONDS)
            if not now:
                settings.connection().partitions([topic])  # Raises, if it is really gone.
            elif now > count and stop and not done.is_set():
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
            health.report("the output", _stuck_commit(sink))
            try:
                look(onlooker)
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


def _stuck_commit(sink: KafkaSink) -> str | None:
    for partition, writer in sink.writers.items():
        since = writer.busy_since
        if since is not None and time.monotonic() - since > _SLOW_COMMIT_SECONDS:
            return f"the broker has not accepted the output of {partition}"
    return None
