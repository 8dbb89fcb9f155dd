"""Looks at the cluster every few seconds: is it there, how far behind are we, what is new."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bytewax_mousse.service import metrics
from bytewax_mousse.service.health import Health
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
    known: set[Partition] | None,
    stop: Stop,
    health: Health,
) -> Iterator[None]:
    """Watch during the block. A partition that is not among the `known` brings on a restart."""
    done = threading.Event()

    @halting()
    def watch() -> None:
        connection = settings.connection()  # Its own, so that an outage blocks nobody else.
        onlooker = Group(connection, settings.name)
        topics = {partition.topic for partition in known} if known else set(settings.topics)
        pause = 1.0
        while not done.wait(pause):
            pause = _SECONDS
            health.report("the output", _stuck_commit(sink))
            try:
                found = connection.partitions(topics, timeout=_SECONDS)
                for partition, bookmark in list(group.bookmarks.items()):
                    _, end = onlooker.watermarks(partition)
                    metrics.LAG.labels(*partition).set(max(0, end - bookmark.next_offset))
            except TransportError as error:
                health.report("Kafka", str(error))
                continue
            health.report("Kafka", None)
            if known and (new := sorted(set(found) - known)) and not done.is_set():
                log.info("new partitions %s: restarting to take them in", ", ".join(map(str, new)))
                stop.ask(Drain.TO_RESTART)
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
