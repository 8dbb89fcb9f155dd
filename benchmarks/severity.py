"""How well severity ranks the labelled incidents: python -m benchmarks.severity DATA_FOLDER

An incident is *labelled* if it opens during a labelled fault, or in the rows around one in which
an alarm is not false. Each incident counts with its final severity.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy.stats import mannwhitneyu

from benchmarks.accuracy.datasets import LABELLED, Stream, chosen_on, load_set, set_aside
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from mousse_core.evaluate.scoring import UNSCORED

CRITICAL = 100
FEWEST = 5  # A set has an area under the ROC curve if it has so many incidents of each sort.


@dataclass
class Ranking:
    labelled: list[float] = field(default_factory=list)
    others: list[float] = field(default_factory=list)
    quiet_rows: int = 0

    def add(self, stream: Stream, incidents: list[tuple[int, float]]) -> None:
        """`incidents` holds the row at which each opened, and its severity."""
        self.quiet_rows += stream.score([]).quiet_rows
        unscored = [label for label in stream.incidents if label.kind == UNSCORED]
        for opened, severity in incidents:
            if not any(label.start <= opened < label.end for label in unscored):
                is_false = stream.score([opened]).false_alarms
                (self.others if is_false else self.labelled).append(severity)

    @property
    def area(self) -> float:
        if min(len(self.labelled), len(self.others)) < FEWEST:
            return np.nan
        wins = mannwhitneyu(self.labelled, self.others).statistic
        return float(wins / len(self.labelled) / len(self.others))

    @property
    def critical_share(self) -> float:
        """Of the labelled incidents."""
        return sum(each >= CRITICAL for each in self.labelled) / max(len(self.labelled), 1)

    @property
    def false_criticals(self) -> float:
        """In 100,000 quiet rows."""
        return 1e5 * sum(each >= CRITICAL for each in self.others) / max(self.quiet_rows, 1)


def rank(folder: Path) -> dict[str, Ranking]:
    """One set's incidents: on the entities that the constants were chosen on, the rest, and all."""
    table = pq.read_table(folder / "series.parquet").combine_chunks().to_batches()[0]
    processor = Processor(folder.name, 0, InputSettings(), Config())
    records = processor.process(Rows(folder.name, 0, np.arange(len(table)), table)).incidents
    found: dict[str, dict[str, tuple[int, float]]] = {
        entity: {} for entity in table["entity"].unique().to_pylist()
    }
    for record in records.select(["id", "entity", "seq", "severity"]).to_pylist():
        own = found[record["entity"]]
        own[record["id"]] = own.get(record["id"], (record["seq"],))[0], record["severity"]
    streams = load_set(folder)
    incidents = {id(it): [*own.values()] for it, own in zip(streams, found.values(), strict=True)}
    parts = {"Chosen on": chosen_on(streams), "Set aside": set_aside(streams), "All": streams}
    rankings = {name: Ranking() for name in parts}
    for name, part in parts.items():
        for stream in part:
            rankings[name].add(stream, incidents[id(stream)])
    return rankings


def pooled(rankings: list[Ranking]) -> Ranking:
    return Ranking(
        [severity for each in rankings for severity in each.labelled],
        [severity for each in rankings for severity in each.others],
        sum(each.quiet_rows for each in rankings),
    )


def main(data: Path) -> None:
    sets = {name: rank(data / name) for name in LABELLED}
    print(
        "| Entities | Labelled incidents | Others | Mean area under the ROC curve | Sets in it "
        f"| Labelled that are critical | Other criticals in 100,000 quiet rows |\n{'|---' * 7}|"
    )
    for part in next(iter(sets.values())):
        rankings = [each[part] for each in sets.values()]
        areas, total = [it.area for it in rankings if not np.isnan(it.area)], pooled(rankings)
        print(
            f"| {part} | {len(total.labelled)} | {len(total.others)} | {np.mean(areas):.2f} "
            f"| {len(areas)} | {total.critical_share:.0%} | {total.false_criticals:.1f} |"
        )
    areas = (f"{name} {it['All'].area:.2f}" for name, it in sets.items() if it["All"].area >= 0)
    print(f"\nBy set, on all entities: {', '.join(areas)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
