"""Polls the brokers every few seconds for their health, our lag and new partitions."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from bytewax_mousse.dataflow.stopping import Drain, StopRequest, halting
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.service.task import TaskContext
from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import ConsumerGroup

log = logging.getLogger(__name__)

_POLL_SECONDS = 5.0
_REQUEST_SECONDS = 5.0
_SLOW_COMMIT_SECONDS = 10.0


@contextmanager
def monitoring_brokers(
    context: TaskContext,
    busy_since: Callable[[], float | None],
    known: Iterable[Partition],
    stop: StopRequest | None,
) -> Iterator[None]:
    """Poll during the block. A partition that is not `known` asks `stop` for a restart."""
    settings, group, health = context.settings, context.group, context.health
    counts = Counter(partition.topic for partition in known)
    done = threading.Event()

    def poll_brokers(client: ConsumerGroup) -> None:
        for topic, count in counts.items():
            now = client.count_partitions(topic, _REQUEST_SECONDS)
            if now > count and stop and not done.is_set():
                log.info("%s now has %d partitions: restarting to take them in", topic, now)
                stop.ask(Drain.TO_RESTART)
        for partition, (_, end) in client.offset_ranges(list(group.committed_offsets)).items():
            reached = group.committed_offsets[partition].next_offset
            metrics.LAG.labels(*partition).set(max(0, end - reached))

    @halting()
    def monitor() -> None:
        # A client of its own, so that an outage blocks nobody else.
        client = ConsumerGroup(settings.connection(), settings.name)
        pause = 1.0
        while not done.wait(pause):
            pause = _POLL_SECONDS
            health.report("the output", _stuck_commit(busy_since()))
            try:
                poll_brokers(client)
            except DeniedError:
                raise
            except TransportError as error:
                health.report("Kafka", str(error))
            else:
                health.report("Kafka", None)
        client.close()

    threading.Thread(target=monitor, name="broker monitor", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _stuck_commit(since: float | None) -> str | None:
    if since is not None and time.monotonic() - since > _SLOW_COMMIT_SECONDS:
        return "the broker has not accepted the output"
    return None
