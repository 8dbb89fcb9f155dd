"""The Kafka sink: each input partition's outputs, committed once.

Every row names the offset that caused it, and the group's offset is committed with the rows.
After a crash the source replays from the last snapshot, and rows below that offset are dropped.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pyarrow as pa
from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import Connection, Partition
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.layout import Layout
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer
from mousse_connectors.schemas import Outputs


class KafkaSink(FixedPartitionedSink[Outputs, None]):
    """Has a writer, with a stable transactional id, for each of the `local` partitions.

    `keys` gives the dataflow key of every partition of the cluster. Making the sink fences earlier
    writers and then loads `group.bookmarks`. Writers work on threads of their own: they call
    `on_commit` with what was new and the seconds it took, and `on_error`, which must not return.
    """

    def __init__(
        self,
        connection: Connection,
        group: Group,
        layout: Layout,
        *,
        keys: Mapping[Partition, str],
        local: Sequence[Partition],
        transactional: bool,
        on_commit: Callable[[Outputs, float], None],
        on_error: Callable[[Exception], NoReturn],
    ) -> None:
        def claim(partition: Partition) -> PartitionWriter:
            name = f"{group.name}:{partition}" if transactional else None
            committer = Committer(connection, group, name, layout.topics, layout.max_message_bytes)
            return PartitionWriter(partition, committer, group, layout, on_commit, on_error)

        with ThreadPoolExecutor(32) as pool:
            self.writers = dict(zip(local, pool.map(claim, local), strict=True))
        group.bookmarks.update(group.read(local))
        self._by_key = {keys[partition]: writer for partition, writer in self.writers.items()}
        self._places = {key: place for place, key in enumerate(sorted(keys.values()))}

    def list_parts(self) -> list[str]:
        return list(self._by_key)

    def part_fn(self, item_key: str) -> int:
        return self._places[item_key]

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "PartitionWriter":
        return self._by_key[for_part]

    def close(self) -> None:
        for writer in self.writers.values():
            writer.stop()


class PartitionWriter(StatefulSinkPartition[Outputs, None]):
    """Commits in the background, so that a transaction's round trips cost the worker nothing.

    `write_batch` never blocks: the source must hold back while `reached` is far behind it.
    """

    def __init__(
        self,
        partition: Partition,
        committer: Committer,
        group: Group,
        layout: Layout,
        on_commit: Callable[[Outputs, float], None],
        on_error: Callable[[Exception], NoReturn],
    ) -> None:
        self._partition = partition
        self._committer = committer
        self._bookmarks = group.bookmarks
        self._layout = layout
        self._on_commit = on_commit
        self._on_error = on_error
        self._pending: list[Outputs] = []
        self._changed = threading.Condition()
        self._stopping = False
        self.reached = 0
        """The output of all input below this offset has been committed, now or earlier."""
        self.busy_since: float | None = None
        """When, by `time.monotonic`, the commit under way began."""
        self._thread = threading.Thread(target=self._work, name=f"write {partition}", daemon=True)
        self._thread.start()

    def write_batch(self, values: list[Outputs]) -> None:
        if any((each.topic, each.partition) != self._partition for each in values):
            problem = "the processes disagree on the input partitions; start them all again"
            self._on_error(TransportError(problem))
        with self._changed:
            self._pending += values
            self._changed.notify_all()

    def snapshot(self) -> None:
        """Wait for the commits, so that saved models are never ahead of the output."""
        with self._changed:
            self._changed.wait_for(lambda: not self._pending)

    def stop(self) -> None:
        self.snapshot()
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._pending or self._stopping, RENEW_SECONDS)
                    if self._stopping:
                        return
                    taken = list(self._pending)
                self.busy_since = time.monotonic()
                if taken:
                    self._commit(taken, self.busy_since)
                elif bookmark := self._bookmarks.get(self._partition):
                    self._committer.commit([], {self._partition: bookmark})
                self.busy_since = None
                with self._changed:
                    del self._pending[: len(taken)]
                    self._changed.notify_all()
        except Exception as error:
            self._on_error(error)

    def _commit(self, taken: list[Outputs], began: float) -> None:
        bookmark = self._bookmarks[self._partition]
        end = taken[-1].next_offset
        if end > bookmark.next_offset:
            news = replace(
                taken[-1],
                residuals=_from_offset(bookmark.next_offset, [each.residuals for each in taken]),
                changes=_from_offset(bookmark.next_offset, [each.changes for each in taken]),
                rejects=_from_offset(bookmark.next_offset, [each.rejects for each in taken]),
            )
            moved = {self._partition: bookmark._replace(next_offset=end)}
            self._committer.commit(self._layout.messages(news), moved)
            self._on_commit(news, time.monotonic() - began)
        self.reached = end


def _from_offset(offset: int, batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    rows = batches[0] if len(batches) == 1 else pa.concat_batches(batches)
    if not rows.num_rows:
        return rows
    return rows.slice(int(np.searchsorted(rows["offset"].to_numpy(), offset)))
