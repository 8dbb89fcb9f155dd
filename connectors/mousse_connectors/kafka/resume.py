"""Where a partition goes on, when its log, the group's offset and the saved state disagree.

Each case either loses and repeats no output, or stops with a remedy. The operating manual has the
table, and a log that has lost or changed messages is dealt with as it is read, in `source.py`.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.bookmark import Bookmark
from mousse_connectors.kafka.connection import Partition

log = logging.getLogger(__name__)


class Saved(NamedTuple):
    """The state holds the input below `offset`. It is `final` if no output lies beyond that."""

    offset: int
    final: bool


def differ(topic_id: str, other: str) -> bool:
    """Some brokers have no topic ids, and older bookmarks have none."""
    return bool(topic_id and other and topic_id != other)


@dataclass(frozen=True, kw_only=True)
class Resumption:
    """What is known of one partition.

    Attributes:
        recorded: Gives the last bookmark of the state topic's journal, if there is one.
        begin: Gives the bookmark of a first run; with True, that of a topic that is all news.
        skip: Whether the user would rather go on than stop.
    """

    partition: Partition
    group: str
    topic_id: str
    saved: Saved | None
    recorded: Callable[[], Bookmark | None]
    begin: Callable[[bool], Bookmark]
    skip: bool

    def settle(self, found: Bookmark | None) -> Bookmark:
        """The bookmark to go on from, given the group's."""
        saved = self.saved.offset if self.saved else 0
        bookmark = found
        if found is None or found.edited or found.next_offset < saved:
            bookmark = self._mend(found, saved)
        if bookmark is None:
            bookmark = self.begin(False)
        elif differ(bookmark.topic_id, self.topic_id):
            log.warning("%s: the topic was made anew; reading it from its start", self.partition)
            bookmark = self.begin(True)
        return bookmark._replace(topic_id=self.topic_id, edited=False)

    def _mend(self, found: Bookmark | None, saved: int) -> Bookmark | None:
        fault = f"the group {self.group} has " + (
            f"offset {found.next_offset}" if found else "no offset"
        )
        recorded = self.recorded()
        if recorded and not differ(recorded.topic_id, self.topic_id):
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

    def _without_journal(self, found: Bookmark | None, state: Saved, fault: str) -> Bookmark:
        """The group's offset is missing, edited or behind the saved state."""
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
