"""Faults injected into a microservice shop, with a file for each pod and day.

The faults begin minutes into each day. So the day's last rows, which are quiet, are moved to its
start, where the detector can learn from them.
"""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyarrow import csv

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, regular_times, unscored

SOURCE = Repository("IntelligentDDS/Nezha", "d8574ac48842f29db1051b7127c7b0415bb6e402")
FAULT_LISTS = {  # At the other commit, the time of the first fault disagrees with its timestamp.
    "2022-08-22": Repository(SOURCE.name, "45bcf45eea23add84faad1fcb772ea073540aff0"),
    "2022-08-23": SOURCE,
}
# By day, then by the folder in which the pod's file is known to be.
PODS: dict[str, dict[str, tuple[str, ...]]] = {
    "2022-08-22": {
        "rca_data": (
            *("adservice-5f6585d649-fnmft", "checkoutservice-578fcf4766-9csqn"),
            *("currencyservice-cf787dd48-vpjrd", "emailservice-55fdc5b988-f6xth"),
            *("paymentservice-9cdb6588f-554sm", "productcatalogservice-668d5f85fb-wckp8"),
        ),
        "construct_data": (
            *("cartservice-579f59597d-wc2lz", "frontend-579b9bff58-t2dbm"),
            *("recommendationservice-6cfdd55578-gfj6q", "shippingservice-7b598fc7d-lmggd"),
        ),
    },
    "2022-08-23": {
        "rca_data": (
            *("checkoutservice-578fcf4766-9csqn", "paymentservice-9cdb6588f-554sm"),
            *("productcatalogservice-668d5f85fb-jhwx9", "recommendationservice-6cfdd55578-gfj6q"),
            "shippingservice-7b598fc7d-lmggd",
        ),
        "construct_data": (
            *("adservice-5f6585d649-fnmft", "cartservice-579f59597d-wc2lz"),
            *("currencyservice-cf787dd48-vpjrd", "emailservice-55fdc5b988-f6xth"),
            "frontend-579b9bff58-t2dbm",
        ),
    },
}
MOVED_ROWS, UNSCORED_ROWS = 400, 200
FAULT_ROWS = 5  # The log gives only a fault's start. The next comes at least seven minutes later.

Times = NDArray[np.datetime64]


def _service(pod: str) -> str:
    return pod.partition("-")[0]


def _read_pod(path: Path) -> tuple[Times, dict[str, NDArray[np.float64]]]:
    """The pod's own metrics, without those of its node."""
    table = csv.read_csv(path)
    dates = [" ".join(text.split()[:2]) for text in table["Time"].to_pylist()]  # Go wrote these.
    names = [x for x in table.column_names if not x.startswith(("Time", "PodName", "Node"))]
    columns = {name: table[name].to_numpy().astype(np.float64) for name in names}
    return np.array(dates, "datetime64[ns]").astype("datetime64[s]"), columns


def _day(fetch: Fetch, day: str) -> Entity:
    pods = []
    for pod, folder in sorted((pod, key) for key, own in PODS[day].items() for pod in own):
        times, columns = _read_pod(fetch(SOURCE, f"{folder}/{day}/metric/{pod}_metric.csv"))
        pods.append((_service(pod), times, columns))
    minutes = np.unique(np.concatenate([times for _, times, _ in pods]).astype("datetime64[m]"))
    series = {}
    for service, times, columns in pods:
        rows = np.searchsorted(minutes, times.astype(minutes.dtype))
        for name, column in columns.items():
            series[f"{service}:{name}"] = np.full(len(minutes), np.nan)
            series[f"{service}:{name}"][rows] = column
    values = np.roll(np.column_stack(list(series.values())), MOVED_ROWS, axis=0)

    _, first_pods_times, _ = pods[0]
    polls = minutes + (first_pods_times[0] - first_pods_times[0].astype(minutes.dtype))
    fault_list = fetch(FAULT_LISTS[day], f"rca_data/{day}/{day}-fault_list.json")
    labels = [unscored(UNSCORED_ROWS)]
    for faults in json.loads(fault_list.read_bytes()).values():
        for fault in faults:
            start = MOVED_ROWS + int(np.searchsorted(polls, np.datetime64(fault["inject_time"])))
            blamed = [x for x in series if x.startswith(f"{_service(fault['inject_pod'])}:")]
            labels.append(Label(start, start + FAULT_ROWS, features=blamed))
    return Entity(day, regular_times(len(values), minutes=1), list(series), values, labels)


def convert(fetch: Fetch) -> list[Entity]:
    return [_day(fetch, day) for day in PODS]
