"""The stateful step of `detect`: one processor for each partition, saved by Bytewax's recovery."""

import logging
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import msgspec
import numpy as np
from bytewax.operators import StatefulBatchLogic

from bytewax_mousse.operators import released_state
from bytewax_mousse.operators.batching import OUT_OF_ORDER, KeyedItems, value_of
from bytewax_mousse.operators.options import Options
from bytewax_mousse.operators.processor import OperatorProcessor
from bytewax_mousse.operators.released_state import KIND, Lookup
from mousse_connectors.batches import NO_TIME, Messages
from mousse_connectors.schemas import Outputs
from mousse_core import StateError
from mousse_core.state import pack, unpack

log = logging.getLogger(__name__)

_VERSION = 3
# A source may give one item at a time, and a batch costs as much as some hundred items. So keyed
# items are gathered, until there are this many or the first has waited this long.
_BATCH_ITEMS, _GATHER = 4096, timedelta(milliseconds=50)


class Processed(NamedTuple):
    """What one batch has caused."""

    outputs: Outputs
    feature_names: dict[tuple[str, int], list[str]]
    rejected: list[tuple[str, Any]] | None  # The item of each reject, or None if they are Kafka's.
    reached_before: int  # The processor had taken the offsets below this one already.
    first_offset: int


Input = KeyedItems | Messages | Lookup


class PartitionLogic(StatefulBatchLogic[Input, Processed, bytes]):
    """`warned` holds the warnings that any partition has given."""

    def __init__(self, options: Options, warned: set[str], snapshot: bytes | None) -> None:
        self._options, self._warned = options, warned
        self._processor: OperatorProcessor | None = None
        self._pending = KeyedItems([], [], [], [])
        self._lookups: Counter[str] = Counter()  # Those awaited, or negative if one came early.
        self._is_keyed = False
        self._last_offset = -1  # Of Kafka, in this run.
        self._due: datetime | None = None
        if snapshot is not None:
            self._restore(snapshot)
            # Bytewax keeps what a crash left of an unfinished epoch, and takes it as valid once a
            # later run has passed that epoch. Waking up at once has it overwritten.
            self._due = datetime.now(UTC)

    def on_batch(self, values: list[Input]) -> tuple[list[Processed], bool]:
        results = []
        for value in values:
            if isinstance(value, Messages):
                results.append(self._from_kafka(value))
                continue
            self._is_keyed = True
            if isinstance(value, Lookup):
                self._expect([value.key], -1)
                if value.state is not None:
                    released_state.adopt(self._open(), self._options, value.key, value.state)
            else:
                self._expect(value.first_seen, 1)
                self._pending.keys.extend(value.keys)
                self._pending.messages.extend(value.messages)
                self._pending.values.extend(value.values)
        if self._pending.keys:
            self._due = self._due or datetime.now(UTC) + _GATHER
            if len(self._pending.keys) >= _BATCH_ITEMS:
                results += self._flush()
        return results, self.RETAIN

    def on_notify(self) -> tuple[list[Processed], bool]:
        results = self._flush()
        self._due = datetime.now(UTC) + _GATHER if self._pending.keys else None
        return results, self.RETAIN

    def notify_at(self) -> datetime | None:
        return self._due

    def on_eof(self) -> tuple[list[Processed], bool]:
        """Close the open buckets, as at the end of a file. But a Kafka topic goes on."""
        results = self._flush()
        self._due = None
        if self._is_keyed and (processor := self._processor):
            outputs, offset = processor.finish(), processor.next_offset
            results.append(Processed(outputs, processor.feature_names, [], offset, offset))
            self._warn(processor)
        return results, self.RETAIN

    def _expect(self, keys: list[str], lookups: int) -> None:
        for key in keys:
            self._lookups[key] += lookups
            if not self._lookups[key]:
                del self._lookups[key]

    def _open(self, topic: str | None = None, partition: int = 0) -> OperatorProcessor:
        if self._processor is None:
            it = self._options
            self._processor = OperatorProcessor(
                topic or it.step_id,
                partition,
                it.input,
                it.detector,
                incidents=it.incidents,
                calendar=it.calendar,
            )
        self._processor.has_offsets = not self._is_keyed
        return self._processor

    def _from_kafka(self, batch: Messages) -> Processed:
        if batch.offsets[0] <= self._last_offset:
            raise ValueError(OUT_OF_ORDER.format(f"{batch.topic}:{batch.partition}"))
        self._last_offset = int(batch.offsets[-1])
        return self._process(self._open(batch.topic, batch.partition), batch)

    def _flush(self) -> list[Processed]:
        keys, messages, values, _ = self._pending
        if not keys or max(self._lookups.values(), default=0) > 0:
            return []
        self._pending, self._due = KeyedItems([], [], [], []), None
        processor = self._open()
        first, encoded = processor.next_offset, {key: _encoded(key) for key in set(keys)}
        columns = first + np.arange(len(keys)), np.full(len(keys), NO_TIME)
        batch = Messages(processor.topic, 0, *columns, list(map(encoded.get, keys)), messages)
        result = self._process(processor, batch)
        places = (offset - first for offset in result.outputs.rejects["offset"].to_pylist())
        return [result._replace(rejected=[(keys[place], values[place]) for place in places])]

    def _process(self, processor: OperatorProcessor, batch: Messages) -> Processed:
        before = processor.next_offset
        outputs = processor.process(batch)
        self._warn(processor)
        return Processed(outputs, processor.feature_names, None, before, int(batch.offsets[0]))

    def _warn(self, processor: OperatorProcessor) -> None:
        for notice in processor.notices():
            if notice not in self._warned:
                self._warned.add(notice)
                log.warning("%s: %s", self._options.step_id, notice)

    def snapshot(self) -> bytes:
        parts = {
            "processor": self._processor.to_bytes() if self._processor else b"",
            "pending": msgspec.msgpack.encode(
                [[*map(_encoded, self._pending.keys)], self._pending.messages]
            ),
        }
        meta = {"partitions": self._options.partitions if self._is_keyed else None}
        arrays = {name: np.frombuffer(data, np.uint8) for name, data in parts.items()}
        return pack(KIND, _VERSION, meta, arrays)

    def _restore(self, snapshot: bytes) -> None:
        saved, it = unpack(KIND, _VERSION, snapshot), self._options
        self._is_keyed = (partitions := saved.meta["partitions"]) is not None
        if self._is_keyed and partitions != it.partitions:
            raise StateError(
                f"the saved models of step {it.step_id!r} are spread over {partitions} partitions: "
                f"give `detect` the keyword partitions={partitions}"
            )
        if len(state := saved.arrays["processor"]):
            self._processor = OperatorProcessor.from_bytes(
                state.tobytes(),
                it.input,
                it.detector,
                incidents=it.incidents,
                calendar=it.calendar,
            )
            self._processor.has_offsets = not self._is_keyed
        keys, messages = msgspec.msgpack.decode(saved.arrays["pending"].data)
        keys = [key.decode(errors="surrogatepass") for key in keys]
        self._pending = KeyedItems(keys, messages, list(map(value_of, messages)), [])


def _encoded(key: str) -> bytes:
    return key.encode(errors="surrogatepass")
