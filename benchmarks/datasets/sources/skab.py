"""Runs of a water-pump test bed, with the change-points that Katser and Kozitsin labelled."""

from pathlib import Path

import numpy as np
from pyarrow import csv

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, unscored

SOURCE = Repository("waico/SKAB", "f3d94c49e08bcebba810eec28f5b7cc82523441d")
RUNS = {"other": range(1, 15), "valve1": range(16), "valve2": range(4)}
UNSCORED_ROWS = 400  # The leaderboard's training part.


def _run(name: str, path: Path) -> Entity:
    table = csv.read_csv(path, parse_options=csv.ParseOptions(delimiter=";"))
    features = [x for x in table.column_names if x not in ("datetime", "anomaly", "changepoint")]
    values = np.column_stack([table[feature].to_numpy() for feature in features])
    labels = [unscored(UNSCORED_ROWS)]
    if "changepoint" in table.column_names:
        rows = np.flatnonzero(table["changepoint"].to_numpy() == 1).tolist()
        labels += [Label(row, row + 1, "changepoint") for row in rows]
    return Entity(name, table["datetime"].to_numpy(), features, values, labels)


def convert(fetch: Fetch) -> list[Entity]:
    return [_run("anomaly-free", fetch(SOURCE, "data/anomaly-free/anomaly-free.csv"))] + [
        _run(f"{folder}-{number}", fetch(SOURCE, f"data/{folder}/{number}.csv"))
        for folder, numbers in RUNS.items()
        for number in numbers
    ]
