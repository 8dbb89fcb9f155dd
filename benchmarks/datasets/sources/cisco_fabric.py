"""Eleven of Cisco's lab routers side by side, as Putina and Rossi prepared them.

The source has a file for each router and experiment. Its byte counters are already differences.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from pyarrow import csv, input_stream

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, unscored
from benchmarks.datasets.resample import Floats, latest_at, rates

SOURCE = Repository("anrputina/ODS-2020", "d6cb95e2709220bfc055f4d0cd8c6099d7e346bd")
STEP_SECONDS = {2: 5, 3: 5, 9: 12}  # By the number of the experiment.
COUNTERS = ("performance-statistics__vrf__inbound-update-messages", "vrf__update-messages-received")
UNSCORED_ROWS = 30  # As in the source's own experiments.

Samples = tuple[Floats, Floats]
"""Seconds since the epoch, and a value for each."""


def _read_router(path: Path, features: list[str]) -> dict[str, Samples]:
    table = csv.read_csv(input_stream(path, compression="gzip"))
    seconds, rows = np.unique(table["time"].to_numpy() / 1e9, return_index=True)
    columns = {name: table[name].to_numpy().astype(np.float64)[rows] for name in features}
    return {
        name: (seconds, rates(seconds, column) if name in COUNTERS else column)
        for name, column in columns.items()
    }


def _experiment(fetch: Fetch, number: int, setup: Any, features_by_router: Any) -> Entity:
    series: dict[str, Samples] = {}
    for router in setup["nodes"]:
        planes = features_by_router[router]
        path = fetch(SOURCE, setup["directory"] + router + setup["filename"])
        for name, samples in _read_router(
            path, planes["DataPlane"] + planes["ControlPlane"]
        ).items():
            series[f"{router}:{name}"] = samples
    first = np.ceil(max(seconds[0] for seconds, _ in series.values()))
    last = min(seconds[-1] for seconds, _ in series.values())
    grid = np.arange(first, last, STEP_SECONDS[number])
    values = np.column_stack([latest_at(grid, *samples) for samples in series.values()])

    labels = [unscored(UNSCORED_ROWS)]
    for event in csv.read_csv(fetch(SOURCE, setup["groundtruth"])).to_pylist():
        start = np.searchsorted(grid, event["Start"])
        end = np.searchsorted(grid, event["Start"] + setup["eventEND"], side="right")
        labels.append(Label(int(start), int(end), event["Event"], where=event["Node"]))
    return Entity(f"case{number}", grid.astype("datetime64[s]"), list(series), values, labels)


def convert(fetch: Fetch) -> list[Entity]:
    setups = json.loads(fetch(SOURCE, "configuration.json").read_bytes())["datasets"]
    features_by_router = json.loads(fetch(SOURCE, "features_node.json").read_bytes())
    return [
        _experiment(fetch, number, setups[f"BGP_testbed_{number}"], features_by_router)
        for number in STEP_SECONDS
    ]
