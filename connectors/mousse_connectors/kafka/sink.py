"""The Kafka sink: the outputs of some input partitions, each committed once.

Every row names the offset that caused it, and the group's offset is committed with the rows.
After a crash the source replays from the last snapshot, and rows below that offset are dropped.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.transactions import RENEW_SECONDS, Committer, Outgoing
from mousse_connectors.schemas import Outputs

_RECORDS = ("residuals", "changes", "rejects", "incidents")
_BACKLOG_BYTES = 3 * 2**24  # Enough to hide the round trips of a transaction with a distant broker.
_SCHEMA_BYTES = 4096  # About what a change or an incident gains as a message of its own.
_LONGEST_UNRENEWED_SECONDS = 600.0  # For an idle partition's offset, while others keep us busy.


class BatchOutput(NamedTuple):
    """The output that a batch caused, and the fingerprint of its last message.

    `messages` counts all of the partition's so far. With a `receipt`, it is instead the output of a
    command, which is never a repeat and is committed together with that message.
    """

    outputs: Outputs
    fingerprint: Fingerprint | None
    messages: int = 0
    receipt: Outgoing | None = None


class OutputWriter:
    """Commits in the background, so that a transaction's round trips cost the workers nothing.

    `write` never blocks: the source must hold back while the writer `is_behind`. The writer's
    thread calls `on_commit` with what was new and the seconds it took, and `on_error`, which must
    not return. The `committer` has claimed the partitions.
    """

    def __init__(
        self,
        committer: Committer,
        group: ConsumerGroup,
        layout: OutputTopics,
        on_commit: Callable[[list[Outputs], float], None],
        on_error: Callable[[Exception], NoReturn],
    ) -> None:
        self._committer = committer
        self._committed_offsets = group.committed_offsets
        self._layout = layout
        self._on_commit = on_commit
        self._on_error = on_error
        self._pending: list[BatchOutput] = []
        self._backlog_bytes = 0
        self._changed = threading.Condition()
        self._stopping = False
        self.busy_since: float | None = None
        """When, by `time.monotonic`, the commit under way began."""
        self._thread = threading.Thread(target=self._work, name="write", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        return self._backlog_bytes > _BACKLOG_BYTES

    def write(self, result: BatchOutput) -> None:
        with self._changed:
            self._pending.append(result)
            self._backlog_bytes += _size(result)
            self._changed.notify_all()

    def wait_for(self, partition: Partition, offset: int, commands: int = 0) -> None:
        """Block until the output below `offset`, and that of so many commands, is committed.

        A snapshot must never be ahead of it.
        """

        def is_there() -> bool:
            reached = self._committed_offsets[partition]
            return reached.next_offset >= offset and reached.commands >= commands

        with self._changed:
            self._changed.wait_for(is_there)

    def stop(self) -> None:
        """Commit what is left, and make sure that the partitions are still ours."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        try:
            last, renewed = False, time.monotonic()
            while not last:
                with self._changed:
                    self._changed.wait_for(lambda: self._pending or self._stopping, RENEW_SECONDS)
                    taken, self._pending = self._pending, []
                    last = self._stopping and not taken
                self.busy_since = now = time.monotonic()
                self._commit(taken, now)
                if not taken or now - renewed > _LONGEST_UNRENEWED_SECONDS:
                    self._committer.renew()
                    renewed = now
                self.busy_since = None
                with self._changed:
                    self._backlog_bytes -= sum(map(_size, taken))
                    self._changed.notify_all()
        except Exception as error:
            self._on_error(error)

    def _commit(self, taken: list[BatchOutput], began: float) -> None:
        moved: dict[Partition, CommittedOffset] = {}
        fresh: defaultdict[Partition, list[Outputs]] = defaultdict(list)
        for outputs, fingerprint, messages, receipt in taken:
            partition = Partition(outputs.topic, outputs.partition)
            last = moved.get(partition) or self._committed_offsets[partition]
            if receipt:
                moved[partition] = last._replace(commands=last.commands + 1)
                fresh[partition].append(outputs)
            elif outputs.next_offset > last.next_offset:
                moved[partition] = last._replace(
                    next_offset=outputs.next_offset,
                    fingerprint=fingerprint or last.fingerprint,
                    messages=messages,
                )
                fresh[partition].append(_from_offset(last.next_offset, outputs))
        if not moved:
            return
        joined = list(map(_joined, fresh.values()))
        receipts = [each.receipt for each in taken if each.receipt]

        def lay_out(most_bytes: int) -> Iterable[Outgoing]:
            rows = (self._layout.messages(outputs, most_bytes) for outputs in joined)
            return chain(*rows, receipts)

        self._committer.commit(lay_out, moved)
        self._on_commit(joined, time.monotonic() - began)


def _size(result: BatchOutput) -> int:
    records = (getattr(result.outputs, name) for name in _RECORDS)
    singles = len(result.outputs.changes) + len(result.outputs.incidents)
    return (
        1024
        + _SCHEMA_BYTES * singles
        + sum(rows.get_total_buffer_size() for rows in records if rows.num_rows)
    )


def _from_offset(offset: int, outputs: Outputs) -> Outputs:
    def later(rows: pa.RecordBatch) -> pa.RecordBatch:
        if not rows.num_rows:
            return rows
        return rows.slice(int(np.searchsorted(rows["offset"].to_numpy(), offset)))

    return replace(outputs, **{name: later(getattr(outputs, name)) for name in _RECORDS})


def _joined(parts: list[Outputs]) -> Outputs:
    def joined(name: str) -> pa.RecordBatch:
        batches = [rows for each in parts if (rows := getattr(each, name)).num_rows]
        return pa.concat_batches(batches) if batches else getattr(parts[0], name)

    if len(parts) == 1:
        return parts[0]
    return replace(parts[-1], **{name: joined(name) for name in _RECORDS})
