"""The life of the service: checks, then one process or several, until a signal or the end."""

import gc
import logging
import os
import signal
import threading
import time
from functools import partial
from typing import NoReturn

from bytewax_mousse.dataflow.stopping import Drain, StopRequest, exit_now, halt, halting
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.monitoring import logs, metrics
from bytewax_mousse.monitoring.health import Health, serve_http
from bytewax_mousse.monitoring.reporting import start_counters
from bytewax_mousse.service.cluster import ClusterPosition, position_from, run_children
from bytewax_mousse.service.execution import Execution
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.folder import StateFolder
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import term_now
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_core.compile import compile_kernels, is_compiled

log = logging.getLogger(__name__)

_DRAIN_TIMEOUT_SECONDS = 10.0  # How long a drain waits for a broker or registry that is down.


def serve(settings: Settings, until_end: bool) -> NoReturn:
    """Run the service. It raises if it cannot start, and later logs errors and exits by itself."""
    started_at, connection = term_now(), settings.connection()
    if not settings.topics:
        raise UsageError("no input topic: give --topic TOPIC, or set MOUSSE_TOPICS")
    layout = OutputTopics(settings.name)
    for own in (*layout.topics, layout.incidents, layout.state, layout.status, layout.commands):
        if own in settings.topics:
            raise UsageError(f"{own} is an output of this service, and cannot be its input too")
    position = position_from(settings.cluster)
    with StateFolder(settings).locked(position.index):
        inputs = connection.partitions(settings.topics)
        del connection
        run = partial(_run_process, settings, until_end, started_at, inputs)
        if settings.cluster.processes == 1:
            run(position)
        logs.configure(settings)
        _compile()  # Once, and not in every child.
        stop = StopRequest()
        stop.on_signals()
        run_children(settings.cluster, stop, run)


def _run_process(
    settings: Settings,
    until_end: bool,
    started_at: int,
    inputs: list[Partition],
    position: ClusterPosition,
) -> NoReturn:
    """Run one process of the service.

    The main thread only waits, since Python runs signal handlers there and nowhere else.
    """
    logs.configure(settings, position.index if position.addresses else None)
    stop = StopRequest()
    stop.on_signals()
    if position.is_child:  # Ctrl-C reaches the whole group, and the parent passes it on.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    health = Health(settings.delivery.snapshot_seconds)
    metrics.READY.set_function(lambda: health.why_not_ready() is None)
    if not settings.repartitions:  # The internal topics' partitions are not known yet.
        for partition in position.share_of(inputs):
            start_counters(partition)
    log.info("%s starts as pid %d", settings.name, os.getpid())
    with halting():
        serve_http(settings.metrics, position.index if position.is_child else 0, health)
    arguments = settings, position, until_end, started_at, stop, health
    threading.Thread(target=_work, args=arguments, name="dataflow", daemon=True).start()

    while stop.exit_asked_at is None:
        time.sleep(0.2)
    log.info("stopping")
    while True:
        waited = time.monotonic() - stop.exit_asked_at
        if not health.reading:
            exit_now(0)
        if health.outage and waited > _DRAIN_TIMEOUT_SECONDS:
            halt(RunError(f"stopped without a snapshot, as {health.outage}. Nothing is lost"))
        time.sleep(0.2)


@halting()
def _work(
    settings: Settings,
    position: ClusterPosition,
    until_end: bool,
    started_at: int,
    stop: StopRequest,
    health: Health,
) -> None:
    _compile()
    gc.freeze()  # Or every full collection would search the libraries' objects again.
    while True:
        health.starting()
        started_at = max(
            started_at, Execution(settings, position, until_end, started_at, stop, health).run()
        )
        if stop.drain != Drain.TO_RESTART:
            log.info("done: all output is committed, and the models are saved")
            exit_now(0)
        stop.restarted()


def _compile() -> None:
    if not is_compiled():
        log.info("compiling the detector for this machine; later starts skip this")
        compile_kernels()
