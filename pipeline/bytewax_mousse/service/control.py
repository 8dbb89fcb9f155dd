"""The other end of the commands topic: sending a command, and reading what became of it."""

import time
import uuid
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import ForeignMessageError, Json, decode
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition import commands
from bytewax_mousse.partition.commands import Command, Mute, Unmute
from bytewax_mousse.service.command_log import Receipt, Sent, parse
from bytewax_mousse.settings import Settings
from mousse_connectors.kafka import CheckedProducer, TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.printable import safe

_FIRST_RECEIPT_SECONDS = 10.0
_NEXT_RECEIPT_SECONDS = 2.5  # A process with many busy partitions looks every two seconds.
_SHORTEST_ID = 6
_ENDED_KEPT = 20_000


class Control:
    """Talks to the running service that the settings name."""

    def __init__(self, settings: Settings) -> None:
        self._connection, self._topics = settings.connection(), OutputTopics(settings.name)
        if self._topics.commands not in self._connection.topics():
            raise UsageError(
                f"there is no topic {self._topics.commands}, which `mousse run` creates. Give the "
                "service's own --name or settings file, and check that this user may see the topic"
            )

    def send(self, *orders: Command) -> list[Receipt]:
        """Returns the receipts that come soon, which are none if the service is stopped."""
        topic, named = self._topics.commands, {uuid.uuid4().hex: each for each in orders}
        receipts: list[Receipt] = []
        with TopicReader(self._connection, [topic], "latest") as reader:
            producer = CheckedProducer(self._connection)
            for name, command in named.items():
                key = f"command {name}".encode()
                producer.send(topic, key, commands.encode(command), partition=0)
            producer.flush()
            deadline = time.monotonic() + _FIRST_RECEIPT_SECONDS
            while time.monotonic() < deadline:
                for entry in _entries(reader):
                    if isinstance(entry, Receipt) and entry.id in named:
                        receipts.append(entry)
                        deadline = time.monotonic() + _NEXT_RECEIPT_SECONDS
        return receipts

    def mutes(self) -> list[Mute]:
        """Those that have not been lifted or run out, if event time keeps up with the clock."""
        mutes: list[Mute] = []
        with TopicReader(self._connection, [self._topics.commands]) as reader:
            while not reader.at_end:
                for sent in (each for each in _entries(reader) if isinstance(each, Sent)):
                    if isinstance(command := sent.command, Unmute):
                        mutes = command.applied_to(mutes)
                    elif isinstance(command, Mute):
                        until = command.until or sent.time + (command.duration or 0)
                        mutes.append(msgspec.structs.replace(command, duration=None, until=until))
        return [mute for mute in mutes if (mute.until or 0) > time.time_ns()]

    def open_incidents(self, start_of_id: str, whole_group: bool) -> list[Json]:
        """The one whose id begins so, or all of its group. Otherwise `UsageError`."""
        shown, index = safe(start_of_id, 40), self._incident_index()
        found = [each for name, each in index.incidents.items() if name.startswith(start_of_id)]
        if len(start_of_id) < _SHORTEST_ID or len(found) > 1:
            raise UsageError(f"{shown} is too short to tell one incident: give more of its id")
        if not found:
            raise UsageError(
                f"{self._topics.incidents} has no incident {shown}. The id is in the page, and in "
                "the alert's label `incident`"
            )
        members = index.group_of(found[0]).members.values() if whole_group else found
        if not (still := [each for each in members if each["state"] == "open"]):
            raise UsageError(f"the incident {shown} has ended already, as {found[0]['state']}")
        return still

    def _incident_index(self) -> IncidentIndex:
        index = IncidentIndex(_ENDED_KEPT)
        with TopicReader(self._connection, [self._topics.incidents]) as reader:
            while not reader.at_end:
                for value in (value for batch in reader.poll() for value in batch.values):
                    with suppress(ForeignMessageError):
                        if (records := decode(value)).kind == "incident":
                            index.add(records.rows)
        return index


def _entries(reader: TopicReader) -> Iterator[Sent | Receipt]:
    for batch in reader.poll():
        for message in zip(batch.keys, batch.values, batch.timestamps.tolist(), strict=True):
            with suppress(ValueError):
                yield parse(*message)
