"""Runs batches through the dataflow, and hands on the results in their order."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pyarrow as pa

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.backtest.shards import ShardAligner, merged, read_ahead, split_by_entity
from bytewax_mousse.dataflow.flow import run_to_end
from bytewax_mousse.partition.events import Observations
from bytewax_mousse.settings import Settings
from mousse_connectors.batches import Batch
from mousse_connectors.schemas import Outputs


@dataclass(frozen=True, slots=True)
class BacktestPlan:
    """The settings of each view, or of no view. `trials` are further values of `arl` to compare.

    A topic, unlike a file, has partitions of its own, and has no end at which its buckets close.
    """

    views: dict[str, Settings]
    workers: int = 1
    trials: Sequence[float] = ()
    keep_observations: bool = False
    is_topic: bool = False


@dataclass(frozen=True, slots=True)
class ShardResult:
    """What one view of a shard made of one batch. `trials` are the outputs at other `arl`s."""

    outputs: Outputs
    observations: Observations | None
    trials: list[Outputs]
    notices: list[str]


@dataclass(frozen=True)
class BatchResult:
    """What all shards made of one batch. Records are merged only if someone asks for them."""

    pieces: list[ShardResult]
    partition: int = 0

    @cached_property
    def residuals(self) -> pa.RecordBatch:
        return merged([piece.outputs.residuals for piece in self.pieces], self.partition)

    @cached_property
    def changes(self) -> pa.RecordBatch:
        return merged([piece.outputs.changes for piece in self.pieces], self.partition)

    @cached_property
    def incidents(self) -> pa.RecordBatch:
        return merged([piece.outputs.incidents for piece in self.pieces], self.partition)

    @cached_property
    def rejects(self) -> pa.RecordBatch:
        return merged([piece.outputs.rejects for piece in self.pieces], self.partition)


def backtest(
    batches: Iterable[Batch], plan: BacktestPlan, collect: Callable[[BatchResult], None]
) -> dict[str, list[AdvisedProcessor]]:
    """Call `collect` for each batch and for a file's end. Returns each view's processors."""
    shards: dict[tuple[str, int], _Shard] = {}
    aligner: ShardAligner[list[ShardResult]] = ShardAligner(plan.workers)

    def new_shard(topic: str, partition: int) -> _Shard:
        return shards.setdefault((topic, partition), _Shard(topic, partition, plan))

    def gather(pieces: list[ShardResult]) -> None:
        if pieces and plan.is_topic:
            collect(BatchResult(pieces, pieces[0].outputs.partition))
        elif pieces and (aligned := aligner.add(pieces[0].outputs.partition, pieces)):
            collect(BatchResult([piece for each in aligned for piece in each]))

    if plan.workers == 1:
        run_to_end(batches, new_shard, gather)
    else:
        (view,) = plan.views.values()
        with read_ahead(
            split_by_entity(batches, view.input, plan.workers), 2 * plan.workers
        ) as ready:
            run_to_end(ready, new_shard, gather, plan.workers)
    return {
        name: [shards[key].views[name].processor for key in sorted(shards)] for name in plan.views
    }


class _Shard:
    def __init__(self, topic: str, partition: int, plan: BacktestPlan) -> None:
        self._has_end = not plan.is_topic
        self.views = {
            name: _View(topic, partition, view, plan) for name, view in plan.views.items()
        }

    def process(self, batch: Batch) -> list[ShardResult]:
        return [view.piece(lambda it: it.process(batch)) for view in self.views.values()]

    def finish(self) -> list[ShardResult]:
        views = self.views.values() if self._has_end else ()
        return [view.piece(AdvisedProcessor.finish) for view in views]


class _View:
    def __init__(self, topic: str, partition: int, settings: Settings, plan: BacktestPlan) -> None:
        self._keep_observations = plan.keep_observations
        new = partial(
            AdvisedProcessor,
            topic,
            partition,
            settings.input,
            incidents=settings.incidents,
            calendar=settings.calendar,
        )
        vector = settings.output.residual_vector
        self.processor = new(settings.detector, vector, plan.keep_observations)
        self._trials = [new(replace(settings.detector, arl=arl)) for arl in plan.trials]

    def piece(self, step: Callable[[AdvisedProcessor], Outputs]) -> ShardResult:
        return ShardResult(
            outputs=step(self.processor),
            observations=self.processor.take_observations() if self._keep_observations else None,
            trials=[step(trial) for trial in self._trials],
            notices=self.processor.notices(),
        )
