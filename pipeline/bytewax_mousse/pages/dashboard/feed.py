"""Follows the output topics in a thread, and keeps a `Fleet` up to date."""

import threading
import time
from contextlib import ExitStack
from typing import Self

from bytewax_mousse.pages.dashboard.fleet import Fleet
from bytewax_mousse.pages.records import Json
from bytewax_mousse.read_back import ForeignMessageError, decode
from mousse_connectors.kafka import Connection, TopicReader

# How many offsets before the end of each partition reading starts.
_LOOK_BACK = {"residuals": 2_000, "changes": 5_000, "rejects": 2_000}
_IDLE_SECONDS = 0.1
_MESSAGES_PER_TURN = 50  # A message of residuals may be a megabyte.


class Feed:
    """A context manager. Entering raises if the brokers do not answer; later it waits for them."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.fleet = Fleet()
        self.failure: Exception | None = None
        """What ended the thread, if anything has."""
        self._connection = connection
        self._name = name
        self._readers: list[TopicReader] = []
        self._last_heard: float | None = None
        self._foreign_messages = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for topic, back in _LOOK_BACK.items():
                topics = [f"{self._name}.{topic}"]
                reader = TopicReader(self._connection, topics, back, missing_ok=True)
                self._readers.append(stack.enter_context(reader))
            stop = threading.Event()
            thread = threading.Thread(target=self._follow, args=(stop,), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def status(self) -> Json:
        reachable = all(reader.reachable for reader in self._readers)
        heard = self._last_heard
        return {
            "problem": None if reachable else "The brokers do not answer; still trying",
            "idle_seconds": None if heard is None else time.time() - heard,
            "foreign_messages": self._foreign_messages,
        }

    def _follow(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                if not sum(map(self._read, self._readers)):
                    stop.wait(_IDLE_SECONDS)
        except Exception as error:
            self.failure = error

    def _read(self, reader: TopicReader) -> int:
        backlog = not reader.at_end
        batches = reader.poll(0, _MESSAGES_PER_TURN)
        for batch in batches:
            # Old output is not news; but for new output, our own clock is the one to trust.
            heard = int(batch.timestamps[-1]) / 1e9 if backlog else time.time()
            self._last_heard = max(self._last_heard or 0, heard)
            for value in batch.values:
                self._take(value)
        return len(batches)

    def _take(self, value: bytes | None) -> None:
        try:
            records = decode(value)
        except ForeignMessageError:
            self._foreign_messages += 1
            return
        add = {
            "residual": self.fleet.add_residuals,
            "change": self.fleet.add_changes,
            "reject": self.fleet.add_rejects,
        }
        add[records.kind](records.rows)
