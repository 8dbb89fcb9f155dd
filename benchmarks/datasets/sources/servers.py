"""Production servers: ASD (Li et al., KDD 2021) and SMD (Su et al., KDD 2019).

Each server is two pickled arrays, of which only the test part is labelled. A line of its labels,
such as `760-765:4,5`, gives rows of that part and the metrics that were blamed.
"""

import csv
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, numbered_features, regular_times, unscored
from benchmarks.datasets.pickled_array import read_pickled_array

INTERFUSION = Repository("zhhlee/InterFusion", "4d6e3fc6d6354a0e9a2d7e8f6e1ffd0812424352")
MST_VAE = Repository("tuananhphamds/MST-VAE", "1424501835edc69ba6bf813b3c136566533d1973")
OMNIANOMALY = Repository("NetManAIOps/OmniAnomaly", "3da9a2e9792adadef58e292ada348d8dc5ae506d")

ASD = [f"omi-{number}" for number in range(1, 7)]
SMD = {INTERFUSION: ("1-6", "2-1", "2-2", "3-4")}
SMD_MORE = {INTERFUSION: ("1-7", "2-7", "2-8", "3-3"), MST_VAE: ("1-2", "1-4", "2-4", "3-5")}


def _read_labels(path: Path) -> list[Label]:
    """In order of their start, with those that overlap merged."""
    lines = re.findall(r"(\d+)-(\d+):(.*)", path.read_text(encoding="utf-8"))
    if not lines:
        raise ValueError("it has no line of the form start-end:metrics")
    merged: list[tuple[int, int, set[int]]] = []
    for start, end, text in sorted((int(start), int(end), text) for start, end, text in lines):
        blamed = set(map(int, text.split(",")))
        if merged and start < merged[-1][1]:
            start, earlier_end, earlier_blamed = merged.pop()
            end, blamed = max(end, earlier_end), blamed | earlier_blamed
        merged.append((start, end, blamed))
    return [
        Label(start, end, features=[f"f{number}" for number in sorted(blamed)])
        for start, end, blamed in merged
    ]


def _server(
    fetch: Fetch, source: Repository, name: str, minutes: int, incidents: Iterable[Label]
) -> Entity:
    train, test = (
        read_pickled_array(fetch(source, f"data/processed/{name}_{part}.pkl"))
        for part in ("train", "test")
    )
    values, offset = np.vstack([train, test]), len(train)
    labels = [unscored(offset)]
    labels += [x._replace(start=offset + x.start, end=offset + x.end) for x in incidents]
    times = regular_times(len(values), minutes)
    return Entity(name, times, numbered_features(values.shape[1]), values, labels)


def convert_asd(fetch: Fetch) -> list[Entity]:
    """Unlike SMD's, these labels include their last row, and have a kind."""
    folder = "data/interpretation_label"
    with fetch(INTERFUSION, f"{folder}/anomaly_type.txt").open(encoding="utf-8") as file:
        kinds = {(name, rows): kind for name, rows, kind in filter(None, csv.reader(file))}
    entities = []
    for name in ASD:
        incidents = [
            x._replace(end=x.end + 1, kind=f"anomaly:{kinds.get((name, f'{x.start}-{x.end}'), '')}")
            for x in _read_labels(fetch(INTERFUSION, f"{folder}/{name}.txt"))
        ]
        entities.append(_server(fetch, INTERFUSION, name, 5, incidents))
    return entities


def _machines(fetch: Fetch, chosen: Mapping[Repository, Iterable[str]]) -> list[Entity]:
    entities = []
    for source, numbers in chosen.items():
        for name in (f"machine-{number}" for number in numbers):
            labels = fetch(OMNIANOMALY, f"ServerMachineDataset/interpretation_label/{name}.txt")
            entities.append(_server(fetch, source, name, 1, _read_labels(labels)))
    return entities


def convert_smd(fetch: Fetch) -> list[Entity]:
    return _machines(fetch, SMD)


def convert_smd_more(fetch: Fetch) -> list[Entity]:
    return _machines(fetch, SMD_MORE)
