"""Runs a file's batches through the dataflow, and hands on the results in the file's order."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.backtest.shards import ShardAligner, merged, read_ahead, split_by_entity
from bytewax_mousse.dataflow.flow import run_to_end
from bytewax_mousse.partition.events import Observations
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch
from mousse_connectors.schemas import Outputs
from mousse_core import Config


@dataclass(frozen=True, slots=True)
class BacktestPlan:
    """The settings of a backtest. `trials` are further values of `arl` to run for comparison."""

    mapping: InputSettings
    detector: Config
    workers: int = 1
    trials: Sequence[float] = ()
    residual_vector: bool = False
    keep_observations: bool = False
    incidents: IncidentSettings | None = None
    calendar: CalendarSettings | None = None


@dataclass(frozen=True, slots=True)
class ShardResult:
    """What one shard made of one batch. `trials` holds the outputs at each further `arl`."""

    outputs: Outputs
    observations: Observations | None
    trials: list[Outputs]
    notices: list[str]


@dataclass(frozen=True)
class BatchResult:
    """What all shards made of one batch. Records are merged only if someone asks for them."""

    pieces: list[ShardResult]

    @cached_property
    def residuals(self) -> pa.RecordBatch:
        return merged([piece.outputs.residuals for piece in self.pieces])

    @cached_property
    def changes(self) -> pa.RecordBatch:
        return merged([piece.outputs.changes for piece in self.pieces])

    @cached_property
    def incidents(self) -> pa.RecordBatch:
        return merged([piece.outputs.incidents for piece in self.pieces])

    @cached_property
    def rejects(self) -> pa.RecordBatch:
        return merged([piece.outputs.rejects for piece in self.pieces])


def backtest(
    batches: Iterable[Batch], plan: BacktestPlan, collect: Callable[[BatchResult], None]
) -> list[AdvisedProcessor]:
    """Call `collect` for each batch and for the end. Returns the shards' finished processors."""
    shards: dict[int, _Shard] = {}
    aligner: ShardAligner[ShardResult] = ShardAligner(plan.workers)

    def new_shard(topic: str, partition: int) -> _Shard:
        shards[partition] = _Shard(topic, partition, plan)
        return shards[partition]

    def gather(piece: ShardResult) -> None:
        if pieces := aligner.add(piece.outputs.partition, piece):
            collect(BatchResult(pieces))

    if plan.workers == 1:
        run_to_end(batches, new_shard, gather)
    else:
        with read_ahead(
            split_by_entity(batches, plan.mapping, plan.workers), 2 * plan.workers
        ) as assigned:
            run_to_end(assigned, new_shard, gather, plan.workers)
    return [shards[partition].processor for partition in sorted(shards)]


class _Shard:
    def __init__(self, topic: str, partition: int, plan: BacktestPlan) -> None:
        self._keep_observations = plan.keep_observations
        self.processor = AdvisedProcessor(
            topic,
            partition,
            plan.mapping,
            plan.detector,
            residual_vector=plan.residual_vector,
            keep_observations=plan.keep_observations,
            incidents=plan.incidents,
            calendar=plan.calendar,
        )
        self._trials = [
            AdvisedProcessor(
                topic,
                partition,
                plan.mapping,
                replace(plan.detector, arl=arl),
                incidents=plan.incidents,
                calendar=plan.calendar,
            )
            for arl in plan.trials
        ]

    def process(self, batch: Batch) -> ShardResult:
        return self._piece(lambda processor: processor.process(batch))

    def finish(self) -> ShardResult:
        return self._piece(AdvisedProcessor.finish)

    def _piece(self, step: Callable[[AdvisedProcessor], Outputs]) -> ShardResult:
        return ShardResult(
            outputs=step(self.processor),
            observations=self.processor.take_observations() if self._keep_observations else None,
            trials=[step(trial) for trial in self._trials],
            notices=self.processor.notices(),
        )
