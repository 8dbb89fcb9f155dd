"""Reads the incidents topic, and gives each destination a thread, so that none delays another."""

import logging
import threading
import time
from typing import Protocol

from msgspec import structs
from prometheus_client import CollectorRegistry, start_http_server

from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.notify.alertmanager import Alertmanager
from bytewax_mousse.notify.digest import digests
from bytewax_mousse.notify.endpoint import DeliveryError
from bytewax_mousse.notify.metrics import REACHABLE, IncidentMetrics
from bytewax_mousse.notify.offsets import DeliveredOffsets
from bytewax_mousse.notify.outbox import backoff
from bytewax_mousse.notify.page_store import PageSet, PageStore
from bytewax_mousse.notify.webhook import Webhook
from bytewax_mousse.settings import Settings
from mousse_connectors.kafka import TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_TOPIC_WAIT_SECONDS = 1.0  # Between looks for a topic that does not exist yet.
_TRIES_UNTIL_END = 4


class Destination(Protocol):
    name: str

    @property
    def repeat_seconds(self) -> float:
        """How soon it wants the pages again, though nothing has changed."""

    @property
    def is_busy(self) -> bool:
        """Whether a request is still waiting for its answer."""

    def deliver(self, page_set: PageSet) -> str:
        """Bring it up to date and say how things stand, or raise `DeliveryError`."""


def notify(settings: Settings, until_end: bool) -> None:
    """Runs until interrupted; with `until_end`, until all that the topic held is delivered."""
    tags = (tag for view in settings.by_view().values() for tag in view.incidents.tags)
    to = structs.replace(settings.notify, labels=settings.notify.labels or tuple(tags))
    connection = settings.connection()
    topic = OutputTopics(settings.name).incidents
    if not (to.alertmanager or to.webhook or to.metrics_port is not None):
        raise UsageError("nowhere to deliver: give --alertmanager URL or --webhook URL")
    destinations: list[Destination] = [
        Alertmanager(url, settings.name, to) for url in to.alertmanager
    ]
    delivered = DeliveredOffsets(connection, settings.name, to.webhook) if to.webhook else None
    webhook = delivered and Webhook(to, delivered, gathers=not until_end)
    registry = CollectorRegistry()
    registry.register(REACHABLE)
    if to.metrics_port is not None:
        server, _ = start_http_server(to.metrics_port, settings.metrics.host, registry)
        log.info("metrics are at http://%s:%d/metrics", settings.metrics.host, server.server_port)
    REACHABLE.labels("Kafka").set(0)
    # Wait for the topic. Before that, having no incidents is no reason to resolve any alert.
    if not connection.partitions([topic], missing_ok=not until_end):
        log.warning("waiting for the topic %s, which `mousse run` creates", topic)
        while not connection.partitions([topic], missing_ok=True):
            time.sleep(_TOPIC_WAIT_SECONDS)
    offsets, words = delivered.read() if delivered else ({}, set())
    page_store = PageStore(to, offsets)
    with TopicReader(connection, [topic]) as reader:
        while not reader.at_end:
            _read(reader, page_store)
        registry.register(IncidentMetrics(page_store))  # Only now is it known what is open.
        if webhook:
            webhook.resume(page_store, offsets, words)
            destinations.append(webhook)
        if to.chooses:
            destinations += digests(settings, connection, at_once=until_end)
        threads = [_DeliveryThread(each, page_store, until_end) for each in destinations]
        for thread in threads:
            thread.start()
        while (any if until_end else all)(thread.is_alive() for thread in threads):
            _read(reader, page_store)
    for thread in threads:
        if thread.failure:
            raise thread.failure


def _read(reader: TopicReader, page_store: PageStore) -> None:
    was_reachable = reader.reachable
    for batch in reader.poll():
        page_store.add(batch)
    REACHABLE.labels("Kafka").set(reader.reachable)
    if was_reachable and not reader.reachable:
        log.warning("the brokers do not answer; open alerts keep firing meanwhile")


class _DeliveryThread(threading.Thread):
    def __init__(self, destination: Destination, page_store: PageStore, once: bool) -> None:
        super().__init__(daemon=True)
        self.failure: Exception | None = None
        self._destination, self._page_store, self._once = destination, page_store, once
        self._said = ""

    def run(self) -> None:
        try:
            self._keep_delivering()
        except Exception as error:
            self.failure = error

    def _keep_delivering(self) -> None:
        destination, name, failures = self._destination, self._destination.name, 0
        while True:
            version = self._page_store.version
            try:
                state = destination.deliver(self._page_store.page_set())
            except DeliveryError as error:
                REACHABLE.labels(name).set(0)
                failures += 1
                if self._once and failures == _TRIES_UNTIL_END:
                    raise RunError(f"cannot deliver to {name}: {error}") from None
                self._say(logging.WARNING, f"cannot deliver to {name}: {error}; trying again")
                if error.is_outage or self._once:
                    time.sleep(max(backoff(failures), error.pause))
                else:  # It refuses only some notices, so a new one need not wait.
                    self._wait_for_update(version, backoff(failures))
            else:
                if destination.is_busy:
                    time.sleep(_POLL_SECONDS)
                    continue
                REACHABLE.labels(name).set(1)
                failures = 0
                self._say(logging.INFO, f"{name}: {state}")
                if self._once:
                    return
                self._wait_for_update(version, destination.repeat_seconds)

    def _wait_for_update(self, version: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while True:
            time.sleep(_POLL_SECONDS)
            self._page_store.choose()
            if self._page_store.version != version or time.monotonic() >= deadline:
                return

    def _say(self, level: int, text: str) -> None:
        if text != self._said:
            log.log(level, "%s", text)
        self._said = text
