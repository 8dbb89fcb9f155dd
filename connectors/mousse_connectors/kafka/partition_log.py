"""How far one partition has been read, and whether its log is still the one that was read."""

import logging
import sys
from bisect import bisect_left
from dataclasses import dataclass

from confluent_kafka import Message

from mousse_connectors.batches import Messages
from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.reader import as_columns

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Fetched(Messages):
    """Messages, and the offset at which reading goes on.

    That offset may lie well beyond the last message, after transaction markers or compacted
    records.
    """

    next_offset: int
    fingerprint: Fingerprint | None


class PartitionLog:
    """One partition's part of an `InputReader`.

    With no saved `position` it reads from the partition's origin, or as far back as the log
    reaches, and the sink drops the output that was committed before.

    The last message that was read before is fetched again, and compared with its fingerprint. No
    new output can come before it.
    """

    def __init__(
        self,
        partition: Partition,
        committed_offset: CommittedOffset,
        position: int | None,
        offsets: tuple[int, int],
        skip_lost: bool,
    ) -> None:
        self.partition = partition
        self._committed, self._skip_lost = committed_offset.next_offset, skip_lost
        self._fingerprint = committed_offset.fingerprint
        self._unchecked: Fingerprint | None = None
        self._messages: list[Message] = []
        self._limit = sys.maxsize
        first, self.end = offsets
        self.handed_out = self._origin(committed_offset, first) if position is None else position
        self.position = self.handed_out
        self.fit(*offsets)
        self.at_eof = self.position >= self.end
        log.info("%s: reading from offset %d, of %d", partition, self.position, self.end)

    @property
    def fetch_from(self) -> int:
        return min(self.position, self._unchecked.offset) if self._unchecked else self.position

    @property
    def is_done(self) -> bool:
        """Whether all that the log held at first has been handed out."""
        return self.handed_out >= self.end and not self._unchecked

    def stop_at(self, end: int) -> None:
        """Hand out nothing from this offset on."""
        self.end = self._limit = end

    def take(self, messages: list[Message]) -> None:
        """Take fetched messages, none of which is an error."""
        self.at_eof, last = False, _offset(messages[-1])
        if (expected := self._unchecked) and last >= expected.offset:
            found = Fingerprint.of(messages[bisect_left(messages, expected.offset, key=_offset)])
            if found.offset == expected.offset and found != expected:
                raise self._cut_short(f"has another message at offset {found.offset} than was read")
            self._unchecked = None
        if last >= self.position:
            self._messages += messages[bisect_left(messages, self.position, key=_offset) :]
            self.position, self._fingerprint = last + 1, Fingerprint.of(messages[-1])

    def reach_end(self, end: int) -> None:
        self.position, self.at_eof = max(self.position, end), True
        if self._unchecked and self._unchecked.offset < end:
            self._unchecked = None

    def hand_out(self, headers: bool) -> Fetched:
        """All that has been taken since the last call, which may be nothing."""
        wanted = self._messages[: bisect_left(self._messages, self._limit, key=_offset)]
        read, self._messages = as_columns(self.partition, wanted, headers), []
        self.handed_out = self.position
        columns = read.offsets, read.timestamps, read.keys, read.values
        reached = self.position, self._fingerprint
        return Fetched(read.topic, read.partition, *columns, *reached, headers=read.headers)

    def fit(self, first: int, end: int) -> None:
        """Find where to go on, now that the log runs from `first` to `end`.

        Raises `DeniedError` if the log was truncated, or if unread messages were deleted.
        """
        position, reached = self.position, max(self.position, self._committed)
        if reached > end:
            raise self._cut_short(f"ends at offset {end}, but reading had reached {reached}")
        last = self._unchecked or self._fingerprint
        self._unchecked = last if last and first <= last.offset < end else None
        self.position = max(position, first)
        if position < first <= reached:
            log.warning(
                "%s: the saved state is older than the log, so the models will not learn from "
                "offsets %d to %d. Their output is committed, and none is lost",
                *(self.partition, position, first - 1),
            )
        elif position < first:
            lost = f"retention has deleted offsets {reached} to {first - 1} of {self.partition}"
            if not self._skip_lost:
                raise DeniedError(
                    f'{lost}, which were still to be read. Set delivery.on_lost_offsets = "skip" '
                    "to go on without them"
                )
            log.warning("%s; skipping them", lost)

    def _origin(self, committed_offset: CommittedOffset, first: int) -> int:
        start = max(committed_offset.origin, min(first, committed_offset.next_offset))
        if committed_offset.origin < committed_offset.next_offset:
            log.warning(
                "%s: no saved state; rebuilding it from offset %d%s. Output resumes at offset %d",
                self.partition,
                start,
                ", as far back as the log reaches" if start > committed_offset.origin else "",
                committed_offset.next_offset,
            )
        return start

    def _cut_short(self, fact: str) -> DeniedError:
        return DeniedError(
            f"{self.partition} {fact}: the log was cut short, as by an unclean election, or "
            "replaced. Run `mousse state reset`, and use a new --name"
        )


def _offset(message: Message) -> int:
    return message.offset() or 0
