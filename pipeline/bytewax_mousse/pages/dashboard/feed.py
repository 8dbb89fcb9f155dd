"""Follows the output topics in a thread, and keeps a `Fleet` up to date."""

import threading
import time
from typing import Self

from bytewax_mousse.display.read_back import ForeignMessageError, Json, decode
from bytewax_mousse.pages.dashboard.fleet import Fleet
from mousse_connectors.kafka import Connection, TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics

_LOOK_BACK = 2_000  # Offsets before the end of each partition.
_MESSAGES_PER_TURN = 50  # A message of residuals may be a megabyte.


class Feed:
    """A context manager that reads while it is open.

    The brokers must answer at the start. After that it waits for them through any outage.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self.fleet = Fleet()
        self.failure: Exception | None = None
        """What ended the thread, if anything has."""
        self._reader = TopicReader(
            connection, OutputTopics(name).topics, _LOOK_BACK, missing_ok=True
        )
        # All of it, since what is broken now may have begun long ago.
        self._incidents = TopicReader(connection, [OutputTopics(name).incidents], missing_ok=True)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._last_received: float | None = None
        self._foreign_messages = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._reader.close()
        self._incidents.close()

    def status(self) -> Json:
        received = self._last_received
        return {
            "problem": self._problem(),
            "idle_seconds": None if received is None else time.time() - received,
            "foreign_messages": self._foreign_messages,
        }

    def _problem(self) -> str | None:
        if not self._reader.reachable:
            return "The brokers do not answer"
        if self._reader.partitions and not self._incidents.partitions:
            return "There is no incidents topic, so nothing shows as broken"
        return None if self._incidents.at_end else "Still reading the incidents"

    def _follow(self) -> None:
        try:
            while not self._stop.is_set():
                self._read()
        except Exception as error:
            self.failure = error

    def _read(self) -> None:
        for batch in self._incidents.poll(timeout=0 if self._incidents.at_end else 0.2):
            for value in batch.values:
                self._take(value)
        backlog = not self._reader.at_end
        for batch in self._reader.poll(0.2 if self._incidents.at_end else 0, _MESSAGES_PER_TURN):
            # A backlog is dated by its Kafka timestamps. For new output, our own clock is the one
            # to trust.
            received = int(batch.timestamps[-1]) / 1e9 if backlog else time.time()
            self._last_received = max(self._last_received or 0, received)
            for value in batch.values:
                self._take(value)

    def _take(self, value: bytes | None) -> None:
        try:
            records = decode(value)
        except ForeignMessageError:
            self._foreign_messages += 1
            return
        add = {
            "residual": self.fleet.add_residuals,
            "change": self.fleet.add_changes,
            "incident": self.fleet.add_incidents,
            "reject": self.fleet.add_rejects,
        }
        add[records.kind](records.rows)
