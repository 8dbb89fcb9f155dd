"""The Kafka sink: each input partition's outputs, committed once.

Every row names the offset that caused it, and the group's offset is committed with the rows.
After a crash the source replays from the last snapshot, and rows below that offset are dropped.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from mousse_connectors.kafka.committed_offset import Fingerprint
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer
from mousse_connectors.schemas import Outputs

_RECORDS = ("residuals", "changes", "rejects", "incidents")


class BatchOutput(NamedTuple):
    """The output that a batch caused, and the fingerprint of its last message."""

    outputs: Outputs
    fingerprint: Fingerprint | None


class PartitionWriter:
    """Commits in the background, so that a transaction's round trips cost the worker nothing.

    `write` never blocks: the source must hold back while `reached` is far behind it. The writer's
    thread calls `on_commit` with what was new and the seconds it took, and `on_error`, which must
    not return. The `committer` has claimed the partition.
    """

    def __init__(
        self,
        partition: Partition,
        committer: Committer,
        group: ConsumerGroup,
        layout: OutputTopics,
        on_commit: Callable[[Outputs, float], None],
        on_error: Callable[[Exception], NoReturn],
    ) -> None:
        self._partition = partition
        self._committer = committer
        self._committed_offsets = group.committed_offsets
        self._layout = layout
        self._on_commit = on_commit
        self._on_error = on_error
        self._pending: list[BatchOutput] = []
        self._changed = threading.Condition()
        self._stopping = False
        self.reached = 0
        """The output of all that was written below this offset is committed, now or earlier."""
        self.busy_since: float | None = None
        """When, by `time.monotonic`, the commit under way began."""
        self._thread = threading.Thread(target=self._work, name=f"write {partition}", daemon=True)
        self._thread.start()

    def write(self, result: BatchOutput) -> None:
        with self._changed:
            self._pending.append(result)
            self._changed.notify_all()

    def wait_for(self, offset: int) -> None:
        """Block until the output below `offset` is committed.

        A snapshot must never be ahead of it.
        """
        with self._changed:
            self._changed.wait_for(
                lambda: self._committed_offsets[self._partition].next_offset >= offset
            )

    def stop(self) -> None:
        """Commit what is left, and make sure that the partition is still ours."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        try:
            last = False
            while not last:
                with self._changed:
                    self._changed.wait_for(lambda: self._pending or self._stopping, RENEW_SECONDS)
                    taken, self._pending = self._pending, []
                    last = self._stopping and not taken
                self.busy_since = time.monotonic()
                if taken:
                    self._commit(taken, self.busy_since)
                else:
                    self._committer.renew()
                self.busy_since = None
                with self._changed:
                    self._changed.notify_all()
        except Exception as error:
            self._on_error(error)

    def _commit(self, taken: list[BatchOutput], began: float) -> None:
        committed_offset = self._committed_offsets[self._partition]
        outputs, fingerprints = zip(*taken, strict=True)
        end = outputs[-1].next_offset
        if end > committed_offset.next_offset:
            rows = {
                name: _from_offset(
                    committed_offset.next_offset, [getattr(each, name) for each in outputs]
                )
                for name in _RECORDS
            }
            fresh = replace(outputs[-1], **rows)
            fingerprint = next(filter(None, reversed(fingerprints)), committed_offset.fingerprint)
            moved = {
                self._partition: committed_offset._replace(next_offset=end, fingerprint=fingerprint)
            }
            self._committer.commit(partial(self._layout.messages, fresh), moved)
            self._on_commit(fresh, time.monotonic() - began)
        self.reached = end


def _from_offset(offset: int, batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    rows = batches[0] if len(batches) == 1 else pa.concat_batches(batches)
    if not rows.num_rows:
        return rows
    return rows.slice(int(np.searchsorted(rows["offset"].to_numpy(), offset)))
