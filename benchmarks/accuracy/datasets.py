"""Labelled streams on disk: a folder per set, with series.parquet and labels.csv."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mousse_core import Detector
from mousse_core.evaluate.scoring import LabelledSpan, Score, score_alarms
from mousse_core.simulate.stream import with_gaps

LABELLED = (
    *("cisco_fabric", "cisco_leaf7", "petshop", "nezha", "asd", "smd", "smd_more"),
    *("jumpstarter", "bgp", "ms_cloud", "nab"),
)


@dataclass(frozen=True)
class Stream:
    """One entity: `values` has shape (rows, features)."""

    values: NDArray[np.float64]
    times: NDArray[Any]
    incidents: list[LabelledSpan]

    def alarms(self, timed: bool = True, **settings: Any) -> list[int]:
        result = Detector(**settings).update_many(self.values, self.times if timed else None)
        return [change.seq for change in result.changes]

    def score(self, alarms: Any) -> Score:
        return score_alarms(alarms, self.incidents, len(self.values))


def load_set(folder: Path) -> list[Stream]:
    table = pq.read_table(folder / "series.parquet")
    entities = table["entity"].to_numpy()
    features = table.drop_columns(["entity", "time"]).columns
    values = np.column_stack([column.to_numpy() for column in features]).astype(np.float64)
    with (folder / "labels.csv").open(newline="") as file:
        labels = list(csv.DictReader(file))
    return [
        Stream(
            values[entities == entity],
            table["time"].to_numpy()[entities == entity],
            [
                LabelledSpan(int(label["start"]), int(label["end"]), label["kind"])
                for label in labels
                if label["entity"] == entity
            ],
        )
        for entity in dict.fromkeys(entities)
    ]


def set_aside(streams: list[Stream]) -> list[Stream]:
    """Every third entity, from the second. The defaults were not chosen on these."""
    return streams[1::3]


def chosen_on(streams: list[Stream]) -> list[Stream]:
    return [stream for index, stream in enumerate(streams) if index % 3 != 1]


def thinned(streams: list[Stream], rate: float, seed: int = 0) -> list[Stream]:
    """The same streams with entries removed at random."""
    rng = np.random.default_rng(seed)
    return [replace(stream, values=with_gaps(stream.values, rate, rng)) for stream in streams]


def score_detector(streams: list[Stream], **settings: Any) -> Score:
    """Our detector at its own threshold, pooled over a set."""
    return sum((stream.score(stream.alarms(**settings)) for stream in streams), Score())
