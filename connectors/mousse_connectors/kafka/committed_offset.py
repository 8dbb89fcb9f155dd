"""The offset that the service commits for a partition, and the metadata committed with it."""

import zlib
from typing import NamedTuple, Self

from confluent_kafka import Message


class Fingerprint(NamedTuple):
    """The offset and checksum of a message that was read.

    If that offset later holds another message, the log has been rewritten.
    """

    offset: int
    checksum: int

    @classmethod
    def of(cls, message: Message) -> Self:
        stamped = b"%d %b " % (message.timestamp()[1], message.key() or b"")
        return cls(message.offset() or 0, zlib.crc32(message.value() or b"", zlib.crc32(stamped)))


class CommittedOffset(NamedTuple):
    """A partition's committed offset. All fields but the first are kept in the offset's metadata.

    Attributes:
        next_offset: All output of the input below this offset is committed.
        origin: Where reading began, so that lost models can be rebuilt from the same messages.
        siblings: How many partitions the topic had then. A later one is read from its start.
        topic_id: Tells the topic from an earlier one of the same name.
        term: A fencing token. Of two copies of the service, the one with the higher term may write.
        fingerprint: That of the last message read. The metadata calls it "witness".
        writer: The transactional id that may write, less the group's name. If it is empty, the
            partition's own name was the id, as it always was up to release 0.3.0.
        messages: How many messages the models have been given, or 0 if that is not known.
        commands: How many commands have been obeyed. They commit output without moving the offset.
        edited: Whether something else committed the offset, such as an admin's tool.
    """

    next_offset: int
    origin: int = 0
    siblings: int = 0
    topic_id: str = ""
    term: int = 0
    fingerprint: Fingerprint | None = None
    writer: str = ""
    messages: int = 0
    commands: int = 0
    edited: bool = False

    def to_text(self) -> str:
        fingerprint = " witness={}:{}".format(*self.fingerprint) if self.fingerprint else ""
        return (
            f"origin={self.origin} siblings={self.siblings} at={self.next_offset} "
            f"topic={self.topic_id} term={self.term}{fingerprint} writer={self.writer} "
            f"messages={self.messages} commands={self.commands}"
        )

    @classmethod
    def from_text(cls, text: str, next_offset: int | None = None) -> Self:
        """Parse an offset's metadata. `next_offset` is the offset that the group has.

        Release 0.1.0 wrote only the origin and the siblings.
        """
        try:
            fields = dict(each.split("=", 1) for each in text.split())
            written = int(fields.get("at", next_offset or 0))
            fingerprint = fields.get("witness")
            return cls(
                written if next_offset is None else next_offset,
                int(fields["origin"]),
                int(fields["siblings"]),
                fields.get("topic", ""),
                int(fields.get("term", 0)),
                Fingerprint(*map(int, fingerprint.split(":"))) if fingerprint else None,
                fields.get("writer", ""),
                int(fields.get("messages", 0)),
                int(fields.get("commands", 0)),
                edited=next_offset not in (None, written),
            )
        except (KeyError, TypeError, ValueError):
            return cls(next_offset or 0, edited=True)
