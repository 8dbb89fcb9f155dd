"""Follows the output topics in a thread, and keeps a `Fleet` up to date."""

import threading
import time
from collections.abc import Iterator
from typing import Self

import msgspec

from bytewax_mousse.display.heartbeat import Heartbeat
from bytewax_mousse.display.read_back import ForeignMessageError, Json, decode
from bytewax_mousse.pages.dashboard.fleet import Fleet
from mousse_connectors.kafka import Connection, TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics

_LOOK_BACK = 2_000  # Offsets before the end of each partition.
_HEARTBEATS_BACK = 200
_MESSAGES_PER_TURN = 50  # A message of residuals may be a megabyte.
_TURN_SECONDS = 0.2


class OutputFeed:
    """A context manager that reads while it is open.

    The brokers must answer at the start. After that it waits for them through any outage.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self.fleet = Fleet()
        self.failure: Exception | None = None
        """What ended the thread, if anything has."""
        topics = OutputTopics(name)
        self._reader = TopicReader(connection, topics.topics, _LOOK_BACK, missing_ok=True)
        # All of it, since what is broken now may have begun long ago.
        self._incidents = TopicReader(connection, [topics.incidents], missing_ok=True)
        self._status = TopicReader(connection, [topics.status], _HEARTBEATS_BACK, missing_ok=True)
        self._readers = self._reader, self._incidents, self._status
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._started = time.time()
        self._foreign_messages = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        for reader in self._readers:
            reader.close()

    def status(self) -> Json:
        return {"problem": self._problem(), "foreign_messages": self._foreign_messages}

    def _problem(self) -> str | None:
        if not self._reader.reachable:
            return "The brokers do not answer"
        if self._reader.partitions and not self._incidents.partitions:
            return "There is no incidents topic, so nothing shows as broken"
        is_read = all(reader.at_end for reader in self._readers)
        return None if is_read else "Still reading the output topics"

    def _follow(self) -> None:
        try:
            while not self._stop.is_set():
                self._read()
        except Exception as error:
            self.failure = error

    def _read(self) -> None:
        """Only a reader with a backlog, or else that of the residuals, waits for its messages."""
        waiting = next((each for each in self._readers if not each.at_end), self._reader)
        for value, arrival in self._poll(self._incidents, waiting):
            self._take(value, arrival)
        for value, arrival in self._poll(self._reader, waiting, _MESSAGES_PER_TURN):
            self._take(value, arrival)
        # A heartbeat tells of entities that have left, so it must follow their rows.
        for value, arrival in self._poll(self._status, waiting) if self._reader.at_end else ():
            try:
                self.fleet.add_heartbeat(msgspec.json.decode(value, type=Heartbeat), arrival)
            except (msgspec.MsgspecError, RecursionError):
                self._foreign_messages += 1

    def _poll(
        self, reader: TopicReader, waiting: TopicReader, limit: int = 1000
    ) -> Iterator[tuple[bytes, float | None]]:
        """A backlog is dated by its Kafka timestamps. For new output, our own clock is to trust."""
        is_backlog = not reader.at_end
        for batch in reader.poll(_TURN_SECONDS * (reader is waiting), limit):
            for value, stamp in zip(batch.values, batch.timestamps.tolist(), strict=True):
                is_old = is_backlog and 0 < stamp / 1e9 < self._started
                yield value or b"", stamp / 1e9 if is_old else None

    def _take(self, value: bytes, arrival: float | None) -> None:
        try:
            records = decode(value)
        except ForeignMessageError:
            self._foreign_messages += 1
            return
        match records.kind:
            case "residual":
                self.fleet.add_residuals(records.rows, arrival)
            case "reject":
                self.fleet.add_rejects(records.rows, arrival)
            case "change":
                self.fleet.add_changes(records.rows)
            case "incident":
                self.fleet.add_incidents(records.rows)
