"""How far a partition's output has come, and what tells its log from another."""

import zlib
from typing import NamedTuple, Self

from confluent_kafka import Message


class Fingerprint(NamedTuple):
    """A message that was read. If its offset holds another one, the log has been rewritten."""

    offset: int
    checksum: int

    @classmethod
    def of(cls, message: Message) -> Self:
        stamped = b"%d %b " % (message.timestamp()[1], message.key() or b"")
        return cls(message.offset() or 0, zlib.crc32(message.value() or b"", zlib.crc32(stamped)))


class CommittedOffset(NamedTuple):
    """All output of the input below `next_offset` is committed. The rest rides in its metadata.

    Reading began at `origin`, when the topic had `siblings` partitions: so lost models can be
    rebuilt from the very messages that made them, and a partition that was added since can be told
    from the rest. Of two copies of the service, the one with the higher `term` may write.
    An offset that is `edited` was committed by something else, such as an admin's tool.
    """

    next_offset: int
    origin: int = 0
    siblings: int = 0
    topic_id: str = ""
    term: int = 0
    fingerprint: Fingerprint | None = None
    edited: bool = False

    def to_text(self) -> str:
        fingerprint = " witness={}:{}".format(*self.fingerprint) if self.fingerprint else ""
        return (
            f"origin={self.origin} siblings={self.siblings} at={self.next_offset} "
            f"topic={self.topic_id} term={self.term}{fingerprint}"
        )

    @classmethod
    def from_text(cls, text: str, next_offset: int | None = None) -> Self:
        """`next_offset` is the group's. Release 0.1.0 wrote only the origin and the siblings."""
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
                edited=next_offset not in (None, written),
            )
        except (KeyError, TypeError, ValueError):
            return cls(next_offset or 0, edited=True)
