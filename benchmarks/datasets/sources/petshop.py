"""Faults injected into a pet adoption site.

The source has only five rows of each fault. They are appended to the last day of a quiet recording
at the same level of traffic.
"""

import csv
import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, regular_times, unscored

SOURCE = Repository(
    "amazon-science/petshop-root-cause-analysis", "1c5992dc46a02c988a027e2219036d59e8158a91"
)
TRAFFIC_LEVELS = ("low_traffic", "high_traffic")
FAULTS = sorted(  # Every other one.
    f"{part}/issue_{number}"
    for part, count in (("test", 18), ("train", 8))
    for number in range(0, count, 2)
)
QUIET_ROWS, UNSCORED_ROWS = 288, 100
ROWS_BEFORE_FAULT = 1  # A fault's file starts with the five minutes before it.

Metrics = dict[str, NDArray[np.float64]]


def _without_spaces(name: str) -> str:
    """Spaces separate the features of a label."""
    return name.replace(" ", "_")


def _read_metrics(path: Path) -> Metrics:
    """Three header lines give a column's service, metric and statistic. A fourth names the time."""
    with path.open(newline="", encoding="utf-8") as file:
        services, metrics, statistics, _, *rows = (cells[1:] for cells in csv.reader(file))
    names = map(":".join, zip(services, metrics, statistics, strict=True))
    values = np.array([[cell or "nan" for cell in cells] for cells in rows], np.float64)
    return dict(zip(map(_without_spaces, names), values.T, strict=True))


def _columns(metrics: Metrics, features: list[str]) -> NDArray[np.float64]:
    absent = np.full(len(next(iter(metrics.values()))), np.nan)
    return np.column_stack([metrics.get(name, absent) for name in features])


def convert(fetch: Fetch) -> list[Entity]:
    quiet = {
        level: _read_metrics(fetch(SOURCE, f"dataset/{level}/noissue/metrics.csv"))
        for level in TRAFFIC_LEVELS
    }
    features, entities = list(quiet["low_traffic"]), []  # The files differ in their columns.
    for level, fault in ((level, fault) for level in TRAFFIC_LEVELS for fault in FAULTS):
        before = _columns(quiet[level], features)[-QUIET_ROWS:]
        during = _read_metrics(fetch(SOURCE, f"dataset/{level}/{fault}/metrics.csv"))
        values = np.vstack([before, _columns(during, features)])
        target = json.loads(fetch(SOURCE, f"dataset/{level}/{fault}/target.json").read_bytes())
        cause = _without_spaces(target["root_cause"]["node"])
        blamed = [name for name in features if name.rsplit(":", 2)[0] == cause]
        incident = Label(len(before) + ROWS_BEFORE_FAULT, len(values), features=blamed)
        name, times = f"{level}/{fault}".replace("/", "-"), regular_times(len(values), minutes=5)
        entities.append(Entity(name, times, features, values, [unscored(UNSCORED_ROWS), incident]))
    return entities
