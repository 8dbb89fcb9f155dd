"""The topic `<name>.commands`: what the person on call has asked for, and where it took effect.

    key                         value
    command <id>                the command, as JSON
    receipt <id> <partition>    a `Receipt`, committed together with the command's output

A replay obeys the receipts, and not the commands, so it gives the same output. All is in the
topic's first partition.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from bytewax_mousse.dataflow.stopping import halting
from bytewax_mousse.partition import commands
from bytewax_mousse.partition.commands import Command, Mute
from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.reader import FATAL_READS
from mousse_connectors.kafka.scan import scan
from mousse_connectors.kafka.transactions import Outgoing

log = logging.getLogger(__name__)

WISHES = {"retention.ms": "-1"}
"""A receipt is needed for as long as the input can be replayed."""

_POLL_SECONDS = 0.5


class Sent(NamedTuple):
    """A command, and the time at which it was sent, in nanoseconds."""

    id: str
    command: Command
    time: int

    def has_lapsed(self, now: int) -> bool:
        """Whether it is a mute that would be over by now, had it been obeyed at once."""
        duration = self.command.duration if isinstance(self.command, Mute) else None
        return duration is not None and self.time + duration < now


class Receipt(msgspec.Struct, frozen=True):
    """A partition has obeyed a command just before `offset`, and so changed `incidents`."""

    id: str
    command: Command
    partition: Partition
    topic_id: str
    offset: int
    incidents: int

    def message(self, topic: str) -> Outgoing:
        key = f"receipt {self.id} {self.partition}".encode()
        return Outgoing(topic, key, msgspec.json.encode(self), partition=0)


def parse(key: bytes | None, value: bytes | None, time: int) -> Sent | Receipt:
    """Raises `ValueError` for a message that is neither."""
    kind, _, name = (key or b"").decode(errors="replace").partition(" ")
    if kind == "command" and name:
        return Sent(name, commands.decode(value or b""), time)
    try:
        return msgspec.json.decode(value or b"", type=Receipt)
    except (msgspec.MsgspecError, RecursionError):
        raise ValueError("its key is not `command <id>`") from None


class CommandLog:
    """What the topic holds for some partitions. Claim those first, so that no receipt is missed.

    `sent` only grows. `receipts` are those that were there at the start.
    """

    def __init__(self, group: ConsumerGroup, topic: str, partitions: Collection[Partition]) -> None:
        self.topic = topic
        self.sent: list[Sent] = []
        self.receipts: defaultdict[Partition, dict[str, Receipt]] = defaultdict(dict)
        self._group, self._place = group, Partition(topic, 0)
        first, self._end = group.offset_ranges([self._place], committed=False)[self._place]
        for message in scan(group, self._place, first, self._end):
            if (receipt := self._take(message)) and receipt.partition in partitions:
                self.receipts[receipt.partition].setdefault(receipt.id, receipt)

    @contextmanager
    def following(self) -> Iterator[None]:
        """Add new commands to `sent` during the block."""
        done = threading.Event()

        def follow() -> None:
            fixed = {"group.id": self._group.name, "auto.offset.reset": "earliest"}
            with closing(self._group.connection.consumer({}, fixed)) as consumer:
                consumer.assign([self._place.at(self._end)])
                while not done.is_set():
                    if (message := consumer.poll(_POLL_SECONDS)) is None:
                        continue
                    if (error := message.error()) is None:
                        self._take(message)
                    elif error.fatal() or error.code() in FATAL_READS:
                        raise DeniedError(f"cannot read the topic {self.topic}: {error.str()}")

        threading.Thread(target=halting()(follow), name="commands", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _take(self, message: Message) -> Receipt | None:
        stamp = message.timestamp()[1]
        try:
            entry = parse(
                message.key(), message.value(), stamp * 10**6 if stamp > 0 else time.time_ns()
            )
        except ValueError as error:
            log.warning("skipped %s@%d: %s", self._place, message.offset(), error)
            return None
        if isinstance(entry, Receipt):
            return entry
        self.sent.append(entry)
        return None
