"""Copies what each snapshot changed to the compacted state topic, and restores from there."""

import logging

import msgspec

from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot, SnapshotStore, check_version
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.group import FencedError
from mousse_connectors.kafka.resume import topic_ids_differ
from mousse_connectors.kafka.state_topic import ChangelogClient, StateTopic

log = logging.getLogger(__name__)

_ATTEMPTS = 3


class Changelog:
    """One partition's changelog. Use it from one thread at a time."""

    def __init__(self, topic: StateTopic, partition: Partition) -> None:
        self._topic = topic
        self._partition = partition
        self._client = ChangelogClient(topic, partition)
        self._intact = True

    def restore(self, folder: StateFolder) -> None:
        """Restore the folder from here, if this is newer, complete and of the same topic."""
        partition, name = self._partition, self._topic.name
        with folder.store(partition) as store:
            own = store.snapshot()
        copy = self._copy()
        if copy is None or (own and own.offset >= copy.offset):
            return
        topic_ids = self._topic.group.topic_ids[partition.topic], own.topic_id if own else ""
        if any(topic_ids_differ(copy.topic_id, each) for each in topic_ids):
            return
        log.info("%s: restoring the snapshot of offset %d from %s", partition, copy.offset, name)
        assert self._client.manifest is not None
        draft = folder.draft_of(partition, "copy")
        with SnapshotStore(draft) as store:
            store.take(copy, self._client.records())
            self._intact = store.digest() == self._client.manifest.contents["digest"]
        if self._intact:
            folder.adopt(partition, draft)
        else:
            draft.unlink()
            log.warning(
                "%s: %s has lost part of that snapshot, so it is not used. The topic needs "
                "cleanup.policy=compact",
                partition,
                name,
            )

    def update(self, store: SnapshotStore) -> bool:
        """Send the records that the changelog lacks, and return whether that succeeded.

        A failure harms nothing at once, so it is only logged.
        """
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._update(store)
                return True
            except FencedError:
                raise
            except TransportError as error:
                if not attempts_left:
                    log.warning("%s: the snapshot is not copied yet: %s", self._partition, error)
        return False

    def _update(self, store: SnapshotStore) -> None:
        if (own := store.snapshot()) is None:
            return
        copy = self._copy()
        usable = copy is not None and self._intact and self._client.is_whole()
        if copy and usable and copy.id == own.id:
            return
        since = store.number_of(copy.id) if copy and usable else 0
        contents = {"snapshot": msgspec.to_builtins(own), "digest": store.digest()}
        self._client.publish(store.records_since(since), contents, afresh=not since)
        self._intact = True

    def _copy(self) -> Snapshot | None:
        self._client.connect()
        if self._client.manifest is None:
            return None
        facts = self._client.manifest.contents["snapshot"]
        check_version(facts["version"])
        return msgspec.convert(facts, Snapshot)
