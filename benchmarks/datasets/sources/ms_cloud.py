"""Single metrics of Microsoft's cloud services, with a flag on each anomalous row."""

from pathlib import Path

import numpy as np
from pyarrow import csv

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, runs, unscored

SOURCE = Repository(
    "microsoft/cloud-monitoring-dataset", "8b077859eafc804dab2b1dfbc0e8198e2ef460d2"
)
NUMBERS = {  # Every other file of the source.
    "application-crash-rate-1/app1": range(1, 10, 2),
    "application-crash-rate-2/app2": range(2, 11, 2),
    "consumer-purchase-rate/purchase": (2, 4, 6),
    "data-ingress-rate/ingress": (2, 4),
    "ecommerce-api-incoming-rps/api": (1,),
    "middle-tier-api-dependency-latency/outbound": range(2, 23, 2),
    "mongodb-application-rps/mongo": (1, 3),
    "mongodb-machine-rps/machine": (1,),
}


def _metric(path: Path) -> Entity:
    """Of rows with one time, the first is kept.

    The first day is unscored, and so is the rest of an incident that begins in it.
    """
    table = csv.read_csv(path)
    times, rows = np.unique(table["TimeStamp"].to_numpy(), return_index=True)
    first_day = int(np.searchsorted(times, times[0] + np.timedelta64(1, "D")))
    incidents = runs(table["Label"].to_numpy()[rows] == 1)
    labels = [unscored(max([first_day, *(end for start, end in incidents if start < first_day)]))]
    labels += [Label(start, end) for start, end in incidents if start >= first_day]
    return Entity(path.stem, times, ["value"], table["Value"].to_numpy()[rows, None], labels)


def convert(fetch: Fetch) -> list[Entity]:
    return [
        _metric(fetch(SOURCE, f"data/{prefix}-{number:02}.csv"))
        for prefix, numbers in NUMBERS.items()
        for number in numbers
    ]
