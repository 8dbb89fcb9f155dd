"""Copies what each snapshot changed to the compacted state topic, and restores from there."""

import logging
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import msgspec

from bytewax_mousse.dataflow.stopping import halting
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot, SnapshotStore, check_version
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.connection import listed
from mousse_connectors.kafka.group import FencedError
from mousse_connectors.kafka.resume import topic_ids_differ
from mousse_connectors.kafka.state_topic import ChangelogClient, Record, StateTopic, Update

log = logging.getLogger(__name__)

_ATTEMPTS = 3
_BYTES_PER_INPUT_BYTE, _MOST_SNAPSHOTS_PER_COPY = 15, 5
_RESTORED_AT_ONCE = 8
_TRANSACTION_BYTES = 2**26  # No further partition's snapshot joins a transaction of this size.


class Changelog:
    """The changelogs of a process's partitions. A thread copies them, many to a transaction."""

    def __init__(
        self, topic: StateTopic, partitions: Sequence[Partition], folder: StateFolder
    ) -> None:
        self._topic, self._partitions, self._folder = topic, partitions, folder
        self._client = ChangelogClient(topic, partitions)
        self._damaged: set[Partition] = set()
        self._copied: dict[Partition, str] = {}  # The id of the snapshot.
        self._waiting: dict[Partition, None] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._sent_bytes: Counter[Partition] = Counter()  # By the last copy.
        self._thread = threading.Thread(target=halting()(self._work), name="copy", daemon=True)
        self._thread.start()

    def restore(self) -> None:
        """Restore each store from here, if this is newer, complete and of the same topic."""
        self._client.connect()
        with ThreadPoolExecutor(_RESTORED_AT_ONCE) as pool:
            list(pool.map(self._restore, self._partitions))

    def is_worth_copying(self, partition: Partition, input_bytes: int, snapshots: int) -> bool:
        """Whether to copy now, after so much input and so many snapshots since the last copy.

        Replaying a little input costs less than copying large models for it.
        """
        is_cheap = self._sent_bytes[partition] <= _BYTES_PER_INPUT_BYTE * input_bytes
        return is_cheap or snapshots >= _MOST_SNAPSHOTS_PER_COPY

    def copy(self, snapshot: Snapshot) -> None:
        """Have the store copied, which holds this snapshot. Claim the partitions first."""
        with self._changed:
            if self._copied.get(snapshot.partition) != snapshot.id:
                self._waiting[snapshot.partition] = None
                self._changed.notify()

    def close(self) -> None:
        """Wait until all that was asked for has been copied, or has failed."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()

    def _restore(self, partition: Partition) -> None:
        with self._folder.explaining_damage(partition):
            with self._folder.store(partition) as store:
                own = store.snapshot()
            copy, name = self._snapshot(partition), self._topic.name
            if copy is None or (own and own.offset >= copy.offset):
                return
            topic_ids = self._topic.group.topic_ids[partition.topic], own.topic_id if own else ""
            if any(topic_ids_differ(copy.topic_id, each) for each in topic_ids):
                return
            log.info(
                "%s: restoring the snapshot of offset %d from %s", partition, copy.offset, name
            )
            draft = self._folder.draft_of(partition, "copy")
            with SnapshotStore(draft) as store:
                store.take(copy, self._client.records(partition))
                is_intact = store.digest() == self._client.manifests[partition].contents["digest"]
            if is_intact:
                self._folder.adopt(partition, draft)
                return
        draft.unlink()
        self._damaged.add(partition)
        log.warning(
            "%s: %s has lost part of that snapshot, so it is not used. The topic needs "
            "cleanup.policy=compact",
            *(partition, name),
        )

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                left, self._waiting = list(self._waiting), {}
            if not left:
                return
            failures = 0
            while left and failures < _ATTEMPTS:
                try:
                    left = self._publish(left)
                except FencedError:
                    raise
                except TransportError as error:  # It harms nothing at once.
                    if (failures := failures + 1) == _ATTEMPTS:
                        log.warning("%s: the snapshot is not copied yet: %s", listed(left), error)

    def _publish(self, partitions: list[Partition]) -> list[Partition]:
        """Send the records that the changelogs lack. Returns the partitions that did not fit."""
        self._client.connect()
        ranges, sent = self._client.ranges(partitions), dict[Partition, str]()

        def updates() -> Iterator[Update]:
            for partition in partitions:
                if sum(self._sent_bytes[each] for each in sent) > _TRANSACTION_BYTES:
                    return
                with (
                    self._folder.explaining_damage(partition),
                    self._folder.store(partition) as store,
                    store.transaction(),
                ):
                    own = store.snapshot()
                    assert own is not None
                    sent[partition], copy = own.id, self._whole_snapshot(partition, ranges)
                    if copy is None or copy.id != own.id:
                        since = store.number_of(copy.id) if copy else 0
                        contents = {"snapshot": msgspec.to_builtins(own), "digest": store.digest()}
                        records = self._counting(partition, store.records_since(since))
                        yield Update(partition, records, contents, afresh=not since)

        self._client.publish(updates(), ranges)
        self._copied |= sent
        self._damaged -= sent.keys()
        return partitions[len(sent) :]

    def _counting(self, partition: Partition, records: Iterable[Record]) -> Iterator[Record]:
        size = 0
        with self._folder.explaining_damage(partition):
            for record in records:
                size += len(record.value or b"")
                yield record
        self._sent_bytes[partition] = size

    def _whole_snapshot(
        self, partition: Partition, ranges: dict[int, tuple[int, int]]
    ) -> Snapshot | None:
        """The changelog's snapshot, unless retention has deleted some of it."""
        manifest = self._client.manifests.get(partition)
        if not manifest or partition in self._damaged or ranges[manifest.place][0] > manifest.first:
            return None
        return self._snapshot(partition)

    def _snapshot(self, partition: Partition) -> Snapshot | None:
        if (manifest := self._client.manifests.get(partition)) is None:
            return None
        facts = manifest.contents["snapshot"]
        check_version(facts["version"])
        return msgspec.convert(facts, Snapshot)
