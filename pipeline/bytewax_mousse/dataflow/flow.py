"""The one dataflow, for files and for Kafka: batches -> a processor per partition -> outputs."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, Protocol, TypeVar

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import DynamicSource, StatelessSourcePartition
from bytewax.operators import StatefulBatchLogic
from bytewax.outputs import DynamicSink, Sink, StatelessSinkPartition
from bytewax.run import cli_main

from bytewax_mousse.dataflow.bytewax_internals import ONE_EPOCH
from bytewax_mousse.dataflow.placement import key_of
from mousse_connectors.batches import Batch

FLOW, READ, DETECT, WRITE = "mousse", "read", "detect", "write"

Result = TypeVar("Result", covariant=True)


class Stage(Protocol[Result]):
    """What the dataflow needs of a `Processor`."""

    def process(self, batch: Batch) -> Result: ...

    def finish(self) -> Result: ...


def detect_partitions(
    batches: Stream[Batch],
    logic: Callable[[Any], StatefulBatchLogic[Any, Any, Any]],
    sink: Sink[Any],
    workers: int,
) -> None:
    """Give each partition's batches, in order, to a `logic` of its own, and results to `sink`."""
    keyed = op.key_on("key", batches, lambda batch: key_of(batch.topic, batch.partition, workers))
    op.output(WRITE, op.stateful_batch(DETECT, keyed, logic), sink)


def run_to_end(
    batches: Iterable[Batch],
    new_processor: Callable[[str, int], Stage[Result]],
    collect: Callable[[Result], None],
    workers: int = 1,
) -> None:
    """Run the dataflow over finite input, with nothing saved, and finish every processor.

    `new_processor` gets a topic and a partition. `collect` is called on one thread at a time, in
    order within a partition. `batches` is read only a little ahead of it. An exception from any
    of the three ends the run and is raised here, as it is.
    """
    run = _FiniteRun(iter(batches), new_processor, collect, ahead=3 * workers)
    flow = Dataflow(FLOW)
    detect_partitions(
        op.input(READ, flow, _FiniteSource(run)),
        lambda _: _FiniteLogic(run),
        _FiniteSink(run),
        workers,
    )
    cli_main(flow, workers_per_process=workers, addresses=[], epoch_interval=ONE_EPOCH)
    if run.errors:
        raise run.errors[0]


class _FiniteRun(Generic[Result]):
    """What the workers of `run_to_end` share."""

    def __init__(
        self,
        batches: Iterator[Batch],
        new_processor: Callable[[str, int], Stage[Result]],
        collect: Callable[[Result], None],
        ahead: int,
    ) -> None:
        self.batches = batches
        self.new_processor = new_processor
        self.collect = collect
        self.collecting = threading.Lock()
        self.room = threading.Semaphore(ahead)
        self.errors: list[Exception] = []

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Keep any exception for later. In Bytewax it would print as a Rust panic."""
        try:
            yield
        except Exception as error:
            self.errors.append(error)


class _FiniteSource(DynamicSource[Batch]):
    def __init__(self, run: _FiniteRun[Any]) -> None:
        self._run = run

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_FinitePartition":
        return _FinitePartition(self._run, self._run.batches if worker_index == 0 else None)


class _FinitePartition(StatelessSourcePartition[Batch]):
    def __init__(self, run: _FiniteRun[Any], batches: Iterator[Batch] | None) -> None:
        self._run = run
        self._batches = batches

    def next_batch(self) -> list[Batch]:
        if self._run.errors:
            raise StopIteration
        taken: list[Batch] = []
        with self._run.catching():
            while self._batches and self._run.room.acquire(blocking=False):
                if (batch := next(self._batches, None)) is None:
                    self._batches = None
                else:
                    taken.append(batch)
        if not taken and not self._batches:
            raise StopIteration
        return taken


class _FiniteLogic(StatefulBatchLogic[Batch, Any, None]):
    def __init__(self, run: _FiniteRun[Any]) -> None:
        self._run = run
        self._processor: Stage[Any] | None = None

    def on_batch(self, values: list[Batch]) -> tuple[list[Any], bool]:
        results = []
        with self._run.catching():
            for batch in values:
                if self._processor is None:
                    self._processor = self._run.new_processor(batch.topic, batch.partition)
                results.append(self._processor.process(batch))
                self._run.room.release()
        return results, self.RETAIN

    def on_eof(self) -> tuple[list[Any], bool]:
        results = []
        with self._run.catching():
            if self._processor is not None and not self._run.errors:
                results.append(self._processor.finish())
        return results, self.DISCARD

    def snapshot(self) -> None:
        return None


class _FiniteSink(DynamicSink[tuple[str, Any]], StatelessSinkPartition[tuple[str, Any]]):
    def __init__(self, run: _FiniteRun[Any]) -> None:
        self._run = run

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_FiniteSink":
        return self

    def write_batch(self, items: Sequence[tuple[str, Any]]) -> None:
        with self._run.collecting, self._run.catching():
            for _, result in items:
                if not self._run.errors:
                    self._run.collect(result)
