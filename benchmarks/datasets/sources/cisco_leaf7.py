"""One of Cisco's lab routers, with a file for each YANG path and a row for each key and poll.

Counters become rates, every series is sampled on one grid, and the constant ones are dropped.
"""

import csv
import gzip
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, unscored
from benchmarks.datasets.resample import Floats, latest_at, rates

SOURCE = Repository("cisco-ie/telemetry", "656e915f9aed7dbe71526c9aa8ce5dcceac8023e")
TIMES = np.arange("2019-05-19T07:03:40", "2019-05-19T10:03:00", 10, dtype="datetime64[s]")
GRID = TIMES.astype(np.float64)
UNSCORED_ROWS = 100


class Collection(NamedTuple):
    """`key` is the column that tells series apart. The patterns choose among numeric columns."""

    file: str
    key: str | None
    counters: str | None = None
    gauges: str | None = None


_INTERFACE = "infra-statsd-operinfra-statistics_interfaces_interface_latest"
COLLECTIONS = {
    "if": Collection(
        f"{_INTERFACE}_generic-counters",
        "interface-name",
        counters="bytes-.*|(.*cast-)?packets-.*|carrier-transitions",
    ),
    "rate": Collection(f"{_INTERFACE}_data-rate", "interface-name", gauges="(in|out)put-.*"),
    "eth": Collection(
        "drivers-media-eth-operethernet-interface_statistics_statistic",
        "interface-name",
        counters="(received|total|transmitted)-.*",
    ),
    "bfd": Collection(
        "ip-bfd-operbfd_counters_packet-counters_packet-counter",
        "interface-name",
        counters="hello-.*-count",
    ),
    "bfdsum": Collection("ip-bfd-operbfd_summary", None, gauges="session-state__.*"),
    "fib": Collection(
        "fib-common-operfib-statistics_nodes_node_drops", "node-name", counters=".*-packets"
    ),
    "cpu": Collection(
        "wdsysmon-fd-opersystem-monitoring_cpu-utilization", "node-name", gauges="total-cpu-.*"
    ),
    "mem": Collection(
        "nto-misc-opermemory-summary_nodes_node_summary", "node-name", gauges="free-.*-memory"
    ),
    "ifsum": Collection(
        "pfi-im-cmd-operinterfaces_interface-summary", None, gauges="interface-counts__.*"
    ),
    "ipv4": Collection(
        "ipv4-io-operipv4-network_nodes_node_statistics_traffic",
        "node-name",
        counters="(icmp|ipv4)-stats__.*",
    ),
    "bgp": Collection(
        "ipv4-bgp-operbgp_instances_instance_instance-active_default-vrf_process-info",
        None,
        counters=(
            "performance-statistics__global__(edm-requests-count|.*-event-attach-calls)"
            "|performance-statistics__vrf__(data-bytes-.*|inbound-update-messages|.*-count)"
            "|vrf__update-messages-.*"
        ),
        gauges=(
            "global__(as-path|nexthop|path-attribute|established).*"
            "|vrf__(established-neighbors-count|network-count|notifications-sent|path-count)"
        ),
    ),
}


def _on_grid(table: pa.Table, collection: Collection) -> Iterator[tuple[str, Floats]]:
    """The chosen columns of one key's rows. The first column is the time."""
    milliseconds = table.column(0).to_numpy().astype("datetime64[ms]").astype(np.float64)
    for name in table.column_names[1:]:
        is_counter = collection.counters and re.fullmatch(collection.counters, name)
        is_gauge = collection.gauges and re.fullmatch(collection.gauges, name)
        column = table[name].to_numpy()
        if not (is_counter or is_gauge) or column.dtype.kind not in "iuf":
            continue
        known = ~np.isnan(column)
        seconds, rows = np.unique(milliseconds[known] / 1000, return_index=True)
        values = column[known][rows].astype(np.float64)
        if is_counter:  # A session that does not exist yet has sent nothing.
            yield name, np.nan_to_num(latest_at(GRID, seconds, rates(seconds, values)))
        else:
            yield name, latest_at(GRID, seconds, values)


def read_collection(path: Path, collection: Collection) -> dict[str, Floats]:
    """Each series of a file, named `key:column`."""
    table = pyarrow.csv.read_csv(path)
    if collection.key is None:
        return dict(_on_grid(table, collection))
    keys = table[collection.key]
    return {
        f"{key}:{name}": values
        for key in sorted(keys.drop_null().unique().to_pylist())
        for name, values in _on_grid(table.filter(pc.equal(keys, key)), collection)
    }


def _as_seconds(cell: str) -> float | None:
    """A date or a Unix time in seconds, or None for anything else."""
    if re.fullmatch(r"\d{10}(\.\d*)?", cell):
        return float(cell)
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _events(path: Path) -> list[Label]:
    """A line's time is found by its form. The texts beside it are the event and its place."""
    labels = []
    with gzip.open(path, "rt", newline="", encoding="utf-8") as file:
        for cells in csv.reader(file):
            times = [seconds for seconds in map(_as_seconds, cells) if seconds]
            if times and GRID[0] <= times[0] <= GRID[-1]:
                kind, *place = (cell for cell in cells if cell[:1].isalpha())
                row = int(np.searchsorted(GRID, times[0]))
                labels.append(Label(row, row + 1, kind, where=" ".join(place)))
    if not labels:
        raise ValueError("no line of the event log has a time within the recording")
    return labels


def convert(fetch: Fetch) -> list[Entity]:
    series = {}
    for prefix, collection in COLLECTIONS.items():
        path = fetch(SOURCE, f"11/Dataset/Cisco-IOS-XR-{collection.file}.csv.gz")
        for name, values in read_collection(path, collection).items():
            if len(np.unique(values[~np.isnan(values)])) > 1:
                series[f"{prefix}:{name}"] = values
    labels = [unscored(UNSCORED_ROWS), *_events(fetch(SOURCE, "11/Dataset/events.csv.gz"))]
    return [Entity("leaf7", TIMES, list(series), np.column_stack(list(series.values())), labels)]
