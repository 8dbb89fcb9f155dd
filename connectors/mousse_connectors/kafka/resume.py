"""Decides where a partition resumes if its log, the group's offset and the saved state disagree.

Each case either loses and repeats no output, or stops with a remedy. The operating manual has the
table. A log that has lost or changed messages is dealt with as it is read, in `source.py`.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import Partition

log = logging.getLogger(__name__)


class SavedPosition(NamedTuple):
    """The state holds the input below `offset`. It is `final` if no output lies beyond that."""

    offset: int
    final: bool


def topic_ids_differ(topic_id: str, other: str) -> bool:
    """Whether both ids are known and differ. Some brokers have none, nor do older offsets."""
    return bool(topic_id and other and topic_id != other)


@dataclass(frozen=True, kw_only=True)
class ResumePolicy:
    """What is known of one partition.

    Attributes:
        recorded: Gives the last offset in the state topic's journal, if there is one.
        begin: Gives the offset of a first run. With True, it gives the start of the topic.
        skip: Whether the user would rather go on than stop.
    """

    partition: Partition
    group: str
    topic_id: str
    saved: SavedPosition | None
    recorded: Callable[[], CommittedOffset | None]
    begin: Callable[[bool], CommittedOffset]
    skip: bool

    def settle(self, found: CommittedOffset | None) -> CommittedOffset:
        """The offset to resume from, given the one that was `found` in the group."""
        saved = self.saved.offset if self.saved else 0
        committed_offset = found
        if found is None or found.edited or found.next_offset < saved:
            committed_offset = self._repair(found, saved)
        if committed_offset is None:
            committed_offset = self.begin(False)
        elif topic_ids_differ(committed_offset.topic_id, self.topic_id):
            log.warning("%s: the topic was made anew; reading it from its start", self.partition)
            committed_offset = self.begin(True)
        return committed_offset._replace(topic_id=self.topic_id, edited=False)

    def _repair(self, found: CommittedOffset | None, saved: int) -> CommittedOffset | None:
        fault = f"the group {self.group} has " + (
            f"offset {found.next_offset}" if found else "no offset"
        )
        recorded = self.recorded()
        if recorded and not topic_ids_differ(recorded.topic_id, self.topic_id):
            if found and self.skip and found.next_offset > max(recorded.next_offset, saved):
                return recorded._replace(next_offset=found.next_offset)
            if recorded.next_offset >= saved:
                if not found or found.next_offset != recorded.next_offset:
                    reached = f"output has reached offset {recorded.next_offset}"
                    log.warning("%s: %s, but %s; going on there", self.partition, fault, reached)
                return recorded
        if self.saved is None:
            return found or recorded
        return self._without_journal(found, self.saved, fault)

    def _without_journal(
        self, found: CommittedOffset | None, state: SavedPosition, fault: str
    ) -> CommittedOffset:
        """With no journal, handle a group offset that is missing, edited or behind the state."""
        saved = state.offset
        if found and not found.edited:
            raise DeniedError(
                f"{self.partition}: {fault}, but the saved state has reached {saved}, so it was "
                "made under another name or for another cluster. Run `mousse state reset`"
            )
        if found and self.skip and found.next_offset >= saved:
            log.warning("%s: %s, which something else set; going on there", self.partition, fault)
            return found
        if not self.skip and (not state.final or (found and found.next_offset > saved)):
            raise DeniedError(
                f"{self.partition}: {fault}, and nothing tells how far the output has gone beyond "
                f"the saved state's offset {saved}. Set the group's offset to one past the last "
                f"`offset` in {self.group}.residuals, or else accept repeats; then start once with "
                'delivery.on_lost_offsets = "skip"'
            )
        log.warning("%s: %s; going on from the saved state, at %d", self.partition, fault, saved)
        return self.begin(True)._replace(next_offset=saved)
