"""The stateful step of the service: one partition's `Processor`, with its snapshots."""

import time
from dataclasses import replace
from functools import partial

from bytewax.operators import StatefulBatchLogic

from bytewax_mousse.advice.watched import WatchedProcessor
from bytewax_mousse.dataflow.pacing import Epochs
from bytewax_mousse.errors import UsageError
from bytewax_mousse.monitoring import metrics
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import ProcessorReport
from bytewax_mousse.service.stopping import halting
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.snapshots import Models
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.source import Fetched
from mousse_connectors.schemas import Outputs
from mousse_core.state import StateError


class PartitionLogic(StatefulBatchLogic[Fetched, Outputs, bytes]):
    """Makes one `Outputs` of each batch. The end of the input closes no bucket: more may come."""

    def __init__(
        self,
        settings: Settings,
        folder: StateFolder,
        health: Health,
        epochs: Epochs,
        resume_state: bytes | None,
    ) -> None:
        self._arguments = settings.input, settings.detector, settings.output.residual_vector
        self._folder = folder
        self._health = health
        self._epochs = epochs
        self._processor: WatchedProcessor | None = None
        self._offset = 0
        self._saved: Models | None = None
        self._outdated_file: str | None = None
        if resume_state is not None:
            with halting():
                self._resume(Models.from_bytes(resume_state))

    def on_batch(self, values: list[Fetched]) -> tuple[list[Outputs], bool]:
        with halting():
            return [self._process(batch) for batch in values], self.RETAIN

    def snapshot(self) -> bytes:
        self._epochs.saving(time.time())
        with halting():
            if self._saved and self._saved.file and self._saved.offset == self._offset:
                return self._saved.to_bytes()
            with metrics.SNAPSHOT_SECONDS.time():
                return self._save()

    def _adopt(self, partition: Partition, processor: WatchedProcessor) -> WatchedProcessor:
        self._partition = partition
        self._processor = processor
        self._report = ProcessorReport(partition, processor)
        return processor

    def _process(self, batch: Fetched) -> Outputs:
        partition = Partition(batch.topic, batch.partition)
        processor = self._processor or self._adopt(
            partition, WatchedProcessor(batch.topic, batch.partition, *self._arguments)
        )
        outputs = self._health.outlast(partition, partial(processor.process, batch))
        self._offset = batch.next_offset
        self._report.update()
        return replace(outputs, next_offset=batch.next_offset)

    def _resume(self, models: Models) -> None:
        with self._folder.explaining_damage(models.partition):
            data = self._folder.files.load(models)
            try:
                processor = WatchedProcessor.from_bytes(data, *self._arguments)
            except StateError as misfit:
                WatchedProcessor.from_bytes(
                    data
                )  # Raises if the state is at fault, and not the settings.
                raise UsageError(
                    f"{models.partition}: {misfit}. "
                    f"Change that back, or {self._folder.how_to_reset}"
                ) from None
        self._adopt(models.partition, processor)
        self._offset = models.offset
        self._saved = replace(models, inline=b"")
        metrics.STATE_BYTES.labels(*models.partition).set(len(data))

    def _save(self) -> bytes:
        assert self._processor is not None
        # Input has flowed since the last snapshot, so that one is on disk, and the one before it
        # is no longer needed.
        self._folder.files.delete(self._outdated_file)
        self._outdated_file = self._saved.file if self._saved else None
        data = self._processor.to_bytes()
        metrics.STATE_BYTES.labels(*self._partition).set(len(data))
        models = self._folder.files.save(self._partition, self._offset, data)
        self._saved = replace(models, inline=b"")
        return models.to_bytes()
