"""Single metrics from the Numenta Anomaly Benchmark, which labels instants and windows."""

import json

import numpy as np
from numpy.typing import NDArray
from pyarrow import csv

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, unscored

SOURCE = Repository("numenta/NAB", "ea702d75cc2258d9d7dd35ca8e5e2539d71f3140")
PROBATION_SHARE, MOST_PROBATION_ROWS = 0.15, 750  # NAB's own rule for the rows that go unscored.
METRICS = {  # Every other one of the real files.
    "realAWSCloudwatch": (
        *(f"ec2_cpu_utilization_{host}" for host in ("24ae8d", "5f5533", "825cc2", "c6585a")),
        *("ec2_disk_write_bytes_1ef3de", "ec2_network_in_257a54", "elb_request_count_8c0756"),
        *("iio_us-east-1_i-a2eb1cd9_NetworkIn", "rds_cpu_utilization_e47b3b"),
    ),
    "realAdExchange": [f"exchange-{number}_cpm_results" for number in (2, 3, 4)],
    "realKnownCause": (
        "cpu_utilization_asg_misconfiguration",
        "machine_temperature_system_failure",
        "rogue_agent_key_hold",
    ),
    "realTraffic": ("TravelTime_387", "occupancy_6005", "speed_6005", "speed_t4013"),
    "realTweets": [f"Twitter_volume_{firm}" for firm in ("AMZN", "CVS", "GOOG", "KO", "UPS")],
}


def incident(times: NDArray[np.datetime64], window: list[str], instants: list[str]) -> Label:
    """From the window's first labelled instant, or else from its middle, to its end."""
    opens, closes = np.array(window, "datetime64[us]")
    first, end = np.searchsorted(times, opens), np.searchsorted(times, closes, side="right")
    inside = [x for x in np.array(instants, "datetime64[us]") if opens <= x <= closes]
    start = np.searchsorted(times, min(inside)) if inside else (first + end) // 2
    return Label(int(start), int(end))


def convert(fetch: Fetch) -> list[Entity]:
    windows, instants = (
        json.loads(fetch(SOURCE, f"labels/combined_{kind}.json").read_bytes())
        for kind in ("windows", "labels")
    )
    entities = []
    for name in (f"{folder}/{metric}" for folder in METRICS for metric in METRICS[folder]):
        file = f"{name}.csv"
        table = csv.read_csv(fetch(SOURCE, f"data/{file}")).sort_by("timestamp")
        times = table["timestamp"].to_numpy()
        labels = [unscored(min(int(PROBATION_SHARE * len(times)), MOST_PROBATION_ROWS))]
        labels += [incident(times, window, instants[file]) for window in windows[file]]
        entities.append(Entity(name, times, ["value"], table["value"].to_numpy()[:, None], labels))
    return entities
