"""How incidents fit the labelled ones: python -m benchmarks.incidents DATA_FOLDER [SET ...]"""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks.accuracy.datasets import load_set
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from mousse_core.evaluate.scoring import EARLY, UNSCORED, LabelledSpan

SETS = "cisco_fabric cisco_leaf7 petshop nezha asd smd smd_more jumpstarter bgp ms_cloud nab"
NEAR_ROWS = 10


@dataclass
class Fit:
    """One entry per caught label. An end is ours less the label's, in rows; inf if still open."""

    labels: int = 0
    counts: list[int] = field(default_factory=list)
    ends: list[float] = field(default_factory=list)
    changes: int = 0
    incidents: int = 0
    settled: int = 0

    def add(
        self, label: LabelledSpan, alarms: list[int], ours: list[dict[str, Any]], rows: int
    ) -> None:
        """Ours are those that a change during the label, or until its deadline, belongs to."""
        self.labels += 1
        if not any(label.start - EARLY <= alarm < label.deadline for alarm in alarms):
            return
        during = [at for at in alarms if label.start - EARLY <= at < max(label.end, label.deadline)]
        met = [each for each in ours if each["joined"].intersection(during)]
        self.counts.append(len(met))
        if met and label.end < rows:  # A label that lasts to the last row has no end to find.
            end = met[-1]["end_seq"]
            self.ends.append(np.inf if end is None else end - label.end)

    def row(self, name: str) -> str:
        counts, ends = np.array(self.counts), np.array(self.ends)
        cells = [name, f"{len(counts)} of {self.labels}", "", "", "", ""]
        if len(counts):
            cells[2:4] = f"{np.median(counts):g}", f"{np.mean(counts == 1):.0%}"
        if len(ends):
            cells[4:6] = f"{np.median(abs(ends)):g}", f"{np.mean(abs(ends) <= NEAR_ROWS):.0%}"
        totals = (self.changes, self.incidents, self.settled)
        return f"| {' | '.join([*cells, *map(str, totals)])} |"


def measure(folder: Path, fits: list[Fit]) -> None:
    table = pq.read_table(folder / "series.parquet").combine_chunks().to_batches()[0]
    processor = Processor(folder.name, 0, InputSettings(), Config())
    outputs = processor.process(Rows(folder.name, 0, np.arange(len(table)), table))
    changes = outputs.changes.select(["entity", "seq"]).to_pylist()
    incidents: dict[str, dict[str, Any]] = {}
    fields = ["id", "entity", "state", "changes", "seq", "end_seq"]
    for step in outputs.incidents.select(fields).to_pylist():
        incident = incidents.setdefault(step["id"], {"changes": 0, "joined": set()})
        if step["changes"] > incident["changes"]:
            incident["joined"].add(step["seq"])
        incident.update(step)
    entities = dict.fromkeys(table["entity"].to_pylist())
    for entity, stream in zip(entities, load_set(folder), strict=True):
        alarms = [change["seq"] for change in changes if change["entity"] == entity]
        ours = [each for each in incidents.values() if each["entity"] == entity]
        for fit in fits:
            fit.changes += len(alarms)
            fit.incidents += len(ours)
            fit.settled += sum(each["state"] == "settled" for each in ours)
            for label in stream.incidents:
                if label.kind != UNSCORED:
                    fit.add(label, alarms, ours, len(stream.values))


def main(data: Path, names: list[str]) -> None:
    print(
        "| Set | Labels caught | Median incidents each | Exactly one | Median rows between ends "
        f"| Within {NEAR_ROWS} rows | All changes | All incidents | Settled |\n{'|---' * 9}|"
    )
    total = Fit()
    for name in names or SETS.split():
        measure(data / name, [fit := Fit(), total])
        print(fit.row(name), flush=True)
    print(total.row("All"))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
