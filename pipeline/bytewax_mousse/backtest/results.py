"""Everywhere that a backtest's results go: stdout, output files, the report and the score."""

import sys
import threading
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from bytewax_mousse.backtest.labels import Labels
from bytewax_mousse.backtest.page_count import PageCount
from bytewax_mousse.backtest.run import BacktestPlan, BatchResult
from bytewax_mousse.backtest.summary import RejectCounts
from bytewax_mousse.backtest.table import IncidentTable
from bytewax_mousse.display import terminal
from bytewax_mousse.pages.report import Report, Trial
from bytewax_mousse.settings import Settings
from mousse_connectors import schemas
from mousse_connectors.files.findings import BadLine
from mousse_connectors.files.writing import open_output, replacing
from mousse_connectors.json_rows import json_rows
from mousse_connectors.printable import safe

_LONGEST_BAD_LINE = 4096


@dataclass(frozen=True, slots=True)
class Destinations:
    """`files` maps `residuals`, `changes`, `incidents` and `rejects` to their paths."""

    as_json: bool
    files: dict[str, Path]
    report: Path | None
    labels: Labels | None


class ResultWriter:
    """Writes each batch's results to every destination.

    It opens its files at once, so that a bad path is reported before the work and not after it.
    """

    def __init__(
        self, name: Path, to: Destinations, settings: Settings, closing: ExitStack
    ) -> None:
        self.changes = 0
        self.rejects = RejectCounts()
        self._page_counts = defaultdict[float, PageCount](lambda: PageCount(settings))
        self.pages = self._page_counts[settings.detector.arl]
        self._topic, self._arl = name.stem, settings.detector.arl
        self._labels = to.labels
        self._table = None if to.as_json else IncidentTable()
        self.notices: set[str] = set()
        self._lock = threading.Lock()
        residual_vector = settings.output.residual_vector
        layouts = {
            "residuals": schemas.RESIDUALS_WITH_VECTOR if residual_vector else schemas.RESIDUALS,
            "changes": schemas.CHANGES,
            "incidents": schemas.INCIDENTS,
            "rejects": schemas.REJECTS,
        }
        self._writers = {
            record: closing.enter_context(open_output(path, layouts[record]))
            for record, path in to.files.items()
        }
        self._report = closing.enter_context(Report(str(name))) if to.report else None
        self._report_draft = closing.enter_context(replacing(to.report)) if to.report else None

    def add(self, done: BatchResult, plan: BacktestPlan) -> None:
        with self._lock:
            for record, write in self._writers.items():
                write(getattr(done, record))
            self.rejects.add(done.rejects, plan.is_topic)
            for piece in done.pieces:
                self.pages.add(piece.outputs)
                if self._report:
                    self._report.add(piece.outputs, piece.observations)
                if self._labels:
                    self._labels.add_residuals(piece.outputs.residuals)
                    self._labels.add_alarms(self._arl, piece.outputs.changes)
                for arl, outputs in zip(plan.trials, piece.trials, strict=True):
                    self._page_counts[arl].add(outputs)
                    if self._labels:
                        self._labels.add_alarms(arl, outputs.changes)
                for notice in piece.notices:
                    if notice not in self.notices:
                        self.notices.add(notice)
                        terminal.warn(safe(notice))
            self._print(done)

    def add_bad_lines(self, lines: list[BadLine]) -> None:
        """Rejects of the file's reader, which never reach the dataflow. Called on its thread."""
        place = {"topic": self._topic, "partition": 0}
        rows = [
            place | {"offset": offset, "value": text[:_LONGEST_BAD_LINE], "reason": reason}
            for offset, text, reason in lines
        ]
        rejects = pa.RecordBatch.from_pylist(rows, schemas.REJECTS)
        with self._lock:
            self.rejects.add(rejects)
            if write := self._writers.get("rejects"):
                write(rejects)
            if self._report:
                residuals = pa.RecordBatch.from_pylist([], schemas.RESIDUALS)
                changes = pa.RecordBatch.from_pylist([], schemas.CHANGES)
                self._report.add(schemas.Outputs(self._topic, 0, 0, residuals, changes, rejects))

    def trials(self) -> list[Trial]:
        """One for each `arl`, the main one too. Ask once all has been added."""
        counts = sorted(self._page_counts.items())
        return [Trial(arl, each.changes, each.incidents, each.per_day()) for arl, each in counts]

    def print_table(self, entities: int) -> None:
        if self._table:
            self._table.print(entities)

    def write_report(self, settings: Settings, warnings: list[str]) -> None:
        if not (self._report and self._report_draft):
            return
        labels = self._labels
        trials = [it._replace(score=labels.score(it.arl)) if labels else it for it in self.trials()]
        known = labels.incidents() if labels else None
        self._report.write(self._report_draft, known, settings, trials, warnings)

    def _print(self, done: BatchResult) -> None:
        self.changes += len(done.changes)
        if self._table:
            for piece in done.pieces:
                self._table.add(piece.outputs.incidents, piece.outputs.residuals)
        else:
            sys.stdout.buffer.writelines(line + b"\n" for line in json_rows(done.changes))
            sys.stdout.buffer.flush()
